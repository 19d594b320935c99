"""A fault teaches nothing: however many went unanswered, the next one is told."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from edge_agent.fitting import fit_bundle
from edge_agent.monitor import Monitor
from edge_agent.monitor.answers import answer
from edge_agent.parsing.stream.intake import Block
from tests.support import pump
from tests.support.gateway_streams import new_stream, restarted, work_off
from tests.support.site import names, told
from tests.support.streams import autoregressive, only

PERIOD_S = 600
HOUR = 3600 // PERIOD_S
DAY = 24 * HOUR
FIRST_WEEKS = 15 * DAY
CHANNELS = ("steady", "daily", "wandering")

pytestmark = pytest.mark.usefixtures("fits_in_this_process")


def healthy(rng, count):
    day = 2 * np.sin(2 * np.pi * np.arange(count) / DAY)
    wanders = [0.02 * autoregressive(rng, count, 0.98), 0.2 * autoregressive(rng, count, 0.98)]
    return (
        20 + rng.normal(0, 0.1, (count, 3)) + np.c_[np.zeros(count), day + wanders[0], wanders[1]]
    )


class Laptop:
    """A Monitor with a bundle fitted to the first weeks."""

    def __init__(self, values):
        self.count = len(values)
        self.bundle = fit_bundle(values, CHANNELS, self.times(0, self.count))
        self.monitor = Monitor(self.bundle)

    def times(self, first, count):
        return pump.START_S + PERIOD_S * (first + np.arange(count, dtype=float))

    def feed(self, values):
        events = self.monitor.update(values, self.times(self.count, len(values)))
        self.count += len(values)
        self.monitor = Monitor.resume(self.bundle, self.monitor.save())
        return events


class SelfTaught(Laptop):
    """A gateway's stream that has no bundle, and refits itself."""

    def __init__(self, values):
        self.count, self.stream = 0, new_stream(bundle=False, refit=True)
        self.stream.reader.restart(CHANNELS, None)
        self.feed(values)

    @property
    def bundle(self):
        return self.stream.bundle

    def feed(self, values):
        self.stream.backlog.add(Block(values, self.times(self.count, len(values))))
        self.count += len(values)
        events = self.stream.let_out(work_off(self.stream))
        assert not self.stream.failures.count
        self.stream.recorder.flush()
        self.stream = restarted(self.stream, bundle=False, refit=True)
        return events


# A channel, a size in widths of its range, hours to build up, hours in all, and healthy days after.
FAULTS = st.tuples(
    st.integers(0, 2),
    st.floats(2.5, 30) | st.floats(-30, -2.5),
    st.integers(0, 2),
    st.integers(4, 72),
    st.integers(1, 6),
)


@pytest.mark.parametrize("kind", [Laptop, SelfTaught])
@given(st.integers(0, 2**32 - 1), st.lists(FAULTS, min_size=3, max_size=6))
@settings(max_examples=10, phases=[Phase.generate])
def test_after_any_gross_faults_that_ended_unanswered_the_next_is_told(kind, seed, faults):
    # The first comes once more, after a rest that is long enough for a refit.
    faults = [*faults[:-1], (*faults[-1][:-1], 17), faults[0]]
    values = healthy(np.random.default_rng(seed), FIRST_WEEKS + (len(faults) * 9 + 17) * DAY)
    watcher, widths = kind(values[:FIRST_WEEKS]), np.ptp(values[:FIRST_WEEKS], axis=0)
    first_bundle = watcher.bundle.checksum
    for channel, size, rise, hours, days in faults:
        faulty = values[watcher.count :][: hours * HOUR].copy()
        share = np.minimum((1 + np.arange(len(faulty))) / (1 + rise * HOUR), 1)
        faulty[:, channel] += size * widths[channel] * share
        first, rest = faulty[: 4 * HOUR], faulty[4 * HOUR :]
        assert any(CHANNELS[channel] in names(event) for event in told(watcher.feed(first)))
        watcher.feed(np.vstack([rest, values[watcher.count + len(rest) :][: days * DAY]]))
    assert (watcher.bundle.checksum != first_bundle) == (kind is SelfTaught)


@pytest.mark.parametrize("seed", range(3))
def test_a_self_taught_stream_tells_a_fault_of_one_range_again_after_its_refits(seed):
    values = healthy(np.random.default_rng(seed), 41 * DAY)
    for day in 20, 40:
        values[day * DAY :][: 6 * HOUR, 1] += 4
    events = told(SelfTaught(values[:FIRST_WEEKS]).feed(values[FIRST_WEEKS:]))
    found = [event for event in events if names(event)[0] == "daily"]
    assert [event["index"] // DAY for event in found] == [20, 40]
    assert "the second time in 20 days" in found[1]["message"]


def test_relearn_forgets_the_old_range():
    values = healthy(np.random.default_rng(0), 82 * DAY)
    values[20 * DAY :, 2] -= 16
    values[81 * DAY :, 2] += 8
    watcher = SelfTaught(values[: 21 * DAY])
    answer(watcher.stream.watches, "relearn", None)
    watcher.feed(values[21 * DAY : 81 * DAY])
    assert names(told(watcher.feed(values[81 * DAY :]))[0])[0] == "wandering"


def test_a_freezer_that_dies_is_one_critical_incident_and_is_never_called_normal():
    rng, at = np.random.default_rng(0), np.arange(22 * DAY)
    freezer = -18 + 1.5 * np.sin(at) + rng.normal(0, 0.1, len(at))
    dead = at[16 * DAY :] - 16 * DAY
    freezer[16 * DAY :] = 22 - 40 * np.exp(-dead / (12 * HOUR)) + rng.normal(0, 0.03, len(dead))
    values = healthy(rng, len(at))
    values[:, 0] = freezer.round(1)
    watcher = Laptop(values[: 16 * DAY])
    events = [event for event in told(watcher.feed(values[16 * DAY :])) if "steady" in names(event)]
    assert len(events) <= 3 and not only("stuck", events) and events[-1]["severity"] == "critical"
    incident = watcher.monitor.status()["incidents"][0]
    assert -21 < incident["channels"][0]["normal"] < -15
