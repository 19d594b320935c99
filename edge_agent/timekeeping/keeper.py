"""Decides each reading's time from two clocks: the device's stamp, and the gateway's at arrival.

A stream is *live* while its stamps keep pace with their arrival. The arrival then shows which stamp
is wrong. Otherwise it is a recording, and only the neighbouring stamps can show that.
"""

from __future__ import annotations

import math
from collections import deque
from typing import Literal, NamedTuple

from edge_agent.arrays import Array
from edge_agent.timekeeping.leaps import Leaps
from edge_agent.timekeeping.pace import (
    JITTER_S,
    LEAP_FACTOR,
    LEAP_S,
    LONGEST_STRAY,
    WINDOW_S,
    Liveness,
    Progress,
    StampIntervals,
)

NEAR_S = 300.0  # Clocks that are this close tell the same time.

_HOUR_S = 3600.0
_PAUSE_S = WINDOW_S / LONGEST_STRAY  # Lines that are piped in at full speed come closer together.
_ZONE_STEP_S, _FARTHEST_ZONE_S = 900.0, 14 * _HOUR_S

Fault = Literal["unreadable", "stuck", "slow", "ahead", "back", "zone"]


class Arrival(float):
    """A time on the gateway's clock. `stepped_s` is the sum of that clock's steps until then."""

    stepped_s = 0.0


class ClockStep(NamedTuple):
    """Two times in a row, between which only `gap_s` has really passed."""

    before_s: float
    after_s: float
    gap_s: float


class Timekeeper:
    """The times that it gives go back, or skip ahead, only at the `steps` that it lists.

    A wrong stamp is replaced by the last time plus what has passed since. If the next stamp agrees
    with it, the device's clock has stepped, and all further stamps are corrected by as much.
    """

    def __init__(self) -> None:
        self.latest = -math.inf
        self.steps: deque[ClockStep] = deque(maxlen=64)
        self.faults: list[Fault] = []  # Each kind once, in the order in which they showed.
        self._pace, self._liveness, self._progress = StampIntervals(), Liveness(), Progress()
        self._now = math.nan  # The latest arrival, without the gateway's steps.
        self._stepped_s = 0.0
        self._stamps = 0
        self._zone_s = 0.0  # The correction of a stamp that is right.
        self._correction_s = 0.0
        self._proposed_s: float | None = None  # The correction that the last stamp would need.
        self._racing = 0  # Stamps in a row that were each further ahead.
        self._was_by_stamp = False
        self._first_seen = self._first_time = math.nan  # Of the present stamp.
        self._later_arrivals = 0
        self._leaps = Leaps()
        self._left_s = math.inf  # The time that an early stamp went back from.

    @property
    def is_holding(self) -> bool:
        return self._leaps.is_holding

    @property
    def _is_present(self) -> bool:
        """Whether the last time was the gateway's own, or shortly before."""
        return -NEAR_S <= self.latest - self._now - self._stepped_s <= JITTER_S

    def note_fault(self, fault: Fault) -> None:
        if fault not in self.faults:
            self.faults.append(fault)

    def choose(self, stamp: float | None, arrival: float, is_local: bool = False) -> float:
        """`is_local` says that the stamp is the time of reception, in a zone that is not known."""
        stepped_s = arrival.stepped_s if type(arrival) is Arrival else 0.0
        step_s, now = stepped_s - self._stepped_s, arrival - stepped_s
        passed_s = now - self._now if now > self._now else 0.0
        if passed_s:
            self._liveness.note_arrival(now)
        if stamp is not None and stamp != self._pace.stamp:
            self._progress.note(stamp, now)
        if not self._stamps:
            time = self._begin(stamp, float(arrival), passed_s, step_s, is_local)
        elif stamp is None:
            time = self._follow_gateway(self._carried(passed_s), arrival, step_s)
        elif stamp == self._pace.stamp:
            time = self._follow_gateway(self._repeated(now, passed_s), arrival, step_s)
        elif self._progress.is_stalled:
            time = self._follow_gateway(self._stalled(stamp, now), arrival, step_s)
        else:
            time = self._judge(stamp, arrival, passed_s, step_s, is_local)
        if stamp is not None:
            if stamp != self._pace.stamp:
                self._first_seen, self._first_time, self._later_arrivals = now, time, 0
            self._pace.note(stamp)
            self._stamps += 1
            self._liveness.note_lead(time - now, now)
        self.latest, self._now, self._stepped_s = time, now, stepped_s
        return time

    def sift(self, block: tuple[Array, Array] | None, release: bool) -> tuple[Array, Array] | None:
        """Pass all values and chosen times through here. A recording's may have to wait."""
        return self._leaps.sift(block, self._stamps, release)

    def _begin(
        self, stamp: float | None, arrival: float, passed_s: float, step_s: float, is_local: bool
    ) -> float:
        """Until the first stamp, the gateway's clock is the only one."""
        time = arrival
        if stamp is not None:
            self._zone_s = self._correction_s = self._right_correction(stamp, arrival, is_local)
            time, self._was_by_stamp = stamp + self._zone_s, True
        if (step_s or stamp is not None) and self.latest > -math.inf:
            self._step_to(time, passed_s)
        return time

    def _carried(self, passed_s: float) -> float:
        is_live = self._liveness.is_live
        return self.latest + (passed_s if is_live else max(passed_s, self._pace.usual_s))

    def _repeated(self, now: float, passed_s: float) -> float:
        # A pipe that has stalled also parts two equal stamps, but only once.
        self._later_arrivals += passed_s > 0
        is_live = self._liveness.is_live or self._later_arrivals > 1
        if is_live and (stood_s := now - self._first_seen) >= WINDOW_S:
            self._liveness.is_live = True
        elif not self._liveness.is_live and self._pace.has_stopped:
            stood_s = self._pace.repeated_s
        else:
            return self.latest
        self.note_fault("stuck")
        time = max(self._first_time + stood_s, self.latest + passed_s * is_live)
        self._proposed_s = time - self._pace.stamp
        return time

    def _stalled(self, stamp: float, now: float) -> float:
        self.note_fault("slow")
        self._liveness.is_live = True
        time = max(self._first_time + now - self._first_seen, self.latest)
        self._proposed_s = time - stamp
        return time

    def _follow_gateway(self, time: float, arrival: float, step_s: float) -> float:
        """A stream whose stamps are of no use goes by the gateway's clock, also when it is set."""
        was_by_stamp, self._was_by_stamp = self._was_by_stamp, False
        if was_by_stamp or not step_s or abs(time + step_s - arrival) > NEAR_S:
            return time
        self._first_time += step_s
        self._correction_s += step_s
        return self._step_to(time + step_s, time - self.latest)

    def _judge(
        self, stamp: float, arrival: float, passed_s: float, step_s: float, is_local: bool
    ) -> float:
        latest, liveness = self.latest, self._liveness
        proposed_s, self._proposed_s = self._proposed_s, None
        highest = math.inf
        if liveness.is_live or step_s:
            highest = self._now + passed_s + liveness.top + _leeway_s(stamp)
        elif passed_s >= _PAUSE_S and self._is_present:
            highest = arrival + _leeway_s(stamp)  # Both signs of a live stream are there.
        time = stamp + self._correction_s
        is_plain = proposed_s is None and self._correction_s == self._zone_s
        if is_plain and latest <= time <= highest and not (is_local and time > arrival + NEAR_S):
            return self._accept(time, passed_s)

        carried = self._carried(passed_s)
        right_s = self._right_correction(stamp, arrival, is_local)
        if abs(stamp + right_s - arrival) <= JITTER_S < abs(carried - arrival):
            self._zone_s = self._correction_s = right_s  # Two clocks agree on another time.
            self._was_by_stamp = True
            return self._step_to(stamp + right_s, passed_s)
        if time < latest and self._leaps.end_at(time):
            self.note_fault("ahead")
            liveness.forget_lead()
            return time
        slack_s = JITTER_S if liveness.is_live else max(LEAP_S, LEAP_FACTOR * self._pace.usual_s)
        corrections = (self._zone_s, self._correction_s, proposed_s)
        fitting = [
            one
            for one in corrections
            if one is not None and latest - slack_s <= stamp + one <= highest
        ]
        if fitting:
            if stamp < self._pace.stamp and is_plain:
                self.note_fault("back")
            self._correction_s = min(fitting, key=lambda one: abs(stamp + one - carried))
            time = self._accept(max(stamp + self._correction_s, latest), passed_s)
            if self._correction_s == self._zone_s:
                return time
            self._was_by_stamp = False
            return self._follow_gateway(time, arrival, step_s)
        return self._refuse(stamp, carried, arrival, proposed_s)

    def _accept(self, time: float, passed_s: float) -> float:
        self._was_by_stamp, self._racing = True, 0
        gap_s = time - self.latest
        if gap_s > LEAP_S + passed_s and not self._liveness.is_live:
            if time >= self._left_s and self._stamps <= 2 * LONGEST_STRAY:
                self._left_s = math.inf
                return self._step_to(time, passed_s)
            if self._is_present or (passed_s >= _PAUSE_S and not self._liveness.has_outrun):
                # It may yet prove live, so its first leap keeps its stamp but counts as no time.
                self._liveness.has_outrun = True
                return self._step_to(time, passed_s)
            if gap_s > LEAP_FACTOR * self._pace.usual_s:
                self._leaps.add(self.latest, time, self._stamps)
        return time

    def _refuse(
        self, stamp: float, carried: float, arrival: float, proposed_s: float | None
    ) -> float:
        time = stamp + self._zone_s
        is_ahead = stamp + self._correction_s > self.latest
        self.note_fault("ahead" if is_ahead else "back")
        is_further = is_ahead and (proposed_s is None or stamp + proposed_s > carried)
        self._racing = self._racing + 1 if is_further else 0
        is_racing = self._racing > LONGEST_STRAY and self._pace.usual_s < _HOUR_S
        if is_racing or (self._racing > 1 and not self._liveness.is_live):
            self._liveness.is_live = False  # A recording is being played after all.
            return self._accept(stamp + self._correction_s, 0.0)
        # So few stamps, which the gateway does not confirm, may themselves be the wrong ones.
        is_early = self._stamps <= LONGEST_STRAY and abs(carried - arrival) > NEAR_S
        if is_early and abs(time - carried) > _HOUR_S:
            self._left_s = math.inf if is_ahead else self.latest
            self._correction_s = self._zone_s
            return self._step_to(time, carried - self.latest if self._liveness.is_live else 0.0)
        self._proposed_s, self._was_by_stamp = carried - stamp, False
        return carried

    def _right_correction(self, stamp: float, arrival: float, is_local: bool) -> float:
        offset_s = zone_offset_s(stamp, arrival) if is_local else None
        return self._zone_s if offset_s is None else -offset_s

    def _step_to(self, time: float, gap_s: float) -> float:
        self.steps.append(ClockStep(self.latest, time, gap_s))
        self._leaps.clear()
        self._liveness.forget_lead()
        return time


def _leeway_s(stamp: float) -> float:
    """How far ahead a right stamp may be. One in whole minutes may have been rounded up."""
    return JITTER_S + 60.0 * (stamp % 60 == 0)


def zone_offset_s(stamp: float, arrival: float) -> float | None:
    """A local time that is whole quarter hours from its arrival shows its zone's offset."""
    offset_s = _ZONE_STEP_S * round((stamp - arrival) / _ZONE_STEP_S)
    is_zone = abs(offset_s) <= _FARTHEST_ZONE_S and abs(stamp - offset_s - arrival) <= JITTER_S
    return offset_s if is_zone else None
