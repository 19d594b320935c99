"""One stream's refits: when the next is due, and the one that is under way.

    RESTING ── due, and the refitter is free ─▶ FITTING ─▶ READY ── swapped in ─▶ RESTING

The stream goes on watching while its bundle is fitted. The new one takes over a fixed time after
the refit began, by the readings' own times. A live stream never has to wait for that. A recording
that is piped in does, and so gives the same events as it would have live.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from enum import Enum, auto
from functools import partial

import numpy as np

from edge_agent.arrays import Array
from edge_agent.budget import Budget
from edge_agent.detectors import DEFAULT
from edge_agent.errors import InputError
from edge_agent.formats.bundle import Bundle
from edge_agent.gateway.config import Section
from edge_agent.gateway.logs import describe_error, log
from edge_agent.gateway.runtime.recorder import Recorder
from edge_agent.gateway.runtime.refits import schedule
from edge_agent.gateway.runtime.refits.job import RefitJob, most_rows
from edge_agent.gateway.runtime.refits.process import RefitOutcome, carry_out
from edge_agent.gateway.storage.saved_stream import RefitState
from edge_agent.monitor.watches import Watches
from edge_agent.refitting.refit import RefitOptions

_NOTICE_S = 600.0
_SHRINKS_TO = 0.7  # A sample with less than this share of the old one's readings is no gain.


class RefitPhase(Enum):
    RESTING = auto()
    FITTING = auto()
    READY = auto()


class RefitScheduler:
    def __init__(self, name: str, section: Section, recorder: Recorder) -> None:
        self.state = RefitState()
        self.phase = RefitPhase.RESTING
        self._ready: Bundle | None = None
        self._is_stopped = False
        self._name = name
        self._section = section
        self._is_wanted, self._is_laptops = section.refit, bool(section.bundle)
        self._recorder = recorder
        self._swap_at_s = 0.0
        self._job: RefitJob | None = None  # The one under way, unless it has been called off.

    @property
    def is_on(self) -> bool:
        return self._is_wanted and self._recorder.keeps and not self._is_stopped

    def free_readings(self, times: Array) -> int:
        """How many of these coming readings may be tested before a refit takes its next step."""
        until_s = self.state.due_s if self.phase is RefitPhase.RESTING else self._swap_at_s
        if len(times) == 1:
            return int(self._age_at(times.item()) < until_s)
        return int(np.searchsorted(self._ages(times), until_s))

    def note_tested(self, times: Array) -> None:
        ages = [self._age_at(times.item())] if len(times) == 1 else self._ages(times)
        self.state.age_s, self.state.last_time_s = float(ages[-1]), float(times[-1])

    def note_bundle(self, bundle: Bundle) -> None:
        """Plan the refit after this bundle's."""
        self.call_off()
        self.state.due_s = schedule.next_due_s(max(self.state.age_s, schedule.span_s(bundle)))

    def note_source(self, bundle: Bundle, is_deployed: bool) -> None:
        """A deployed bundle is a laptop's, and so is refitted only if the config asks."""
        section = self._section
        self._is_laptops = is_deployed or bool(section.bundle)
        self._is_wanted = section.refit
        if is_deployed:
            self._is_wanted = section.refit_is_asked and bundle.detector == DEFAULT

    def start_afresh(self, bundle: Bundle, index: int) -> None:
        """The readings before this index have other channels."""
        self.call_off()
        self.state = RefitState(learn_from=index, refits=self.state.refits)
        self.note_bundle(bundle)

    def begin(
        self, watches: Watches, index: int, time_s: float
    ) -> Callable[[], RefitOutcome] | None:
        """The job for the refitter. The next reading to be tested has this index and time."""
        try:
            return self._prepare(watches, index, time_s)
        except Exception as error:
            self._note_failure(error)
            return None

    def _prepare(self, watches: Watches, index: int, time_s: float) -> Callable[[], RefitOutcome]:
        state, recorder, bundle = self.state, self._recorder, watches.bundle
        assert bundle is not None and watches.changes is not None
        recorder.flush()
        job = self._job = RefitJob(
            bundle=replace(bundle, model=watches.changes.learner.detector.reference()).to_bytes(),
            options=self._options(bundle, time_s),
            series=recorder.state.series,
            indices=range(state.learn_from, index),
            until_s=time_s - schedule.held_back_s(state.age_s),
            labels=deepcopy(watches.incidents.labels.log),
        )
        self.phase, self._swap_at_s = RefitPhase.FITTING, self._age_at(time_s) + _NOTICE_S
        segments = recorder.archive.segments_of(self._name)
        return partial(carry_out, job, recorder.archive.shelf, segments, len(bundle.channels))

    def finish(self, outcome: RefitOutcome | None, error: Exception | None) -> None:
        """Take what the job returned, or what it raised."""
        for segment in outcome.damaged if outcome else ():
            self._recorder.archive.repair(self._name, segment)
        if self._job is None:
            return
        if outcome is None:
            assert error is not None
            self._note_failure(error)
        elif isinstance(outcome.result, InputError):
            self.put_off(str(outcome.result))
        else:
            self.phase, self._ready = RefitPhase.READY, outcome.result

    def wait(self, time_s: float) -> None:
        """Let the reading with this time pass, as no refit can begin now."""
        self.state.due_s = self._age_at(time_s) + _NOTICE_S

    def put_off(self, reason: str | None = None) -> None:
        state = self.state
        if reason:
            log.info("%s: keeping its bundle for now: %s", self._name, reason)
        wait_s = schedule.retry_after_s(state.age_s)
        state.due_s = max(state.due_s, state.age_s + max(wait_s, 2 * _NOTICE_S))
        self.call_off()

    def call_off(self) -> None:
        self.phase, self._ready, self._job = RefitPhase.RESTING, None, None

    def stop(self) -> None:
        """The agent is stopping, and no reading may wait for a refit. The next run makes it up."""
        self._is_stopped = True
        self.call_off()

    def offer(self) -> tuple[Bundle, Callable[[str | None], None]]:
        """The bundle that is ready, and the function that takes the outcome of its swap."""
        assert self._ready is not None
        return self._ready, partial(self._note_swap, self._ready)

    def note_answer(self, bundle: Bundle, index: int, is_relearning_all: bool) -> None:
        self.call_off()  # Its labels are out of date.
        if is_relearning_all:
            self.state.learn_from, self.state.age_s = index, 0.0
            self.note_bundle(bundle)

    def _note_failure(self, error: Exception) -> None:
        log.error("%s: its refit failed: %s", self._name, describe_error(error))
        self.put_off()

    def _note_swap(self, bundle: Bundle, refusal: str | None) -> None:
        if refusal:
            return self.put_off(refusal)
        self.state.refits += 1
        log.info("%s: refitted its bundle to %d kept readings", self._name, bundle.origin.rows)

    def _options(self, bundle: Bundle, time_s: float) -> RefitOptions:
        before = min(bundle.origin.rows, most_rows(len(bundle.channels)))
        if bundle.period_s:
            before = min(before, int(schedule.span_s(bundle) / bundle.period_s))
        fewest = int(_SHRINKS_TO * before)
        if self._is_laptops:
            budget = Budget(1 / bundle.false_alarms) if bundle.false_alarms else None
            return RefitOptions(budget, fewest, first_days_end_s=0.0)
        end_s = time_s - self.state.age_s + schedule.FIRST_DAYS_S
        return RefitOptions(self._section.first_fit.false_alarms, fewest, end_s)

    def _age_at(self, time_s: float) -> float:
        last_s = self.state.last_time_s
        step_s = 0.0 if last_s is None else time_s - last_s
        return self.state.age_s + min(max(step_s, 0.0), schedule.LONGEST_STEP_S)

    def _ages(self, times: Array) -> Array:
        steps = np.empty(len(times))
        steps[1:] = np.minimum(np.maximum(times[1:] - times[:-1], 0.0), schedule.LONGEST_STEP_S)
        steps[0] = self._age_at(float(times[0]))
        return steps.cumsum()
