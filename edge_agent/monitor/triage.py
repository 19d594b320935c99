"""Decides which incident an alarm belongs to, and whether a person is told.

Each channel that moved is one of these:

    the way back   it undoes a deviation of an open incident        info
    more of it     it adds to such a deviation                      told if clearly worse
    a follower     it moved while an incident was still spreading   told if far larger
    a new fault    anything else                                    told unless pardoned
"""

from dataclasses import dataclass
from typing import NamedTuple

from edge_agent.detectors.explain import Finding, Moved, Summary
from edge_agent.monitor.episodes import Deviation, Episode, Episodes, magnitude
from edge_agent.monitor.incident import Moment, Severity

# An alarm comes early in a change, so what it grows to in this many readings is no news.
_DEVELOPS_FOR = 96

_WORSE = 2.5
_FAR_LARGER = 3.0
_LARGER_STEP = 1.5
_OVERSHOOT = 1.25
_ANOTHER_FAULT = 5.0  # A step this many times a deviation is not more of the same.
_FADES_FOR = 4096  # Readings after an incident closed, in which its last part may still go back.
_CRITICAL = 25.0  # In recorded deviations: several times the whole recorded range.
_BYSTANDER = 1 / 3
# An incident has settled when it has had no alarm for so many readings, or for so
# long. One that keeps spreading gets a multiple of that.
_SETTLES_AFTER, _SETTLES_AFTER_S, _FEWEST_TO_SETTLE = 128, 6 * 3600.0, 8
_MOST_PATIENCE = 8
_FEW_SPREADS = 2  # Beyond it the whole plant is upset, and abrupt steps are part of that.


class Verdict(NamedTuple):
    """On one channel. With no `episode`, it is a new fault."""

    moved: Moved
    episode: Episode | None
    deviation: Deviation | None
    is_news: bool
    is_way_back: bool = False

    @property
    def from_normal(self) -> Moved:
        deviation = self.deviation
        return deviation.at(deviation.departures(self.moved)[1]) if deviation else self.moved


@dataclass(frozen=True)
class Triage:
    """The rules, as they stand at the moment `now`."""

    episodes: Episodes
    recorded: Summary
    now: Moment

    def judge(self, finding: Finding) -> list[Verdict]:
        """A verdict for each channel that matters. The first one decides the event."""
        verdicts = [self._judge(moved, finding) for moved in finding.moved]
        leader = verdicts[0]
        if not leader.is_news:
            # An explanation names some channels by chance. Those make no news of an old alarm.
            least = _BYSTANDER * self.size(leader.moved)
            verdicts = [
                one
                for one in verdicts
                if one.deviation
                or self.size(one.moved) >= least
                or not (one.is_news or leader.is_way_back)
            ]
        return sorted(verdicts, key=lambda one: not one.is_news)

    def size(self, moved: Moved) -> float:
        return magnitude(moved, self.recorded)

    def severity(self, moved: Moved) -> Severity:
        """Of news. A channel that never varied has no scale on which a change could be far."""
        is_far = self.size(moved) >= _CRITICAL and self.recorded.deviation[moved.channel] > 0
        return "critical" if is_far else "warning"

    def is_worse(
        self, episode: Episode, deviation: Deviation, moved: Moved, clear_step: float = 0.0
    ) -> bool:
        """Whether `moved`, which starts from the deviation's normal, is news to the person.

        `clear_step` is the size of the abrupt step that led there, if there was one.
        """
        incident = episode.incident
        if incident.severity == "info":
            lasted = self.now.reading - incident.onset.reading
            return not self.episodes.is_pardoned(moved, self.recorded, lasted)
        has_turned_critical = self.severity(moved) == "critical" != incident.severity
        if has_turned_critical and self.size(moved) >= _WORSE * episode.told_magnitude:
            return True
        if episode.spreads > 1 and self.is_unsettled(episode, moved.channel):
            return self._is_larger(moved, episode, _FAR_LARGER)
        if moved.step * deviation.moved.step < 0:
            return clear_step > 0 or not self.is_developing(deviation)
        has_grown = abs(moved.step) >= _WORSE * deviation.told
        has_stepped_on = 0 < clear_step / 2 < abs(moved.step) - deviation.told
        if self.is_developing(deviation):
            return has_stepped_on and has_grown
        return has_stepped_on or has_grown

    def _judge(self, moved: Moved, finding: Finding) -> Verdict:
        is_clear = finding.clear and moved is finding.moved[0]
        for episode in reversed(self.episodes.open):
            if deviation := episode.deviation_like(moved):
                if _undoes(moved, deviation):
                    return Verdict(moved, episode, deviation, False, is_way_back=True)
                if _goes_on_from(moved, deviation, self.is_developing(deviation)):
                    whole = deviation.at(deviation.departures(moved)[1])
                    worse = self.is_worse(episode, deviation, whole, is_clear * abs(moved.step))
                    return Verdict(moved, episode, deviation, worse)
            elif moved.kind in ("spread", "shape") and _has_hung(episode, moved.channel):
                return Verdict(moved, episode, None, False)
        closed = self.episodes.latest
        if closed and self.now.reading - self.episodes.closed_at < _FADES_FOR:
            deviation = closed.deviation_like(moved)
            if deviation and _fades(moved, deviation):
                return Verdict(moved, closed, deviation, False, is_way_back=True)
        is_pardoned = self.episodes.is_pardoned(moved, self.recorded)
        for episode in reversed(self.episodes.open):
            # What nobody was told of, or was waved off, explains only its own channels.
            explains = episode.incident.is_told or (
                moved.channel in episode.channels and (is_pardoned or moved.kind != "level")
            )
            if finding.echo or (explains and self.is_unsettled(episode, moved.channel)):
                is_news = self._stands_out(moved, episode, is_clear and not finding.echo)
                is_news &= not is_pardoned
                is_its_own = is_news and is_clear and moved.channel not in episode.channels
                return Verdict(moved, None if is_its_own else episode, None, is_news)
        return Verdict(moved, None, None, not (is_pardoned or finding.echo))

    def _stands_out(self, moved: Moved, episode: Episode, is_clear: bool) -> bool:
        """Whether a follower is too large, or too abrupt, to be put down to the incident."""
        if any(self.is_developing(one) for one in episode.deviations_of(moved.channel)):
            is_graver = self.severity(moved) == "critical" != episode.incident.severity
            return is_graver and self._is_larger(moved, episode, _FAR_LARGER)
        # Channels that only wander out of range, however many, are no upset that causes steps.
        is_weather = all(one.moved.is_edge for one in episode.deviations if not one.is_untold_step)
        if is_clear and (is_weather or episode.spreads <= _FEW_SPREADS):
            return not episode.is_clear or self._is_larger(moved, episode, _LARGER_STEP)
        return self._is_larger(moved, episode, _FAR_LARGER)

    def is_developing(self, deviation: Deviation) -> bool:
        return self.now.reading - deviation.joined_at < _DEVELOPS_FOR

    def is_unsettled(self, episode: Episode, channel: int) -> bool:
        """Whether the incident can still account for an alarm on this channel.

        For a channel outside it, only alarms that reached further channels count. Otherwise a
        fault that never calms down would hide all others.
        """
        last = episode.alarmed if channel in episode.channels else episode.spread
        patience = min(episode.spreads, _MOST_PATIENCE)
        readings = self.now.reading - last.reading
        if last.time_s is not None and self.now.time_s - last.time_s > patience * _SETTLES_AFTER_S:
            return readings < _FEWEST_TO_SETTLE
        return readings <= patience * _SETTLES_AFTER

    def _is_larger(self, moved: Moved, episode: Episode, factor: float) -> bool:
        told = (one.at(one.told if one.moved.step > 0 else -one.told) for one in episode.deviations)
        return self.size(moved) >= factor * max(map(self.size, told), default=0.0)


def _has_hung(episode: Episode, channel: int) -> bool:
    """Whether this machine stays on or off. Its noise is then unlike that of a usual phase."""
    return any(
        one.moved.kind in ("run", "pause") and one.moved.is_edge and not one.is_over
        for one in episode.deviations_of(channel)
    )


def _undoes(moved: Moved, deviation: Deviation) -> bool:
    if deviation.is_over and deviation.has_turned:
        return False
    if moved.kind == "shape":  # It has no direction, so only a later comparison can tell.
        return True
    worst, (_, end) = deviation.moved.step, deviation.departures(moved)
    if deviation.moved.is_edge and moved.kind == deviation.moved.kind == "level":
        # It wandered out of range, so a step that leaves it outside is a fault of its own.
        return moved.step * worst < 0 and end * worst <= worst**2 / 4
    # The first holds for a channel that has wandered since, and the second if it has grown.
    is_in_scale = abs(moved.step) <= _OVERSHOOT * abs(worst) or abs(end) <= abs(moved.step) / 4
    return moved.step * worst < 0 and is_in_scale


def _goes_on_from(moved: Moved, deviation: Deviation, is_developing: bool) -> bool:
    """Whether it starts from about where the deviation had left the channel."""
    worst, (start, _) = deviation.moved.step, deviation.departures(moved)
    # The first alarms of a ramp overlap: each may start from before the ramp.
    is_near = start * worst >= -(worst**2) / 2 and abs(start) <= _WORSE * abs(worst)
    is_alike = moved.is_edge or not deviation.moved.is_edge
    is_in_scale = is_developing or (is_alike and abs(moved.step) < _ANOTHER_FAULT * abs(worst))
    return not deviation.is_over and is_near and is_in_scale


def _fades(moved: Moved, deviation: Deviation) -> bool:
    """Whether it leads from the side of a fault that has closed to the normal from before."""
    start, end = deviation.departures(moved)
    return start * deviation.moved.step > 0 and abs(end) < abs(start) / 2
