"""`context` and `min_change` hold in the C."""

from dataclasses import replace

import numpy as np
import pytest

from edge_agent.formats.bundle import ENDLESS_RUN
from edge_agent.limits import parse_limits
from tests.support.streams import fit

RECORDED = 3000
EXPORTED = pytest.mark.parametrize("detector", ["auto", "lsdd-inc", "ici"])


@pytest.fixture
def values():
    return np.random.default_rng(0).normal(size=(15_000, 2))


@pytest.fixture
def findings(compiler):
    def findings(values, limits=(), **options):
        bundle = fit(values[:RECORDED], every=10**8, **options)
        found = compiler.build(replace(bundle, limits=parse_limits(limits))).run(values[RECORDED:])
        return [one | {"index": one["index"] + RECORDED} for one in found]

    return findings


@EXPORTED
def test_a_context_channel_gives_no_finding_but_its_limit(findings, values, detector):
    values[4000:5000, 1] += 50
    values[6000:7000, 1] *= 20
    values[8000:9000, 1] = 0.25
    values[10_000:11_000, 1] = -1e29 * (2 + values[10_000:11_000, 1] / 10)
    values[14_000:, 0] += 6
    assert {"stuck", "level"} <= {one["kind"] for one in findings(values, detector=detector)}
    *limits, step = findings(values, ["c1>45"], detector=detector, context=["c1"])
    assert (step["kind"], step["channel"]) == ("level", 0) and step["index"] >= 14_000
    assert {(one["kind"], one["channel"]) for one in limits} == {("limit", 1)}


@EXPORTED
def test_a_fault_is_reported_though_context_moves_further_with_it(findings, values, detector):
    values[5000:] += [5, 40]
    (found,) = findings(values, detector=detector, context=["c1"])
    assert (found["kind"], found["channel"]) == ("level", 0) and 5000 <= found["index"] < 5400


@EXPORTED
@pytest.mark.parametrize("change", ["step", "spread"])
def test_a_move_below_min_change_is_no_finding(findings, values, detector, change):
    values[5000:, 0] = values[5000:, 0] + 2 if change == "step" else 2 * values[5000:, 0] + 0.5
    assert findings(values, detector=detector)
    assert not findings(values, detector=detector, min_change={"c0": 3.5})


@EXPORTED
@pytest.mark.parametrize("change", ["step", "small steps", "spread"])
def test_a_move_above_min_change_is_reported(findings, values, detector, change):
    if change == "spread":
        values[5000:, 0] = 12 * values[5000:, 0] + 2
    else:
        for start in [5000] * 3 if change == "step" else [5000, 7000, 9000]:
            values[start:, 0] += 1.5
    found = findings(values, detector=detector, min_change={"c0": 3.8})
    assert found and all(one["channel"] == 0 for one in found)
    assert all(abs(one["after"] - one["before"]) >= 3.8 for one in found)
    assert 0 <= found[0]["index"] - (9000 if change == "small steps" else 5000) < 700


@EXPORTED
def test_by_default_a_move_that_no_instrument_could_mean_is_no_finding(findings, values, detector):
    values[:, 1] = np.repeat([79.0376, 79.0377, 80], 5000)
    values[7000:, 0] += 6
    found = findings(values, detector=detector)
    assert [(one["channel"], one["index"] // 1000) for one in found] == [(0, 7), (1, 10)]


def test_an_interpolated_channel_is_never_stuck(compiler, values):
    rows = np.arange(len(values))
    values[:, 1] = np.interp(rows, rows[::50], values[::50, 1])
    values[5000:] = values[4999]
    bundle = fit(values[:RECORDED])
    assert bundle.run_lengths.repeats[1] == ENDLESS_RUN
    found = compiler.build(bundle).run(values[RECORDED:])
    assert [one["channel"] for one in found if one["kind"] == "stuck"] == [0]
