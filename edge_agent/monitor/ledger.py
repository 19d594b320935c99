"""Keeps the incidents that changes open: it adds alarms to them, follows them, and closes them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from edge_agent.arrays import Array
from edge_agent.detectors.explain import Finding, Moved, Summary
from edge_agent.detectors.recovery import Comparison
from edge_agent.monitor.episodes import SHORTEST_HOLD, Deviation, Episode, Episodes
from edge_agent.monitor.events import EventBuilder
from edge_agent.monitor.incident import Event, Incident, Mark, Moment, rounded
from edge_agent.monitor.triage import Triage, Verdict

Compare = Callable[[Deviation], Comparison | None]

_MOST_OPEN = 16  # Beyond it a new fault is still told, but joins the newest incident.
_MOST_DEVIATIONS = 64
_FLAPPING_WITHIN = 8  # In holds. An incident that reopens so soon must stay back twice as long.
_LONGEST_HOLD = 1024
_MOST_HOLDS = 8
_SURELY_GROWN = 1.6
_SOONEST_CHECK, _LATEST_CHECK, _CHECKS_IN_ITS_AGE = 4, 128, 16


class Ledger:
    def __init__(self, episodes: Episodes, recorded: Summary, events: EventBuilder) -> None:
        self.episodes = episodes
        self._recorded = recorded
        self._events = events

    def take(
        self, finding: Finding, at: Moment, onset: Moment, region: Array | None, compare: Compare
    ) -> Event | None:
        """File an alarm, and give its event. An echo has one only if it is news."""
        finding = replace(
            finding,
            moved=tuple(self._as_way_back(one, onset.reading, compare) for one in finding.moved),
        )
        triage = Triage(self.episodes, self._recorded, at)
        verdicts = triage.judge(finding)
        first, episode = verdicts[0], verdicts[0].episode
        if episode is None and len(self.episodes.open) >= _MOST_OPEN:
            episode = self.episodes.open[-1]
        event = None
        if first.is_news or not finding.echo:
            severity = triage.severity(first.from_normal) if first.is_news else "info"
            moved = sorted(finding.moved, key=lambda one: one is not first.moved)
            incident = episode.incident if episode else None
            event = self._events.change(at, onset, moved, severity, incident, region)
            episode = episode or self._open(event, onset, verdicts)
            episode.incident.note(event)
        if episode:
            is_untold_step = finding.clear and not first.is_news and bool(episode.deviations)
            self._add(episode, verdicts, triage, onset.reading, is_untold_step)
            if first.is_news:
                episode.is_clear |= finding.clear
                episode.told_magnitude = triage.size(first.from_normal)
            self.episodes.check_at = at.reading + 1 + _SOONEST_CHECK
        return event

    def follow(
        self,
        at: Moment,
        compare: Compare,
        moment_of: Callable[[int], Moment],
        is_relearning: bool,
    ) -> list[Event]:
        """Measure each open deviation, and give an event for any that has grown much worse.

        Growth counts only while relearning. Afterwards the detector sees it, and knows it from
        the channel's ordinary wander.
        """
        triage, events = Triage(self.episodes, self._recorded, at), []
        for episode in self.episodes.open:
            worse = []
            for one in episode.deviations:
                if one.is_over or (found := compare(one)) is None:
                    continue
                one.normal, one.present = found.normal, found.present
                if found.is_back:
                    one.back_since = at.reading if one.back_since is None else one.back_since
                    hold = episode.hold * min(episode.spreads, _MOST_HOLDS)
                    one.is_over = at.reading - one.back_since >= hold
                elif found.is_back is not None:
                    one.back_since = None
                    if (is_relearning and _has_grown_worse(episode, one, triage)) or _has_outlasted(
                        episode, one, triage
                    ):
                        worse.append(one)
            if worse:
                events.append(self._tell_worse(episode, worse, triage, moment_of(worse[0].since)))
        age = at.reading - max(episode.alarmed.reading for episode in self.episodes.open)
        wait = min(max(age // _CHECKS_IN_ITS_AGE, _SOONEST_CHECK), _LATEST_CHECK)
        if any(one.back_since is not None and not one.is_over for one in self._deviations()):
            wait = max(wait // _CHECKS_IN_ITS_AGE, _SOONEST_CHECK)
        self.episodes.check_at = at.reading + 1 + wait
        return events

    def close(self, episode: Episode, at: Moment, back: Moment) -> Event:
        episodes = self.episodes
        episodes.open = tuple(one for one in episodes.open if one is not episode)
        if episode.incident.severity != "info":
            episodes.latest, episodes.closed_at = episode, at.reading
        if episode.incident.dismissed:  # The answer came before its size and length were known.
            episodes.pardon(episode)
        moved = [
            replace(one.moved, before=one.moved.after, after=one.present)
            for one in episode.deviations
        ]
        return self._events.change_over(at, back, moved, episode.incident)

    def accounts_for(self, channel: int, at: Moment) -> bool:
        """Whether an incident that a person knows of is still spreading, or holds this channel."""
        triage = Triage(self.episodes, self._recorded, at)
        return any(
            episode.incident.is_told
            and (episode.spreads > 1 or channel in episode.channels)
            and triage.is_unsettled(episode, channel)
            for episode in self.episodes.open
        )

    def incidents(self, compare: Compare) -> list[dict[str, Any]]:
        def entry(deviation: Deviation) -> dict[str, Any]:
            now = compare(deviation) or deviation
            sides = {"normal": rounded(now.normal), "present": rounded(now.present)}
            return self._events.identify(deviation.moved) | sides

        return [
            episode.incident.status("change", list(map(entry, episode.deviations)))
            for episode in self.episodes.open
            if not episode.incident.dismissed
        ]

    def _as_way_back(self, moved: Moved, onset: int, compare: Compare) -> Moved:
        """A level that goes back can fail another test first. If so, say what really happened."""
        for one in self._deviations():
            is_level = one.moved.kind == "level" != moved.kind and not one.moved.is_like(moved)
            if (
                is_level
                and one.moved.channel in moved.channels
                and not (one.has_turned or one.is_over)
            ):
                found = compare(replace(one, since=onset))
                if found and abs(found.present - found.normal) < abs(one.moved.step) / 3:
                    expected = one.moved.expected + found.normal - one.moved.before
                    return replace(
                        one.moved,
                        before=found.normal + one.moved.step,
                        after=found.present,
                        expected=expected,
                        is_edge=False,
                    )
        return moved

    def _deviations(self) -> list[Deviation]:
        return [one for episode in self.episodes.open for one in episode.deviations]

    def _open(self, event: Event, onset: Moment, verdicts: list[Verdict]) -> Episode:
        episodes, hold = self.episodes, SHORTEST_HOLD
        if (last := episodes.latest) and verdicts[0].moved.channel in last.channels:
            is_flapping = onset.reading - episodes.closed_at < _FLAPPING_WITHIN * last.hold
            if is_flapping and not last.incident.dismissed:
                hold = min(2 * last.hold, _LONGEST_HOLD)
        episode = Episode(
            Incident.opened_by(event, onset), (), 0.0, False, hold, Mark.of(onset), Mark.of(onset)
        )
        episodes.open += (episode,)
        return episode

    def _add(
        self,
        episode: Episode,
        verdicts: list[Verdict],
        triage: Triage,
        onset: int,
        is_untold_step: bool,
    ) -> None:
        known, at = episode.channels, triage.now
        for verdict in verdicts:
            (verdict.episode or episode).alarmed = Mark.of(at)
            if deviation := verdict.deviation:
                whole = verdict.from_normal
                deviation.alarmed(verdict.moved, onset, verdict.is_way_back)
                if not verdict.is_way_back:
                    deviation.worsen(whole.step)
                if verdict.is_news or triage.is_developing(deviation):
                    deviation.told = abs(deviation.moved.step)
            elif verdict.is_news or all(
                one.is_over for one in episode.deviations_of(verdict.moved.channel)
            ):
                # Otherwise its `before` lies within the fault, and is no normal to go back to.
                fresh = Deviation.of(verdict.moved, onset, at.reading)
                fresh.is_untold_step = is_untold_step and verdict is verdicts[0]
                like = episode.deviation_like(verdict.moved)
                if like is None or like.is_over:
                    others = [one for one in episode.deviations if one is not like]
                    episode.deviations = (*others, fresh)[:_MOST_DEVIATIONS]
        episode.alarmed = Mark.of(at)
        if episode.channels != known:
            episode.spreads += 1
            episode.spread = episode.alarmed

    def _tell_worse(
        self, episode: Episode, worse: list[Deviation], triage: Triage, onset: Moment
    ) -> Event:
        moved = [replace(one.moved, before=one.normal, after=one.present) for one in worse]
        moved.sort(key=triage.size, reverse=True)
        severity = triage.severity(moved[0])
        event = self._events.change(triage.now, onset, moved, severity, episode.incident)
        episode.incident.note(event)
        episode.told_magnitude = triage.size(moved[0])
        for one in worse:
            one.told, one.is_untold_step = abs(one.moved.step), False
        return event


def _has_grown_worse(episode: Episode, deviation: Deviation, triage: Triage) -> bool:
    """Take in the deviation's present size, and say whether that is news."""
    departure = deviation.present - deviation.normal
    # A shape has no size, and a machine that has stopped only stays stopped for longer.
    if departure * deviation.moved.step <= 0 or deviation.moved.kind in ("shape", "run", "pause"):
        return False
    # A long relearning of another channel is no reason to follow this one's wander.
    if deviation.since < max(one.since for one in episode.deviations) or deviation.has_turned:
        return False
    # Measured again and again, a size that has not changed will at times come out larger.
    if not triage.is_developing(deviation) and departure / deviation.moved.step < _SURELY_GROWN:
        return False
    deviation.worsen(departure)
    if triage.is_worse(episode, deviation, deviation.at(departure)):
        return True
    if triage.is_developing(deviation):
        deviation.told = abs(deviation.moved.step)
    return False


def _has_outlasted(episode: Episode, deviation: Deviation, triage: Triage) -> bool:
    """Whether a deviation that nobody was told of has outlasted the reason for that."""
    if episode.incident.severity == "info":
        return triage.is_worse(episode, deviation, deviation.moved)
    told = (one for one in episode.deviations if not one.is_untold_step)
    is_alone = deviation.is_untold_step and all(one.is_over for one in told)
    return is_alone and not triage.is_unsettled(episode, deviation.moved.channel)
