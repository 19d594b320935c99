"""Applies the policy to changes: which incident a deviation joins, and whether it alerts."""

import math
from dataclasses import dataclass

from edge_agent.monitor import policy
from edge_agent.monitor.deviations import Deviation, Deviations, channels_of
from edge_agent.monitor.incident import RANK, Incident, Moment, Severity, State
from edge_agent.monitor.learner import RELEARN_NOTICE
from edge_agent.monitor.scale import Scale


@dataclass(frozen=True)
class Triage:
    """The rules as they stand `at` one reading."""

    deviations: Deviations
    incidents: policy.Incidents
    scale: Scale
    at: Moment

    def is_excused(self, deviation: Deviation) -> bool:
        return self.scale.is_negligible(deviation.now) or self.is_accepted(deviation)

    def is_accepted(self, deviation: Deviation) -> bool:
        now = deviation.now
        is_in_units = now.kind in ("level", "load", "spread", "cycle")
        tolerance = self.scale.width(now.channel) / 2 if is_in_units else math.inf
        # A fault that faded may have been called over before it was all the way back.
        log = self.incidents.labels.log
        recent = [one for one in log if one.has_ended_within(policy.REPEAT_S, deviation.began)]
        return self.incidents.labels.is_accepted_state(now, tolerance, recent)

    def is_false_alarm(self, deviation: Deviation) -> bool:
        lasted = self.at.reading - deviation.began.reading - RELEARN_NOTICE
        return self.incidents.labels.is_false_alarm(deviation.moved, lasted)

    def is_calm(self, incident_id: str | None) -> bool:
        own = self.deviations.of(incident_id)
        return not any(policy.is_grouped(one.alarmed, self.at) for one in own)

    def incident_for(self, deviation: Deviation, is_sudden: bool) -> Incident | None:
        """One that flaps on its channel, or one that is still developing."""
        for incident in reversed(self.incidents.open):
            if incident.topic != "change" or incident.severity == "info":
                continue
            own = self.deviations.of(incident.id)
            if incident.state is State.CLEARING:
                is_its = deviation.moved.channel in channels_of(own)
            else:
                # Slow effects take longer to spread, and a lesser one of those is no news.
                is_lesser = self.scale.size(deviation.now) < self._known_size(own)
                is_recent = any(d.alarmed.seconds_until(self.at) <= policy.REPEAT_S for d in own)
                is_its = is_lesser and is_recent and not is_sudden
                # One channel that never calms down must not hide all others.
                is_spreading = len(set(channels_of(own))) > 1 and not self.is_calm(incident.id)
                # A machine has one work cycle, however many channels show it.
                is_its |= deviation.moved.kind == "cycle" and any(
                    d.moved.kind == "cycle" for d in own
                )
                is_its |= is_spreading or policy.is_grouped(incident.notified, self.at)
            if is_its:
                return incident
        return None

    def severity(self, deviations: list[Deviation]) -> Severity:
        severities = [self.scale.severity(one.now) for one in deviations]
        return max(severities, key=RANK.__getitem__, default="info")

    def is_worse(self, incident: Incident, named: list[Deviation], is_sudden: bool) -> bool:
        """`is_sudden` says that the first has just stepped away from normal, or in a new way."""
        own, size = self.deviations.of(incident.id), self.scale.size
        known = self._known_size(own)
        for one in named:
            now, reported = one.now, one.notified_size
            is_graver = RANK[self.scale.severity(now)] > RANK[incident.severity]
            # One that joined long after the last notification may have a cause of its own.
            is_late = not reported and not policy.is_grouped(incident.notified, one.began)
            is_graver |= is_late and self.scale.severity(now) == "critical"
            # It must have grown too, or noise about that line would tell one step twice.
            if is_graver and size(now) >= 2 * reported:
                return True
            has_left = now.kind == "level" and self.scale.outside(now.channel, now.after) > 0
            least = 1 if has_left and reported else policy.ESCALATION
            least *= now.kind != "cycle"  # Its faults lie within the range, so all are small.
            if size(now) >= max(policy.ESCALATION * reported, least, 3 * known):
                return True
        if incident.is_flapping:  # It comes back as a sudden step each time.
            return False
        steps = (one.stepped for one in own if one.stepped)
        if not (named and is_sudden) or any(policy.is_grouped(step, self.at) for step in steps):
            return False
        return size(named[0].now) >= known

    def _known_size(self, own: list[Deviation]) -> float:
        """What a person has been told of, as far as it still holds."""
        sizes = (min(one.notified_size, self.scale.size(one.now)) for one in own if not one.is_over)
        return max(sizes, default=0.0)
