"""The fixtures can fail. Each edit of a released file stands for code that misreads that part."""

import hashlib

import msgpack
import numpy as np
import pytest

from edge_agent import InputError
from tests.support.released import FIXTURES
from tests.support.released.monitor_cases import CASES
from tests.support.released.monitors import Stored


def sealed(content):
    """Version 1's envelope is written out here, as it must never change."""
    content = {key: value for key, value in content.items() if key != "checksum"}
    return {**content, "checksum": hashlib.sha256(msgpack.packb(content)).hexdigest()}


def edited(name, path, edit):
    """`edit` gives a key's new value from its old one. With None, the key is dropped."""
    stored = Stored.read(FIXTURES / "v1" / name)
    files = {"bundle": msgpack.unpackb(stored.bundle), "state": msgpack.unpackb(stored.state)}
    *parents, key = path.split(".")
    parent = files
    for step in parents:
        parent = parent[step]
    if edit:
        parent[key] = edit(parent[key])
    else:
        del parent[key]
    bundle = sealed(files["bundle"])
    state = sealed({**files["state"], "bundle_checksum": bundle["checksum"]})
    return Stored(msgpack.packb(bundle), msgpack.packb(state), stored.record)


def of_array(change):
    def edit(array):
        values = change(np.frombuffer(array["data"], array["type"]))
        return {**array, "data": values.astype(array["type"]).tobytes()}

    return edit


def test_an_edit_that_changes_nothing_passes():
    stored = edited("auto-daily", "bundle.model.baseline.daily", of_array(np.positive))
    stored.assert_as_released(CASES["auto-daily"])


MISREADINGS = [
    ("auto-daily", "bundle.model.baseline.daily", of_array(np.negative)),
    ("auto-daily", "bundle.timezone", lambda zone: "UTC"),
    ("auto-weekly", "bundle.model.baseline.weekly", of_array(np.negative)),
    ("auto-regimes", "bundle.model.baseline.telling", of_array(np.zeros_like)),
    ("auto-wandering", "bundle.model.texture.memory", of_array(np.zeros_like)),
    ("auto-gaps", "bundle.missing", lambda sentinels: []),
    ("auto-gaps", "bundle.habits.absences", of_array(np.zeros_like)),
    ("auto-correlated", "state.detector_state.tracker.averages", of_array(np.zeros_like)),
    # This is how far a floor of 0.5 in place of 0.25 would move the anchor of a spread.
    ("auto-spread-anchor", "state.detector_state.anchor", of_array(lambda anchor: anchor - 0.18)),
    ("auto-relearning", "state.memory.learning.refit_at", lambda index: index + 1),
    ("auto-relearned", "state.model", lambda model: None),
    ("hotelling-relearned", "state.model", lambda model: None),
    ("auto-stuck", "state.health.last", of_array(np.zeros_like)),
    ("auto-silent-channel", "state.memory.troubles", lambda old: [{**old[0], "channel": 0}]),
]


@pytest.mark.parametrize(
    ("name", "path", "edit"), MISREADINGS, ids=[f"{name}-{path}" for name, path, _ in MISREADINGS]
)
def test_a_misread_value_fails_a_fixture(name, path, edit):
    stored = edited(name, path, edit)
    with pytest.raises(AssertionError, match="the release gave"):
        stored.assert_as_released(CASES[name])


@pytest.mark.parametrize(("key", "fault"), [("repeats", "stuck"), ("absences", "silent")])
def test_a_run_that_is_no_fault_yet_goes_on_counting(key, fault):
    """The length of a run no longer matters once it is a fault, so no fixture depends on it."""
    stored = edited("auto-daily", f"state.health.{key}", of_array(lambda old: old + np.r_[25, 0]))
    last = np.frombuffer(msgpack.unpackb(stored.state)["health"]["last"]["data"])
    values = last + np.outer(np.arange(1, 6), [0 if fault == "stuck" else np.nan, 0.1])
    assert fault in [event["event"] for event in stored.resume().update(values)]


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("auto-relearning", "learning"),
        ("auto-relearning", "learning.onset"),
        ("auto-relearning", "learning.refit_at"),
        ("auto-relearning", "learning.alert_id"),
        ("hotelling-relearning", "learning"),
        ("hotelling-relearning", "learning.alert_id"),
        ("auto-relearning", "learning.watching"),
        ("auto-withheld", "learning.withheld"),
        ("hotelling-withheld", "learning.withheld"),
        ("auto-accepted-while-relearning", "learning.accepted"),
        ("auto-accepted", "accepted"),
        ("hotelling-accepted", "accepted"),
        ("auto-relearned", "earlier_normal"),
        ("auto-relearned", "changes"),
        ("auto-relearned", "relearnings"),
        ("auto-stuck", "troubles"),
        ("auto-silent", "troubles"),
    ],
)
def test_a_dropped_key_fails_a_fixture(name, key):
    stored = edited(name, f"state.memory.{key}", None)
    with pytest.raises((AssertionError, InputError)):
        stored.assert_as_released(CASES[name])
