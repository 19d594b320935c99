"""`auto` on faults that really happened or were induced, with their owners' labels.

Nobody answers an alert, so each fault meets a Monitor that has lived through the earlier ones.
"""

import json
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from benchmarks.real.field import DAY_S
from benchmarks.real.recordings import DATA, read
from edge_agent.fitting import fit_bundle
from edge_agent.monitor import Monitor

LABELLED = DATA.parent / "real-faults" / "labelled"


@dataclass(frozen=True)
class Case:
    """A fault has the rows `first`, `deadline` and `last`. `unknown` spans have no label."""

    name: str
    channels: list[str]
    values: np.ndarray
    times: np.ndarray
    fitted: int
    faults: list[dict]
    unknown: list[list[int]]
    context: list[str]

    def fit(self):
        rows = slice(self.fitted)
        return fit_bundle(self.values[rows], self.channels, self.times[rows], context=self.context)

    def healthy(self):
        healthy = np.arange(len(self.times)) >= self.fitted
        for first, last in [*self.unknown, *((one["first"], one["last"]) for one in self.faults)]:
            healthy[first : last + 1] = False
        return healthy


@dataclass
class Tally:
    """`notifications` are those that came while a fault lasted."""

    faults: int = 0
    told: int = 0
    notifications: int = 0
    false_alerts: int = 0
    healthy_days: float = 0.0

    def add(self, case, rows):
        """`rows` are those at which a person was told."""
        healthy = case.healthy()
        for fault in case.faults:
            self.faults += 1
            self.told += any(fault["first"] <= row <= fault["deadline"] for row in rows)
            self.notifications += sum(fault["first"] <= row <= fault["last"] for row in rows)
        self.false_alerts += int(healthy[rows].sum())
        self.healthy_days += healthy.sum() * np.median(np.diff(case.times)) / DAY_S


def load_cases():
    cases = []
    for name, notes in json.loads((LABELLED / "manifest.json").read_bytes()).items():
        sensors, times, _ = read(LABELLED / f"{name}.csv.gz", ",", "time")
        cases.append(Case(name, list(sensors), sensors.to_numpy(float), times, **notes))
    return cases


def alerts(bundle, values, times, first):
    """The changes and stuck sensors that a person is told of, from the row `first` on."""
    events = Monitor(bundle, first_index=first).update(values[first:], times[first:])
    return [e for e in events if e["event"] in ("change", "stuck") and e["severity"] != "info"]


def told_rows(case, bundle):
    return [event["index"] for event in alerts(bundle, case.values, case.times, case.fitted)]


def labelled_table():
    yield (
        "recordings",
        "faults",
        "caught",
        "alerts in faults",
        "false alerts",
        "healthy days",
    )
    tallies, whole = defaultdict(Tally), Tally()
    for case in load_cases():
        rows = told_rows(case, case.fit())
        tallies[case.name.split("/")[0]].add(case, rows)
        whole.add(case, rows)
    for name, one in (*tallies.items(), ("all", whole)):
        yield (
            name,
            one.faults,
            one.told,
            one.notifications,
            one.false_alerts,
            f"{one.healthy_days:.1f}",
        )
