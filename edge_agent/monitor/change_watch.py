"""Turns the detector's alarms into incidents, and follows their channels until they are back.

Size, escalation and recovery are measured against the healthy reference. Every step happens at a
reading that depends on the readings alone, so the events do not depend on the blocks.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from edge_agent.arrays import Array
from edge_agent.detectors.base import Alarm
from edge_agent.detectors.explain import Moved
from edge_agent.detectors.recovery import STILL_OFF, Comparison
from edge_agent.formats.bundle import Bundle
from edge_agent.monitor import policy, wording
from edge_agent.monitor.deviations import Deviation, Scale
from edge_agent.monitor.events import EventBuilder
from edge_agent.monitor.history import History
from edge_agent.monitor.incident import RANK, Event, Incident, Moment, State, rounded
from edge_agent.monitor.labels import Author, Label
from edge_agent.monitor.learner import RELEARN_NOTICE, Learner, Relearning
from edge_agent.monitor.watch import Description
from edge_agent.stored import bounded, stored

_FEWEST_REPLAYED = 200
SIZE_FLOOR = 1.0
STEP_FACTOR = 2.0


@dataclass
class ChangeState:
    """The deviations are next measured when the stream has `check_at` readings."""

    deviations: tuple[Deviation, ...] = stored("deviations", default=())
    check_at: int = bounded("check_at", 0, 2**53, default=0)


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
        self.state = ChangeState()
        self.model = bundle.model
        if (minimum_effect > bundle.minimum_effect).any():
            self.model = bundle.model.with_minimum_effect(minimum_effect)
        self.learner = Learner(bundle, self.model, history)
        self._bundle, self.minimum_effect = bundle, minimum_effect
        self._events, self._incidents, self._history = events, incidents, history

    @property
    def active(self) -> list[Deviation]:
        return [one for one in self.state.deviations if not one.is_over]

    @property
    def faulty(self) -> Array:
        return self.learner.mask(at for one in self.active for at in one.moved.channels)

    def update(self, values: Array, times: Array, is_complete: bool) -> list[Event]:
        """Add readings to the history, up to the first at which something happens."""
        state, history, learner = self.state, self._history, self.learner
        size, relearning = len(times), learner.state.relearning
        if relearning:
            size = min(size, relearning.refit_at - history.count)
        if is_following := bool(state.deviations and self.active):
            size = min(size, state.check_at - history.count)
        alarm = learner.test(values[:size], times[:size], is_complete)
        size = alarm.offset + 1 if alarm else size
        history.append(values[:size], times[:size])
        events = self._on_alarm(alarm) if alarm else []
        if is_following and history.count == state.check_at:
            events += self._follow()
        if (relearning := learner.state.relearning) and history.count == relearning.refit_at:
            events += self._refit(relearning)
        return events

    def channels(self, incident: Incident) -> list[dict[str, Any]]:
        entries = []
        for one in self._deviations_of(incident):
            now = self.learner.compare(one.moved, one.since) or one
            sides = {"normal": rounded(now.normal), "present": rounded(now.present)}
            entries.append(self._events.identify(one.moved) | sides)
        return entries

    def describe(self, incident: Incident, at: Moment) -> Description:
        own = self._deviations_of(incident)
        if incident.state is not State.CLEARED:
            return self._describe([one.now for one in own if not one.is_over])
        self._drop(own)
        moved = [replace(one.moved, before=one.moved.after, after=one.present) for one in own]
        message = wording.back_to_normal(moved, self._events.channels)
        return Description(message, self._events.entries(moved))

    def answer(self, verb: Author, label: Label, now: Moment) -> None:
        was_normal, incident = label.is_normal, self._incidents.with_id(label.id)
        label.author, label.is_normal = verb, verb in ("accept", "false-alarm")
        if incident is None:
            if verb == "restore" and was_normal:  # The reference has adopted it.
                self.restart_detector()
            return
        own = self._deviations_of(incident)
        if incident.state is State.ACTIVE:
            for one in own:
                self._measure(one)
            label.readings = None
        label.changes = tuple(
            one.now if verb == "accept" and not one.is_over else one.moved for one in own
        )
        self._incidents.close(incident, now)
        self._drop(own)
        channels = self.learner.mask(at for one in own for at in one.moved.channels)
        if verb == "restore":
            self.learner.release(channels, self.faulty, self._history.count)
            if not self.active:
                self.learner.state.relearning = None
                self._history.forget()
        elif verb != "relearn" and (self.model.carries_on or not self.learner.state.relearning):
            self.learner.adopt(self.faulty)

    def relearn(self, channels: Array) -> None:
        """Take the coming readings of these channels as normal. Their incidents must be closed."""
        self._drop([one for one in self.active if one.incident_id is None])
        relearning = self.learner.begin(channels & ~self.faulty, self._history.count)
        relearning.ordered = tuple((channels & ~self.faulty).nonzero()[0].tolist())
        relearning.alert_id = relearning.incident_id = None
        self._history.forget()

    def restart_detector(self) -> None:
        """Start from the bundle. The channels of open incidents are relearned in silence."""
        earlier, self.learner = self.learner.state, Learner(self._bundle, self.model, self._history)
        self.learner.state.relearnings = earlier.relearnings
        if self.active:
            self.learner.begin(self.faulty, self._history.count)
        self._history.forget()

    def _deviations_of(self, incident: Incident) -> list[Deviation]:
        return [one for one in self.state.deviations if one.incident_id == incident.id]

    def _drop(self, deviations: list[Deviation]) -> None:
        gone = set(map(id, deviations))
        self.state.deviations = tuple(d for d in self.state.deviations if id(d) not in gone)

    def _moment_of(self, index: int) -> Moment:
        return self._history.moment_of(index, self._bundle.period_s)

    def _scale(self) -> Scale:
        ends = self.learner.detector.normal_range(self.learner.state.reference)
        return Scale(ends, self._bundle.normal, self.minimum_effect)

    def _describe(self, moved: list[Moved]) -> Description:
        moved = list(map(self._scale().plausible, moved))
        return Description(
            wording.change(moved, self._events.channels), self._events.entries(moved)
        )

    def _on_alarm(self, alarm: Alarm) -> list[Event]:
        finding, index = self.learner.explain(alarm)
        at, onset = self._moment_of(self._history.count - 1), self._moment_of(index)
        scale, named, shown = self._scale(), [], []
        matter = [one for one in finding.moved if not scale.is_negligible(scale.plausible(one))]
        is_sudden = False
        for moved in matter or finding.moved:
            if math.isinf(self.minimum_effect[list(moved.channels)].max()):
                continue
            own = [one for one in self.active if moved.channel in one.moved.channels]
            known = next((one for one in own if one.moved.is_like(moved)), None)
            if known:
                before, after = abs(known.present - known.normal), known.moved.departure_of(moved)
                is_away = abs(after) >= STEP_FACTOR * abs(after - moved.step) or (
                    after * known.moved.step < 0
                    and abs(after) > STILL_OFF * abs(known.moved.step)
                    and not known.moved.is_edge
                )
                is_sudden |= (
                    finding.clear
                    and not named
                    and is_away
                    and not policy.is_grouped(known.alarmed, at)
                )
                known.measure(moved.after - after, moved.after)
                moved = known.now if moved.is_edge else moved
            elif own:
                is_calm = not any(policy.is_grouped(one.alarmed, at) for one in own)
                if is_calm and not named and self._is_other_fault(own, moved, index):
                    is_sudden = True
                else:
                    known = own[0]
            if known is None:
                known = Deviation.of(moved, onset, at)
                known.incident_id = own[0].incident_id if own else None
                self.state.deviations += (known,)
            known.since, known.alarmed, known.back_since = index, at, None
            named.append(known)
            shown.append(moved)
        channels = (at for one in (shown or finding.moved) for at in one.channels)
        relearning = self.learner.begin(self.learner.mask(channels), index, finding)
        self.state.check_at = at.reading + 1 + policy.CLEAR_READINGS // 2
        is_shift = finding.clear or not self.model.carries_on
        event = self._report(named, shown, onset, at, finding.clear, is_sudden, is_shift)
        if event is None:
            return []
        relearning.alert_id, relearning.incident_id = event["id"], event["incident_id"]
        if alarm.region is not None:
            ends = ([rounded(low), rounded(high)] for low, high in alarm.region.tolist())
            event["region"] = dict(zip(self._events.channels, ends, strict=True))
        return [event]

    def _is_other_fault(self, own: list[Deviation], moved: Moved, index: int) -> bool:
        if any(one.moved.kind in ("run", "pause") for one in own) and moved.kind in (
            "spread",
            "shape",
        ):
            return False
        for one in own:
            found = self.learner.compare(one.moved, index)
            if found and abs(found.present - found.normal) < STILL_OFF * abs(one.moved.step):
                return False
        return True

    def _report(
        self,
        named: list[Deviation],
        shown: list[Moved],
        onset: Moment,
        at: Moment,
        is_clear: bool = False,
        is_sudden: bool = False,
        is_shift: bool = False,
    ) -> Event | None:
        """File these deviations under an incident, and give the event that is due, if any."""
        scale, incidents, labels = self._scale(), self._incidents, self._incidents.labels
        new = [one for one in named if one.incident_id is None and not self._is_excused(one, scale)]
        leader = next((one for one in named if one.incident_id or one in new), None)
        if leader is None:
            return None
        incident = incidents.with_id(leader.incident_id) or self._incident_for(leader, at)
        members = [
            one for one in named if one in new or one.incident_id == leader.incident_id != None
        ]
        unanswered = [
            one.now
            for one in members
            if not labels.is_false_alarm(one.now, at.reading - one.began.reading - RELEARN_NOTICE)
        ]
        size = max((scale.size(scale.plausible(one)) for one in unanswered), default=0.0)
        severity = max(map(scale.severity, unanswered), key=RANK.__getitem__, default="info")
        is_news = is_worse = True
        if incident:
            is_worse = (
                size >= policy.ESCALATION * max(incident.notified_size, SIZE_FLOOR) or is_sudden
            )
            if is_clear and leader in new and size >= STEP_FACTOR * incident.notified_size:
                is_worse = True
            is_news = (
                is_worse
                or RANK[severity] > RANK[incident.severity]
                or incident.state is State.CLEARING
            )
        severity = severity if is_news else "info"
        if severity == "info" and not (new or is_shift):
            return None
        event = self._events.event("change", at, onset, self._describe(shown), severity)
        incident = incident or incidents.begin(event, "change", "", leader.began, at)
        for one in new:
            self._drop(
                [
                    d
                    for d in self._deviations_of(incident)
                    if d.is_over and d.moved.is_like(one.moved)
                ]
            )
            one.incident_id, incident.expanded = incident.id, at
        incidents.alarm(incident, event, onset, at, is_worse)
        if event["severity"] != "info":
            incident.notified_size = max(size, incident.notified_size)
        return event

    def _incident_for(self, deviation: Deviation, at: Moment) -> Incident | None:
        """The one that is flapping on its channel, or one that is still reaching further ones."""
        for incident in reversed(self._incidents.open):
            if incident.topic == "change" and incident.severity != "info":
                own = self._deviations_of(incident)
                if incident.state is State.CLEARING:
                    if any(deviation.moved.channel in one.moved.channels for one in own):
                        return incident
                elif policy.is_grouped(incident.expanded, at):
                    return incident
        return None

    def _is_excused(self, deviation: Deviation, scale: Scale) -> bool:
        return scale.is_negligible(scale.plausible(deviation.now)) or self._is_accepted(
            deviation, scale
        )

    def _is_accepted(self, deviation: Deviation, scale: Scale) -> bool:
        now = deviation.now
        tolerance = scale.width(now.channel) / 2 if scale.size(now) else math.inf
        return self._incidents.labels.is_accepted_state(now, tolerance)

    def _measure(self, deviation: Deviation) -> Comparison | None:
        found = self.learner.compare(deviation.moved, deviation.since)
        if found and found.is_back is not None:
            deviation.measure(found.normal, found.present)
        return found if found and found.is_back is not None else None

    def _follow(self) -> list[Event]:
        at, scale, events = self._moment_of(self._history.count - 1), self._scale(), []
        away: dict[str | None, list[Deviation]] = {}
        for one in self.active:
            if (found := self._measure(one)) is None:
                continue
            if not self._is_back(one, found, scale, at):
                one.back_since = None
                away.setdefault(one.incident_id, []).append(one)
            elif one.back_since is None:
                one.back_since = at.reading
        for named in away.values():
            named.sort(key=lambda one: -scale.size(one.now))
            onset = self._moment_of(named[0].since)
            events += filter(None, [self._report(named, [one.now for one in named], onset, at)])
        events += self._clear(at)
        # The longer nothing has happened, the less often it is worth measuring.
        age = min((at.reading - one.alarmed.reading for one in self.active), default=0)
        is_clearing = any(one.back_since is not None for one in self.active)
        wait = min(math.isqrt(age * (not is_clearing)), RELEARN_NOTICE)
        self.state.check_at = at.reading + 1 + max(wait, policy.CLEAR_READINGS // 2)
        return events

    def _is_back(self, deviation: Deviation, found: Comparison, scale: Scale, at: Moment) -> bool:
        if not found.wanders:
            return bool(found.is_back)
        moved, channel = deviation.moved, deviation.moved.channel
        is_late = deviation.alarmed.seconds_until(at) >= policy.REPEAT_S
        if moved.kind != "level":
            return bool(found.is_back) or is_late
        outside = scale.outside(channel, found.present)
        if outside > max(scale.outside(channel, moved.before), 0) + STILL_OFF * scale.width(
            channel
        ):
            return False
        was_outside = scale.outside(channel, moved.after) > STILL_OFF * abs(moved.step)
        return bool(found.is_back) or (outside <= 0 and (was_outside or is_late))

    def _clear(self, at: Moment) -> list[Event]:
        """Put the channels that have stayed back on the reference again."""
        back = [
            one
            for one in self.active
            if one.back_since is not None and at.reading - one.back_since >= policy.CLEAR_READINGS
        ]
        if back and not self.model.carries_on:
            back = self._confirmed(back, at)
        if not back:
            return []
        since = max(map(self._back_since, back))
        for one in back:
            one.is_over = True
        self._drop([one for one in back if one.incident_id is None])
        channels = self.learner.mask(channel for one in back for channel in one.moved.channels)
        self.learner.release(channels, self.faulty, since)
        for incident in self._incidents.open:
            own = self._deviations_of(incident)
            if own and incident.state is State.ACTIVE and all(one.is_over for one in own):
                self._incidents.back(incident, self._moment_of(since))
                if label := self._incidents.labels.find(incident.id):
                    label.changes = tuple(one.moved for one in own)
        relearning = self.learner.state.relearning
        if relearning is None or relearning.ordered or self.active:
            return []
        self.learner.state.relearning = None
        self.learner.state.relearnings += 1
        return self._relearned(relearning, "went back to the behaviour from before")

    def _back_since(self, deviation: Deviation) -> int:
        """An alarm on the way back dates it best."""
        has_turned = deviation.since > deviation.began.reading
        is_recent = (deviation.back_since or 0) - deviation.alarmed.reading <= RELEARN_NOTICE
        return deviation.since if has_turned and is_recent else deviation.back_since or 0

    def _confirmed(self, back: list[Deviation], at: Moment) -> list[Deviation]:
        """A detector that tests all channels as one has the last word on whether they are back."""
        since = max(map(self._back_since, back))
        waited, delay = at.reading + 1 - since, back[0].alarmed.reading - back[0].since
        has_turned = any(one.since == since for one in back)
        if not (
            self.learner.state.relearning
            or has_turned
            or waited >= self.model.relearn_size + 2 * delay
        ):
            return []  # Its `change` for the way back is still to come.
        if len(back) < len(self.active):
            return [one for one in back if one.moved.kind != "shape"]
        if waited < _FEWEST_REPLAYED:
            return []
        if self.learner.passes(since):
            return back
        for one in back:
            one.back_since, one.alarmed = None, replace(one.alarmed, reading=one.since)
        return []

    def _refit(self, relearning: Relearning) -> list[Event]:
        if not (count := self.learner.refit(relearning)):
            return []
        scale, excused = self._scale(), [one for one in self.active if one.incident_id is None]
        for one in excused:
            self._measure(one)
        self._drop([one for one in excused if self._is_accepted(one, scale)])
        self.learner.adopt(self.faulty)
        return self._relearned(relearning, f"learned the new behaviour from {count} readings")

    def _relearned(self, relearning: Relearning, how: str) -> list[Event]:
        if not (relearning.alert_id or relearning.ordered):
            return []
        span = self._moment_of(self._history.count - 1), self._moment_of(relearning.onset)
        event = self._events.event("relearned", *span, Description(f"{how}; watching again", []))
        references = {"related_id": relearning.alert_id, "incident_id": relearning.incident_id}
        return [event | {key: value for key, value in references.items() if value}]
