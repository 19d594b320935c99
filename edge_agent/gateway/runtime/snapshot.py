"""Turns a stream into the record that the store keeps, and back."""

from __future__ import annotations

import json
import time
from dataclasses import astuple, replace

from edge_agent.errors import FormatError
from edge_agent.formats.bundle import Bundle
from edge_agent.gateway.runtime.backlog import Backlog
from edge_agent.gateway.runtime.states import StreamTrigger
from edge_agent.gateway.runtime.stream import Stream
from edge_agent.gateway.storage.saved_stream import Deployment, HeldMessage, SavedStream
from edge_agent.limits import Limit
from edge_agent.monitor import saved as monitor_state
from edge_agent.parsing.stream.field_watch import FieldState
from edge_agent.parsing.stream.intake import Block


class OtherModelSource(FormatError):
    """The saved state is sound, but was learned with another bundle or other settings."""


def save(stream: Stream, with_backlog: bool = False) -> bytes:
    """The worker must have no job of the stream, other than its first fit."""
    bundle, intake, muted_for_s = stream.bundle, stream.intake, stream.mute.left_s
    backlog = stream.backlog if with_backlog or bundle is None else Backlog()
    watched = monitor_state.Watched.of(stream.watches)
    return SavedStream(
        section=stream.section.name,
        device=stream.device,
        model_source=_model_source(stream),
        channels=intake.channels,
        time_column=intake.time_column,
        header=intake.header,
        fields=intake.watch.state if intake.watch else FieldState(),
        waveform=intake.waveform,
        held=tuple(HeldMessage(data, float(at), name) for data, at, name in stream.reader.held),
        own_bundle=bundle.to_bytes() if bundle and bundle is not stream.given_bundle else None,
        monitor=monitor_state.save(stream.watches) if bundle else None,
        waiting_values=bytes(backlog.values),
        waiting_times=bytes(backlog.times),
        next_index=stream.next_index,
        tested=stream.tested,
        watched=replace(watched, changes=0) if bundle else watched,  # Or they would count twice.
        recorder=stream.recorder.state,
        refits=stream.refits.state,
        deployment=stream.deployment,
        alerts=tuple(map(json.dumps, stream.alerts.standing)),
        withheld=tuple(map(json.dumps, stream.mute.withheld)),
        muted_until=time.time() + muted_for_s,
        muted_for_s=muted_for_s,
        skipped=intake.skipped,
        shed=stream.shed,
    ).to_bytes()


def resume(stream: Stream, saved: SavedStream) -> None:
    """Fill a new stream. Raises FormatError, and the stream then has only what needs no model."""
    stream.alerts.standing = [json.loads(alert) for alert in saved.alerts]
    stream.mute.withheld = [json.loads(event) for event in saved.withheld]
    stream.failures.resume()
    try:
        _resume_learning(stream, saved)
    except FormatError:
        # The broker may still hold that update, and it must not overrule a newer config.
        lost = "the stream has since started afresh, with the bundle or settings of its config"
        stream.set_deployment(Deployment(last_id=saved.deployment.last_id, last_error=lost))
        stream.alerts.drop_inherited()
        stream.note_unset(saved.watched.without_detector().renumbered().put_into(stream.watches))
        raise
    finally:
        _expect_header(stream, saved)  # The device is the same, whatever the bundle.
        stream.forget_closed()
        waiting = stream.backlog.first_times(len(stream.backlog))
        last_s = float(waiting[-1]) if len(waiting) else stream.watches.last_time_s
        stream.clock_steps.note_restart(last_s, saved.recorder.clock_offset_s)
    if saved.held and not stream.bundle:
        stream.reader.search_on([(one.payload, one.arrival_s, one.channel) for one in saved.held])
    stream.new_fields.named = stream.new_fields.names
    stream.intake.skipped, stream.shed = saved.skipped, saved.shed
    stream.mute.set(min(saved.muted_until - time.time(), saved.muted_for_s))
    stream.is_known = True


def _resume_learning(stream: Stream, saved: SavedStream) -> None:
    if saved.model_source != _model_source(stream):
        raise OtherModelSource
    bundle = Bundle.from_bytes(saved.own_bundle) if saved.own_bundle else stream.given_bundle
    stream.note_unset(
        _resume_watching(stream, saved, bundle) if bundle else _resume_gathering(stream, saved)
    )
    if stream.intake.watch:
        stream.intake.watch.resume(saved.fields)
    if not stream.given_bundle:
        stream.intake.expect_waveform(saved.waveform)
    stream.reader.restart(saved.channels, saved.time_column, bundle.units if bundle else ())
    stream.set_deployment(saved.deployment)
    stream.backlog = Backlog(saved.waiting_values, saved.waiting_times)
    stream.refits.state = saved.refits
    kept_to = stream.next_index + stream.tested
    for block in stream.recorder.resume(saved.recorder, saved.channels, kept_to):
        # The save may hold some of these itself, as readings that were still waiting.
        known = max(stream.received - kept_to, 0)
        stream.backlog.add(Block(block.values[known:], block.times[known:]))
        kept_to += len(block.times)


def _resume_watching(stream: Stream, saved: SavedStream, bundle: Bundle) -> list[Limit]:
    """Gives the limits that are no longer set."""
    if saved.monitor is None or saved.channels != bundle.channels:
        raise FormatError("it is damaged: it does not suit its bundle")
    watches = stream.watches.copy()  # A state that turns out to be damaged leaves no trace.
    watches.options, _ = stream.section.options_for(bundle.channels, bundle.context)
    watches.set_bundle(bundle)
    unset = monitor_state.resume(watches, saved.monitor)
    watches.incidents.labels.merge(saved.watched.incidents.labels)
    watches.change_count += saved.watched.changes
    stream.suit_settings(watches, bundle.channels, bundle.context)
    stream.go_on_with(watches)
    stream.machine.fire(StreamTrigger.BUNDLE_SET)
    stream.next_index = watches.history.count
    return unset


def _resume_gathering(stream: Stream, saved: SavedStream) -> list[Limit]:
    stream.next_index = saved.next_index
    stream.watches.history.count = saved.next_index + saved.tested
    stream.set_channels(saved.channels)
    return saved.watched.without_detector().put_into(stream.watches)


def _model_source(stream: Stream) -> str:
    if stream.given_bundle:
        return stream.given_bundle.checksum
    shape, first_fit = stream.section.shape, stream.section.first_fit
    budget = first_fit.false_alarms
    rate = [budget.every, budget.in_time] if budget else None
    settings = [shape.channels, shape.time_column, shape.timezone]
    # Earlier releases had no such settings.
    ignored: list[object] = [shape.ignore] if shape.ignore else []
    ignored += [shape.kinds] if shape.kinds else []
    ignored += [astuple(shape.waveform)] if shape.waveform else []
    return json.dumps([*settings, first_fit.detector, rate, first_fit.missing, *ignored])


def _expect_header(stream: Stream, saved: SavedStream) -> None:
    if saved.header and not stream.section.stdin:  # A new pipe brings its own.
        stream.intake.expect_header(saved.header)
