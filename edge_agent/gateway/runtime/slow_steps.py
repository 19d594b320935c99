"""The steps of a stream that are too slow for the main loop: a first fit, a relearning, a swap.

Each is prepared here, runs as a job on the worker, and is adopted here again. The job assigns
nothing, and the stream is busy meanwhile.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from edge_agent.errors import InputError
from edge_agent.formats.bundle import Bundle
from edge_agent.gateway.logs import describe_error, log
from edge_agent.gateway.runtime.backlog import Backlog
from edge_agent.gateway.runtime.sensitivity import lost_sensitivity
from edge_agent.gateway.runtime.states import StreamTrigger
from edge_agent.gateway.runtime.stream import Stream, Swap
from edge_agent.gateway.runtime.worker import Adopt, Job
from edge_agent.monitor.events import Event
from edge_agent.monitor.watches import Watches, WatchOptions
from edge_agent.parsing.stream.intake import Block
from edge_agent.parsing.text import quoted
from edge_agent.transforms import Transforms


class Step(NamedTuple):
    job: Job
    adopt: Adopt


class _Successor(NamedTuple):
    """`is_calm` says that it takes the latest readings as normal."""

    watches: Watches
    is_calm: bool
    losses: list[str]


def begin(stream: Stream) -> Step | None:
    """The step of a stream that `needs_worker`. None if it turned out to need no job."""
    if stream.swap:
        step = _swap(stream, stream.swap)
    elif stream.bundle:
        step = _relearning(stream)
    else:
        step = _first_fit(stream)
    if step is None:
        return None

    def adopt(result: Any, error: Exception | None) -> None:
        stream.machine.fire(StreamTrigger.JOB_ENDED)
        step.adopt(result, error)

    stream.machine.fire(StreamTrigger.JOB_BEGUN)
    return Step(step.job, adopt)


def _or_recover(stream: Stream, adopt: Callable[[Any], None], lost: Block | None = None) -> Adopt:
    def guarded(result: Any, error: Exception | None) -> None:
        try:
            if error:
                raise error
            adopt(result)
        except Exception as failure:
            stream.recover(failure, lost)

    return guarded


def _first_fit(stream: Stream) -> Step:
    stream.reader.settle()
    stream.test_gathered()
    if stream.section.finds_channels:
        _review_channels(stream)
    sample, intake = stream.backlog.peek(stream.first_fit_size), stream.intake
    job = stream.first_fit.job(sample, intake.channels, intake.time_column)
    return Step(job, _or_recover(stream, partial(_adopt_first_fit, stream)))


def _review_channels(stream: Stream) -> None:
    """The first fit's readings show counters and totals that a few messages could not."""
    if channels := stream.intake.review(stream.backlog.peek(stream.first_fit_size)):
        gathered, stream.backlog = stream.backlog.peek(len(stream.backlog)), Backlog()
        stream.backlog.add(stream.intake.narrow(channels, gathered))
        stream.set_channels(stream.intake.channels)


def _adopt_first_fit(stream: Stream, result: Bundle | InputError) -> None:
    count = stream.first_fit_size
    if isinstance(result, InputError):
        stream.warn("fit", f"cannot learn from {count} readings, so gathering more: {result}")
        if not stream.first_fit.grow(len(stream.intake.channels)):
            stream.take(count // 2)
        return
    stream.take(count)
    units = stream.intake.units
    transforms = Transforms.of(result.channels, stream.intake.waveform)
    result = replace(result, units=units if any(units) else (), transforms=transforms)
    stream.start_watching(result)
    stream.refits.note_bundle(result)
    names = quoted(list(result.channels))
    log.info("%s: learned from its first %d readings, now watching %s", stream.name, count, names)


def _relearning(stream: Stream) -> Step | None:
    """The reading that ends a relearning is tested on a copy, as the state is still asked for."""

    def adopt(events: list[Event]) -> None:
        stream.go_on_with(twin)
        stream.alerts.add(events)

    (reading,) = stream.clock_steps.split(stream.watches, stream.take(1))
    try:
        twin = stream.watches.copy()
    except Exception as error:
        stream.recover(error, reading)
        return None
    return Step(partial(twin.update, *reading), _or_recover(stream, adopt, reading))


def _swap(stream: Stream, swap: Swap) -> Step | None:
    bundle = swap.bundle
    if stream.bundle:
        options, _ = stream.section.options_for(bundle.channels, bundle.context)
        job = partial(_successor, stream.watches, bundle, options)
        return Step(job, partial(_adopt_swap, stream, swap))
    if stream.tested:  # Or the limits would see them twice.
        stream.take(stream.tested)
    if not stream.intake.channels:
        stream.reader.restart(bundle.channels, bundle.time_column, bundle.units)
    stream.start_watching(bundle)
    _end_swap(stream, swap, None)
    return None


def _successor(watches: Watches, bundle: Bundle, options: WatchOptions) -> _Successor:
    twin = watches.copy()
    twin.options = options
    is_calm = twin.swap_bundle(bundle)
    return _Successor(twin, is_calm, lost_sensitivity(watches, twin))


def _adopt_swap(stream: Stream, swap: Swap, successor: _Successor, error: Exception | None) -> None:
    if error:
        stream.warn("swap", f"internal error in a swap of bundles: {describe_error(error)}")
        return _end_swap(stream, swap, f"internal error: {describe_error(error)}")
    if swap.only_if_calm and not successor.is_calm:
        return _end_swap(stream, swap, "the new one does not take the latest readings as normal")
    kept = {one.limit for one in successor.watches.limits.states}
    crossed = (one.limit for one in stream.watches.limits.states if one.is_crossed)
    stream.note_unset([limit for limit in crossed if limit not in kept])
    stream.suit_settings(successor.watches, swap.bundle.channels, swap.bundle.context)
    stream.go_on_with(successor.watches)
    _end_swap(stream, swap, None)
    if losses := "; ".join(successor.losses):
        # A stream's own refits do this in the ordinary course of its first weeks.
        say = log.info if swap.only_if_calm else log.warning
        say("%s: its new bundle is less sensitive: %s", stream.name, losses)


def _end_swap(stream: Stream, swap: Swap, refusal: str | None) -> None:
    stream.swap = None
    if refusal is None:
        stream.refits.note_bundle(swap.bundle)
        stream.forget_closed()
    swap.on_done(refusal)
