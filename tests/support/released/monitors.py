"""A Monitor's fixture is NAME.bundle, NAME.state, and NAME.json with what followed from them."""

import json
import warnings
from dataclasses import dataclass

from edge_agent import Bundle, Monitor
from tests.support.released import differences, outcomes
from tests.support.released.signals import Readings

_NAMES = {"gateway": "gw", "stream": "pump"}
_ENDINGS = (".bundle", ".state", ".json")


def fit(recording, **options):
    import calibrate  # A gateway can open the fixtures without the laptop's libraries.

    columns = {"time": recording.times, "c0": recording.values[:, 0], "c1": recording.values[:, 1]}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return calibrate.fit(columns, false_alarms="1/1000000", **options)


def _follow(monitor, steps):
    events = []
    for step in steps:
        if isinstance(step, Readings):
            events += monitor.update(step.values, step.times)
        else:
            events += getattr(monitor, step[0])(*step[1:]) or []
    return events


@dataclass(frozen=True)
class Stored:
    bundle: bytes
    state: bytes
    record: dict

    @classmethod
    def read(cls, stem):
        bundle, state, record = (stem.with_suffix(end).read_bytes() for end in _ENDINGS)
        return cls(bundle, state, differences.applied(stem, json.loads(record)))

    def resume(self):
        return Monitor.resume(Bundle.from_bytes(self.bundle), self.state, **_NAMES)

    def play(self, case):
        """The outcome of each future, and of opening the state with nothing to follow."""
        played = {}
        for name, steps in {"nothing": [], **case.futures}.items():
            played[f"state, {name}"] = self._outcome(self.resume(), steps)
        for name, steps in case.fresh.items():
            monitor = Monitor(Bundle.from_bytes(self.bundle), **_NAMES)
            played[f"bundle, {name}"] = self._outcome(monitor, steps)
        return played

    def assert_as_released(self, case):
        played = self.play(case)
        for name, released in self.record["outcomes"].items():
            outcomes.assert_alike(played[name], released, case.slack)

    def _outcome(self, monitor, steps):
        events = _follow(monitor, steps)
        status = outcomes.only(outcomes.STATUS, monitor.status())
        return outcomes.outcome(events, status, self.record["past"])


def write(case, stem):
    """Files that are already there are kept, and get the record that they lack."""
    bundle_path, state_path, record_path = map(stem.with_suffix, _ENDINGS)
    stem.parent.mkdir(parents=True, exist_ok=True)
    if record_path.exists():
        return
    if not bundle_path.exists():
        bundle_path.write_bytes(fit(case.recording, **case.fit).to_bytes())
    past = []
    if not state_path.exists():
        monitor = Monitor(Bundle.from_bytes(bundle_path.read_bytes()), **_NAMES)
        past = _follow(monitor, case.past)
        state_path.write_bytes(monitor.save())
    stored = Stored(bundle_path.read_bytes(), state_path.read_bytes(), {"past": past})
    outcomes.write_new(record_path, {"past": past, "outcomes": stored.play(case)})
