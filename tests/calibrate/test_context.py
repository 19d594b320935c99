"""`fit --context` and `--min-change`, and what the laptop tool then says."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.support import pump

NAMES = ("flow, l/s", "p=2", "set point")


def test_they_reach_the_bundle_and_are_shown(run, write):
    values = pump.readings((3000, 0), (300, 1))
    values[3000:, 2] += 10
    write(values)
    fit = "fit", "pump.csv", "-o", "p.bundle", "--rows", ":3000"
    both = "--context", "temperature", "--min-change", "flow=20"
    for flags, is_quiet in ((both[:2], False), (both[2:], False), (both, True)):
        assert run(*fit, *flags).status == 0
        assert ("No alert" in run("backtest", "p.bundle", "pump.csv").out) == is_quiet
    shown = [line.split() for line in run("show", "p.bundle").out.splitlines()]
    assert ["context", "temperature"] in shown and ["min", "change", "flow=20"] in shown


def test_names_may_hold_spaces_commas_and_equal_signs(run, write):
    write(pump.readings((500, 0)), channels=[f'"{name}"' for name in NAMES])
    flags = "--context", "set point", "--min-change", "flow, l/s = 2", "--min-change", "p=2=0.1"
    assert run("fit", "pump.csv", "-o", "p.bundle", *flags).status == 0
    facts = json.loads(run("show", "p.bundle", "--json").out)
    assert (facts["context"], facts["min_change"]) == (["set point"], {"flow, l/s": 2, "p=2": 0.1})


def test_neither_makes_a_channel_blind_or_a_bundle_unready(run, write):
    values = pump.readings((3000, 0))
    values[1500:, 2] += 10
    write(values, period_s=600)
    fit = "fit", "pump.csv", "-o", "p.bundle", "--report", "p.html"
    assert "holds a change" in run(*fit).err
    fitted = run(*fit, "--context", "temperature", "--min-change", "flow=20")
    page = Path("p.html").read_text()
    assert "Ready to deploy" in page and "flow=20" in page
    for text in (fitted.out, fitted.err, page):
        assert "blind" not in text and "none was caught" not in text and "not known" not in text


@pytest.mark.parametrize(
    ("flag", "value", "message"),
    [
        ("--context", "temprature", "did you mean 'temperature'?"),
        ("--context", "flow,pressure,temperature", "every channel is context"),
        ("--min-change", "Flow=1", "did you mean 'flow'?"),
        *(("--min-change", one, "'temperature=0.5'") for one in ("flow", "flow=-1", "flow=nan")),
    ],
)
def test_a_bad_one_is_refused(flag, value, message, run, write):
    write(pump.readings((200, 0)))
    refused = run("fit", "pump.csv", "-o", "p.bundle", flag, value)
    assert refused.status == 2 and message in refused.err and not Path("p.bundle").exists()


def test_a_folder_is_fitted_again_when_they_change(run, write):
    Path("site").mkdir()
    write(np.random.default_rng(0).normal(size=(500, 3)), "site/p.csv")
    for flags, expected in (
        ((), ([], {})),
        (("--context", "flow"), (["flow"], {})),
        (("--context", "flow", "--min-change", "pressure=1"), (["flow"], {"pressure": 1})),
    ):
        assert run("fit", "site", "-o", "out", *flags).status == 0
        facts = json.loads(run("show", "out/p.bundle", "--json").out)
        assert (facts["context"], facts["min_change"]) == expected
