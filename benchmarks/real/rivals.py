"""`auto`, three plain rules and river's ADWIN, behind one interface.

A watcher is set up from a site's fitting days alone. `watch` takes the next readings and gives
its notifications, each as a time and the channels named. `fork` copies it as it stands.
"""

from copy import copy, deepcopy

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.real.field import DAY_S, HOUR_S
from edge_agent.fitting import fit_bundle
from edge_agent.monitor import Monitor

CLEAR_FOR_S = 6 * HOUR_S  # An alarm stays open, and is not told again, until it is clear so long.
GROUPED_WITHIN_S = HOUR_S  # Alarms that open together, on any channels, are one false alert.
RANGE_MARGIN = 0.3
NORMAL_AFTER_S = 2 * DAY_S
OVERDUE = 1.5
RESIDUAL_MARGIN = 1.3
ADWIN_DELTAS = (2e-3, 1e-6, 1e-12)  # The first is river's default.


class Auto:
    def __init__(self, site):
        self._channels = site.channels
        self._bundle = fit_bundle(site.normal, site.channels, site.times[: site.fit_rows])
        self._monitor = Monitor(self._bundle)

    def watch(self, values, times):
        first = self._monitor.status()["readings"]
        return [
            (
                times[event["index"] - first],
                {self._channels.index(one["name"]) for one in event["channels"]},
            )
            for event in self._monitor.update(values, times)
            if event["event"] in ("change", "stuck") and event["severity"] != "info"
        ]

    def fork(self):
        twin = copy(self)
        twin._monitor = Monitor.resume(self._bundle, self._monitor.save())
        return twin

    @staticmethod
    def count(notifications):
        return len(notifications)


class Rival:
    """Folds a subclass's `alarming`, which is (readings, channels), as an alarm manager would."""

    def __init__(self, site):
        self._last_alarm_s = np.full(len(site.channels), -np.inf)

    def watch(self, values, times):
        opened = []
        for channel, alarming in enumerate(self.alarming(values, times).T):
            moments = np.r_[self._last_alarm_s[channel], times[alarming]]
            opened += [(at, {channel}) for at in moments[1:][np.diff(moments) > CLEAR_FOR_S]]
            self._last_alarm_s[channel] = moments[-1]
        return opened

    def fork(self):
        return deepcopy(self)

    @staticmethod
    def count(notifications):
        moments = sorted(at for at, _ in notifications)
        return np.count_nonzero(np.diff(moments, prepend=-np.inf) > GROUPED_WITHIN_S)


class _RunningMedian:
    """Of three readings, so that no rule alarms for one spike."""

    def __init__(self, first):
        self._earlier = np.array([first, first])

    def __call__(self, values):
        joined = np.concatenate([self._earlier, values])
        self._earlier = joined[-2:]
        return np.median(sliding_window_view(joined, 3, axis=0), axis=-1)


class FixedLimit(Rival):
    """Each channel must stay in its recorded range, widened at both ends."""

    def __init__(self, site):
        super().__init__(site)
        self._smoothed = _RunningMedian(site.normal[0])
        normal = self._smoothed(site.normal)
        margin = RANGE_MARGIN * np.ptp(normal, axis=0)
        self._low, self._high = normal.min(axis=0) - margin, normal.max(axis=0) + margin

    def alarming(self, values, times):
        smooth = self._smoothed(values)
        return (smooth < self._low) | (smooth > self._high)


class WideningLimit(Rival):
    """As `FixedLimit`, but all that is two days old counts as recorded, so it follows seasons."""

    def __init__(self, site):
        super().__init__(site)
        self._smoothed = _RunningMedian(site.normal[0])
        normal = self._smoothed(site.normal)
        self._times = np.array([-np.inf])
        self._lows, self._highs = normal.min(axis=0)[None], normal.max(axis=0)[None]

    def alarming(self, values, times):
        smooth, known = self._smoothed(values), np.r_[self._times, times]
        lows = np.minimum.accumulate(np.concatenate([self._lows, smooth]))
        highs = np.maximum.accumulate(np.concatenate([self._highs, smooth]))
        old = np.searchsorted(known, times - NORMAL_AFTER_S, side="right") - 1
        self._times, self._lows, self._highs = known[old[-1] :], lows[old[-1] :], highs[old[-1] :]
        margin = RANGE_MARGIN * (highs[old] - lows[old])
        return (smooth < lows[old] - margin) | (smooth > highs[old] + margin)


def switching_level(column):
    """Halfway between a machine's usual reading when off and when on."""
    is_on = column > column.mean()
    return (np.median(column[is_on]) + np.median(column[~is_on])) / 2


class TooLong(Rival):
    """A machine must not stay off, or on, much longer than it ever did. An outage resets it."""

    def __init__(self, site):
        super().__init__(site)
        self._channel, self._outage_s = site.machine, site.outage_s
        self._level = switching_level(site.normal[:, site.machine])
        self._was_on, self._last_s, self._since_s = False, -np.inf, -np.inf
        is_on, ages = self._ages(site.normal, site.times[: site.fit_rows])
        self._longest = OVERDUE * ages[~is_on].max(), OVERDUE * ages[is_on].max()

    def _ages(self, values, times):
        is_on = values[:, self._channel] > self._level
        begins = np.diff(is_on, prepend=self._was_on)
        begins |= np.diff(times, prepend=self._last_s) > self._outage_s
        since = np.maximum.accumulate(np.where(begins, times, self._since_s))
        self._was_on, self._last_s, self._since_s = is_on[-1], times[-1], since[-1]
        return is_on, times - since

    def alarming(self, values, times):
        is_on, ages = self._ages(values, times)
        alarming = np.zeros(values.shape, bool)
        alarming[:, self._channel] = ages > np.where(is_on, self._longest[1], self._longest[0])
        return alarming


class LoadLine(Rival):
    """Each follower must stay near a straight line in the other channel that predicts it best."""

    def __init__(self, site):
        super().__init__(site)
        normal, self._followers = site.normal, list(site.followers)
        likeness = np.abs(np.corrcoef(normal.T))[self._followers]
        likeness[:, self._followers] = 0
        self._loads = likeness.argmax(axis=1)
        pairs = zip(self._loads, self._followers, strict=True)
        lines = [np.polyfit(normal[:, load], normal[:, follower], 1) for load, follower in pairs]
        self._slopes, self._offsets = np.transpose(lines)
        self._smoothed = _RunningMedian(np.zeros(len(lines)))
        self._furthest = RESIDUAL_MARGIN * self._distances(normal).max(axis=0)

    def _distances(self, values):
        expected = self._slopes * values[:, self._loads] + self._offsets
        return np.abs(self._smoothed(values[:, self._followers] - expected))

    def alarming(self, values, times):
        alarming = np.zeros(values.shape, bool)
        alarming[:, self._followers] = self._distances(values) > self._furthest
        return alarming


class Adwin(Rival):
    """One for each channel, with the largest delta that is quiet in the fitting days, if any is.

    Its bound assumes values from 0 to 1, so they are scaled by their recorded range.
    """

    def __init__(self, site):
        from river.drift import ADWIN  # Only these tables need river.

        super().__init__(site)
        self._low, self._span = site.normal.min(axis=0), np.ptp(site.normal, axis=0)
        # By default it tests every 32 readings, which would make it late on a slow sensor.
        clock = int(np.clip(600 / site.period_s, 1, 32))
        self._detectors = []
        for column in self._scaled(site.normal):
            for delta in ADWIN_DELTAS:
                detector = ADWIN(delta=delta, clock=clock)
                if not any(self._drifts(detector, column)):
                    break
            self._detectors.append(detector)

    def _scaled(self, values):
        return ((values - self._low) / np.where(self._span, self._span, 1)).T.tolist()

    @staticmethod
    def _drifts(detector, column):
        drifts = []
        for value in column:
            detector.update(value)
            drifts.append(detector.drift_detected)
        return drifts

    def alarming(self, values, times):
        return np.transpose(list(map(self._drifts, self._detectors, self._scaled(values))))


RULES = {
    "widening limit": WideningLimit,
    "off or on too long": TooLong,
    "line against load": LoadLine,
}
WATCHERS = {"auto": Auto, "fixed limit": FixedLimit, **RULES, "ADWIN": Adwin}


def watchers_for(site):
    """A rule is set up only where an engineer would: at a machine, or where there is a load."""
    unsuited = {TooLong: site.machine is None, LoadLine: not site.followers}
    return {name: kind(site) for name, kind in WATCHERS.items() if not unsuited.get(kind)}
