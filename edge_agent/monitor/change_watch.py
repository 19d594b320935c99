"""Turns the detector's alarms into incidents, and follows their channels until they are back.

Size, escalation and recovery are measured against the healthy reference. Every step happens at a
reading that depends on the readings alone, so the events do not depend on the blocks.
"""

import math
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.base import Alarm
from edge_agent.detectors.explain import Finding, Moved
from edge_agent.detectors.recovery import STILL_OFF
from edge_agent.formats.bundle import Bundle
from edge_agent.monitor import clearing, gross, policy, wording
from edge_agent.monitor.deadline import Deadline
from edge_agent.monitor.deviations import Deviation, Deviations, channels_of
from edge_agent.monitor.events import EventBuilder
from edge_agent.monitor.history import History
from edge_agent.monitor.incident import Event, Incident, Moment, State, rounded
from edge_agent.monitor.labels import Author, Label
from edge_agent.monitor.learner import RELEARN_NOTICE, Learner, Relearning
from edge_agent.monitor.scale import Scale
from edge_agent.monitor.triage import Triage
from edge_agent.monitor.watch import Description
from edge_agent.resolution import rounding_effect

_LONGEST_WAIT_S = 300.0


class ChangeWatch:
    """`minimum_effect` is infinite for a context channel."""

    def __init__(
        self,
        bundle: Bundle,
        minimum_effect: Array,
        events: EventBuilder,
        incidents: policy.Incidents,
        history: History,
    ) -> None:
        self.deviations, self.model = Deviations(), bundle.model
        self.minimum_effect = minimum_effect
        if (minimum_effect > bundle.minimum_effect).any():
            self.model = bundle.model.with_minimum_effect(minimum_effect)
        self.learner = Learner(bundle, self.model, history)
        self._bundle, self._events = bundle, events
        self._incidents, self._history = incidents, history

    @property
    def faulty(self) -> Array:
        return self.learner.mask(channels_of(self.deviations.active))

    def update(self, values: Array, times: Array, is_complete: bool) -> list[Event]:
        """Add readings to the history, up to the first at which something happens."""
        deviations, history, learner = self.deviations, self._history, self.learner
        size, relearning = len(times), learner.state.relearning
        if relearning:
            size = min(size, relearning.refit_at - history.count)
        if is_following := bool(deviations.all and deviations.active):
            size = min(size, deviations.check_at - history.count)
        if learner.is_paused:
            watched = ~self.faulty & np.isfinite(self.minimum_effect)
            # Not the working copy, which may have learned a fault that has ended since.
            alarm = gross.test(learner.reference, history, values[:size], watched)
        else:
            alarm = learner.test(values[:size], times[:size], is_complete)
        size = alarm.offset + 1 if alarm else size
        history.append(values[:size], times[:size])
        events = self._on_alarm(alarm, self._triage()) if alarm else []
        if is_following and history.count == deviations.check_at:
            events += self._follow()
        if (relearning := learner.state.relearning) and history.count == relearning.refit_at:
            events += self._refit(relearning)
        return events

    def deadline(self) -> Deadline:
        """Of a run, pause or excursion that goes on for as long as no reading comes."""

        def report(at: Moment) -> list[Event]:
            return self._on_alarm(self.learner.expire(), replace(self._triage(), at=at))

        return Deadline(self.learner.due_after_s(), report)

    def channels(self, incident: Incident) -> list[dict[str, Any]]:
        entries = []
        for one in self.deviations.of(incident.id):
            now = self.learner.compare(one.moved, one.since) or one
            sides = {"normal": rounded(now.normal), "present": rounded(now.present)}
            entries.append(self._events.identify(one.moved) | sides)
        return entries

    def describe(self, incident: Incident, at: Moment) -> Description:
        own = self.deviations.of(incident.id)
        if incident.state is not State.CLEARED:
            return self._describe([one.now for one in own if not one.is_over])
        self.deviations.drop(own)
        moved = [
            replace(one.moved, before=one.moved.after, after=self._as_read(one)) for one in own
        ]
        message = wording.back_to_normal(moved, self._events.channels)
        return Description(message, self._events.entries(moved))

    def answer(self, verb: Author, label: Label, now: Moment) -> None:
        incident, learner = self._incidents.with_id(label.id), self.learner
        was_normal = label.is_normal or label.author == "relearn"
        label.author, label.is_normal = verb, verb in ("accept", "false-alarm")
        if incident is None:
            if verb == "restore" and was_normal:  # The reference may have adopted it.
                self._start_from_bundle()
            return
        own = self.deviations.of(incident.id)
        if incident.state is State.ACTIVE:
            lasted = now.reading - incident.since.reading
            label.readings = max(label.readings or 0, lasted) if verb == "false-alarm" else None
            for one in own:
                learner.measure(one)
        label.changes = tuple(d.moved if d.is_over or verb != "accept" else d.now for d in own)
        self._incidents.close(incident, now)
        self.deviations.drop(own)
        if verb == "restore":
            learner.release(learner.mask(channels_of(own)), self.faulty, self._history.count)
            if not self.deviations.active:
                learner.state.relearning = None
                self._history.forget()
        elif label.is_normal and (self.model.carries_on or not learner.state.relearning):
            learner.adopt(self.faulty)

    def relearn(self, channels: Array) -> None:
        """Take the coming readings of these channels as normal, but for those of open incidents."""
        self.deviations.drop(self.deviations.of(None))
        relearning = self.learner.begin(channels & ~self.faulty, self._history.count)
        relearning.ordered = tuple(np.flatnonzero(channels & ~self.faulty).tolist())
        relearning.alert_id = relearning.incident_id = None
        self._history.forget()

    def _start_from_bundle(self) -> None:
        """The channels of open incidents are relearned in silence."""
        earlier, self.learner = self.learner.state, Learner(self._bundle, self.model, self._history)
        self.learner.state.relearnings = earlier.relearnings
        if self.deviations.active:
            self.learner.begin(self.faulty, self._history.count)
        self._history.forget()

    def _moment_of(self, index: int) -> Moment:
        return self._history.moment_of(index, self._bundle.period_s)

    def _triage(self) -> Triage:
        ends = self.learner.detector.normal_range(self.learner.state.reference)
        scale = Scale(ends, self._bundle.normal, self.minimum_effect, self._rounding)
        return Triage(
            self.deviations, self._incidents, scale, self._moment_of(self._history.count - 1)
        )

    def _rounding(self) -> Array:
        latest, _ = self._history.since(self._history.count - RELEARN_NOTICE)
        return rounding_effect(self._bundle.decimal_steps, latest)

    def _describe(self, moved: list[Moved]) -> Description:
        scale, (values, _) = self._triage().scale, self._history.since(0)
        moved = [scale.as_read(one, values[:, one.channel]) for one in moved]
        return Description(
            wording.change(moved, self._events.channels), self._events.entries(moved)
        )

    def _as_read(self, deviation: Deviation) -> float:
        """With a cycle, a present level is an estimate, which may lie beyond every reading."""
        seen = self._history.since(0)[0][:, deviation.moved.channel]
        if deviation.moved.kind != "level" or np.isnan(seen).all():
            return deviation.present
        return float(np.clip(deviation.present, np.nanmin(seen), np.nanmax(seen)))

    def _on_alarm(self, alarm: Alarm, triage: Triage) -> list[Event]:
        finding, index = self.learner.explain(alarm)
        onset = self._moment_of(index)
        moved = [
            m for m in finding.moved if np.isfinite(self.minimum_effect[list(m.channels)]).all()
        ]
        moved = [one for one in moved if not triage.scale.is_negligible(one)] or moved
        filed = [self._file(one, finding, onset, triage) for one in moved]
        named, shown = [one for one, _, _ in filed], [one for _, one, _ in filed]
        # Each shift that a paper's detector finds is an event, and so is each clear step.
        is_shift = finding.clear or not self.model.carries_on
        event = self._report(named, shown, onset, triage, bool(filed and filed[0][2]), is_shift)
        for one, latest in zip(named, moved, strict=True):
            one.since, one.alarmed, one.back_since = index, triage.at, None
            one.led_away = latest.is_like(one.moved) and latest.step * one.moved.step > 0
            one.stepped = triage.at if finding.clear else one.stepped
        channels = self.learner.mask(at for one in moved or finding.moved for at in one.channels)
        relearning = self.learner.begin(channels, index, finding)
        self._plan_check(0)
        if event is None:
            return []
        relearning.alert_id, relearning.incident_id = event["id"], event["incident_id"]
        if alarm.region is not None:
            ends = ([rounded(low), rounded(high)] for low, high in alarm.region.tolist())
            event["region"] = dict(zip(self._events.channels, ends, strict=True))
        return [event]

    def _file(
        self, moved: Moved, finding: Finding, onset: Moment, triage: Triage
    ) -> tuple[Deviation, Moved, bool]:
        """Its deviation, the change as it is to be reported, and whether it is sudden."""
        own = [one for one in self.deviations.active if moved.channel in one.moved.channels]
        if known := next((one for one in own if one.moved.is_like(moved)), None):
            departure = known.moved.departure_of(moved)
            has_swung = (
                departure * known.moved.step < 0 < triage.scale.outside(moved.channel, moved.after)
            )
            is_away = has_swung or abs(departure) >= 2 * abs(departure - moved.step)
            known.measure(moved.after - departure, moved.after)
            known.note_reading(moved.after)
            is_away &= known.rests_at is None  # Or it is only what is expected that has stepped.
            # The range that it has left is the working copy's, which a person has not heard of.
            return known, known.now if moved.is_edge else moved, finding.clear and is_away
        if own:
            # A change upsets the channel's other tests too, and so does its way back.
            found = ((one, self.learner.compare(one.moved, onset.reading)) for one in own)
            if not triage.is_calm(own[0].incident_id) or any(
                now and abs(now.present - now.normal) < STILL_OFF * abs(one.moved.step)
                for one, now in found
            ):
                return own[0], moved, False
        new = Deviation.of(
            triage.scale.plausible(moved, True) if moved.kind == "level" else moved,
            onset,
            triage.at,
        )
        new.incident_id = own[0].incident_id if own else None
        self.deviations.all += (new,)
        return new, new.moved, finding.clear or bool(own)

    def _report(
        self,
        named: list[Deviation],
        shown: list[Moved],
        onset: Moment,
        triage: Triage,
        is_sudden: bool = False,
        is_shift: bool = False,
    ) -> Event | None:
        """Put these deviations in an incident, and give the event that is due, if any."""
        incidents, at = self._incidents, triage.at
        new = [one for one in named if one.incident_id is None and not triage.is_excused(one)]
        shown = [m for one, m in zip(named, shown, strict=True) if one.incident_id or one in new]
        if not (named := [one for one in named if one.incident_id or one in new]):
            return None
        incident = incidents.with_id(named[0].incident_id) or triage.incident_for(
            named[0], is_sudden
        )
        earlier = [d for d in self.deviations.of(incident.id) if d.is_over] if incident else []
        for one, over in product(new, earlier):
            if over.moved.is_like(one.moved):  # It has come back, and its size is known.
                one.notified_size = over.notified_size
                self.deviations.drop([over])
        own = [one for one in named if one.incident_id in (None, incident and incident.id)]
        own = [one for one in own if not triage.is_false_alarm(one)]
        severity = triage.severity(own)
        is_worse = incident is None or triage.is_worse(incident, own, is_sudden)
        if incident and incident.state is State.ACTIVE and not is_worse:
            severity = "info"
        if severity == "info" and not (new or is_shift):
            return None
        event = self._events.event("change", at, onset, self._describe(shown), severity)
        incident = incident or incidents.begin(event, "change", "", named[0].began, at)
        for one in new:
            one.incident_id = incident.id
        if incidents.alarm(incident, event, onset, at, is_worse)["severity"] != "info":
            for one in self.deviations.of(incident.id):
                if not (one.is_over or one in named):
                    self.learner.measure(one)
                one.notified_size = max(one.notified_size, triage.scale.size(one.now))
        return event

    def _follow(self) -> list[Event]:
        """Measure every deviation, tell those that have grown, and clear those that are back."""
        triage, deviations = self._triage(), self.deviations
        at, away = triage.at, dict[str | None, list[Deviation]]()
        for one in deviations.active:
            found = self.learner.measure(one)
            if found and clearing.is_back(one, found, triage.scale, at):
                one.back_since = at.reading if one.back_since is None else one.back_since
            elif found and found.is_back is not None:
                one.back_since = None
                away.setdefault(one.incident_id, []).append(one)
        events: list[Event] = []
        for named in away.values():
            named.sort(key=lambda one: -triage.scale.size(one.now))
            shown, onset = [one.now for one in named], self._moment_of(named[0].since)
            events += filter(None, [self._report(named, shown, onset, triage)])
        if events and (relearning := self.learner.state.relearning) and not relearning.alert_id:
            relearning.alert_id, relearning.incident_id = events[0]["id"], events[0]["incident_id"]
        if back := clearing.cleared(deviations.active, self.learner, at):
            events += self._clear(back, triage.scale)
        # The longer nothing has happened, the less often it is worth measuring.
        ages = (
            at.reading - d.alarmed.reading if d.back_since is None else 0 for d in deviations.active
        )
        self._plan_check(min(math.isqrt(min(ages, default=0)), RELEARN_NOTICE))
        return events

    def _plan_check(self, wait: int) -> None:
        """After about so many readings. A device that reports only a change may send but one."""
        wait = max(wait, policy.CLEAR_READINGS // 2)
        if any(one.moved.is_timed for one in self.deviations.active):
            wait = min(wait, max(int(_LONGEST_WAIT_S / (self._bundle.period_s or 1)), 1))
        self.deviations.check_at = self._history.count + wait

    def _clear(self, back: list[Deviation], scale: Scale) -> list[Event]:
        """Put their channels on the reference again."""
        learner, since = self.learner, max(map(clearing.back_since, back))
        for one in back:
            one.is_over = True
        self.deviations.drop(one for one in back if one.incident_id is None)
        learner.release(learner.mask(channels_of(back)), self.faulty, since)
        for incident in self._incidents.open:
            own = self.deviations.of(incident.id)
            if own and incident.state is State.ACTIVE and all(one.is_over for one in own):
                self._incidents.back(incident, self._moment_of(since))
                if label := self._incidents.labels.find(incident.id):
                    label.changes = tuple(one.moved for one in own)
                    learner.detector.ignore_steps(
                        clearing.steps_to_ignore(self._incidents.labels, scale)
                    )
        relearning = learner.state.relearning
        if relearning is None or relearning.ordered or self.deviations.active:
            return []
        learner.state.relearning, learner.state.relearnings = None, learner.state.relearnings + 1
        return self._relearned(relearning, "went back to the behaviour from before")

    def _refit(self, relearning: Relearning) -> list[Event]:
        if not (count := self.learner.refit(relearning)):
            return []
        triage, excused = self._triage(), self.deviations.of(None)
        for one in excused:
            self.learner.measure(one)
        self.deviations.drop(filter(triage.is_accepted, excused))
        self.learner.adopt(self.faulty)
        return self._relearned(relearning, f"learned the new behaviour from {count} readings")

    def _relearned(self, relearning: Relearning, how: str) -> list[Event]:
        if not (relearning.alert_id or relearning.ordered):
            return []
        span = self._moment_of(self._history.count - 1), self._moment_of(relearning.onset)
        event = self._events.event("relearned", *span, Description(f"{how}; watching again", []))
        references = {"related_id": relearning.alert_id, "incident_id": relearning.incident_id}
        return [event | {key: value for key, value in references.items() if value}]
