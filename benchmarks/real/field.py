"""The installations that `auto` and its rivals watch: field recordings, and two simulated pumps."""

import tomllib
from dataclasses import dataclass

import numpy as np

from benchmarks.real.recordings import DATA, read
from benchmarks.real.signals import START_S

FIELD = DATA / "field"
HOUR_S, DAY_S = 3600, 86400


@dataclass(frozen=True)
class Site:
    """`values` is (readings, channels). The last three fields say where faults are added."""

    name: str
    channels: list[str]
    values: np.ndarray
    times: np.ndarray
    fit_days: float
    level: int | None = None
    machine: int | None = None
    followers: tuple[int, ...] = ()

    @property
    def fit_rows(self):
        return self.row_at(0, self.fit_days * DAY_S)

    @property
    def normal(self):
        return self.values[: self.fit_rows]

    @property
    def period_s(self):
        return float(np.median(np.diff(self.times[: self.fit_rows])))

    @property
    def outage_s(self):
        return max(30 * self.period_s, HOUR_S)

    @property
    def watched_days(self):
        """Outages are left out, as nobody can raise an alert in them."""
        waits = np.diff(self.times[self.fit_rows :])
        return waits[waits <= self.outage_s].sum() / DAY_S

    def row_at(self, row, later_s):
        return int(np.searchsorted(self.times, self.times[row] + later_s))


def load_sites(seed):
    rng = np.random.default_rng([4, seed])
    listing = tomllib.loads((FIELD / "recordings.toml").read_text(encoding="utf-8"))
    return [*(_recorded(*entry) for entry in listing.items()), _well_pump(rng), _booster_pump(rng)]


def _recorded(name, notes):
    sensors, times, _ = read(FIELD / f"{name}.csv", ",", "time")
    channels = list(sensors)
    level, machine, follower = (
        channels.index(notes[key]) if key in notes else None
        for key in ("faults_in", "machine", "follows_load")
    )
    followers = () if follower is None else (follower,)
    values = sensors.to_numpy(float)
    return Site(name, channels, values, times, notes["fit_days"], level, machine, followers)


def _well_pump(rng, period_s=20):
    """It refills a tank in about four minutes, and the tank empties faster by day."""
    times = START_S + period_s * np.arange(28 * DAY_S // period_s)
    current, row = np.zeros(len(times)), 0
    while row < len(times):
        demand = 1 - 0.3 * np.cos(2 * np.pi * times[row] / DAY_S)
        row += round(rng.gamma(20, 120) / demand / period_s)
        run = current[row : row + round(rng.normal(240, 15) / period_s)]
        run[:] = rng.normal(6.5, 0.08, len(run))
        row += len(run)
    return Site("well pump, simulated", ["current"], current.round(2)[:, None], times, 7, machine=0)


def _booster_pump(rng, period_s=120):
    """It glides between speeds that it holds for hours, and obeys the affinity laws."""
    times = START_S + period_s * np.arange(44 * DAY_S // period_s)
    holds = np.cumsum(HOUR_S * rng.uniform(1, 8, 1100))
    knots = START_S + np.column_stack([holds, holds + 600]).ravel()
    share = np.interp(times, knots, np.repeat(rng.uniform(0.55, 1, 1101), 2)[1:-1])
    columns = {
        "speed": rng.normal(2900 * share, 2),
        "flow": rng.normal(64 * share, 0.4),
        "head": rng.normal(48 * share**2, 0.3),
        "power": rng.normal(0.6 + 11 * share**3, 0.07),
    }
    values = np.column_stack(list(columns.values())).round(2)
    return Site("booster pump, simulated", list(columns), values, times, 14, followers=(1, 2, 3))
