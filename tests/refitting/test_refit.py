"""What a refit learns from a stream's kept readings, and what it leaves out."""

from dataclasses import replace

import numpy as np
import pytest

from edge_agent.detectors.explain import Moved
from edge_agent.errors import InputError
from edge_agent.fitting import fit_bundle
from edge_agent.monitor.incident import Moment
from edge_agent.monitor.labels import Label
from edge_agent.refitting.refit import Readings, RefitOptions, refit_bundle

DAY = 288
TIMES = 1.772e9 + 300.0 * np.arange(14 * DAY)
NOISE = np.random.default_rng(0).normal(20, 1, (len(TIMES), 2))
NAMES = ["a", "b"]


def first_bundle(values=NOISE, **options):
    return fit_bundle(values[: 4 * DAY], NAMES, TIMES[: 4 * DAY], **options)


def refitted(values, *labels, previous=None, first_days_end_s=0.0):
    readings = Readings(values, TIMES, np.arange(len(TIMES)))
    options = RefitOptions(None, 500, first_days_end_s)
    return refit_bundle(previous or first_bundle(), readings, labels, options)


def fault(start, end, channels=("a",), topic="change"):
    """The readings between these two, with 15 added to `a`, and their label."""
    values = NOISE.copy()
    values[start:end, 0] += 15
    moments = Moment(start, TIMES[start]), end and Moment(end, TIMES[end])
    return values, Label(f"at {start}", topic, "", channels, *moments)


def highest(bundle):
    return bundle.model.describe()["normal_range"][0][1]


def test_steady_channels_get_the_thresholds_that_fit_gives():
    bundles = refitted(NOISE), fit_bundle(NOISE, NAMES, TIMES)
    own, laptops = (one.model.describe() | {"excursions": None} for one in bundles)
    assert own == laptops


def test_a_drift_that_has_raised_no_alarm_is_left_out():
    drift = np.maximum(np.arange(len(TIMES)) / DAY - 4, 0)[:, None] / 10
    contrasts = refitted(NOISE + drift).model.families[-1]
    assert contrasts.baseline.centres[:, 0] == pytest.approx(20, abs=0.08)


@pytest.mark.parametrize("end", [2200, None], ids=["ended", "open"])
def test_a_labelled_fault_is_left_out_of_its_own_channel_and_is_no_dropout(end):
    values, label = fault(2000, end)
    values[2100:2110, 1] += 3
    bundle = refitted(values, label)
    assert highest(bundle) < 23 and bundle.normal.mean[0] == pytest.approx(20, abs=0.08)
    assert bundle.model.describe()["normal_range"][1][1] > 22.5
    assert bundle.origin.rows == len(TIMES) and bundle.run_lengths.absences.tolist() == [0, 0]


def test_the_readings_just_before_an_onset_are_left_out_too():
    values, label = fault(2000, 2200)
    assert highest(refitted(values, replace(label, start=Moment(2005, TIMES[2005])))) < 23


@pytest.mark.parametrize("author", ["accept", "false-alarm"])
def test_what_a_person_called_normal_is_learned(author):
    values, label = fault(2000, 2200)
    assert highest(refitted(values, replace(label, is_normal=True, author=author))) > 34


@pytest.mark.parametrize(
    ("topic", "first_days", "is_learned"),
    [("change", 14, True), ("change", 5, False), ("change", 0, False), ("limit", 14, False)],
)
def test_only_a_change_that_recurs_in_the_first_days_is_normal(topic, first_days, is_learned):
    (first, one), (second, other) = fault(1200, 1300, topic=topic), fault(2000, 2100, topic=topic)
    end_s = TIMES[0] + first_days * 86400
    bundle = refitted(np.maximum(first, second), one, other, first_days_end_s=end_s)
    assert (highest(bundle) > 34) == is_learned


def test_the_previous_range_is_kept_though_the_kept_readings_are_of_another_season():
    summer = NOISE.copy()
    summer[500:520, 0] += 6
    previous = first_bundle(summer)
    assert highest(refitted(NOISE, previous=previous)) == highest(previous) > 25


def test_the_users_settings_are_kept():
    previous = first_bundle(context=["b"], min_change={"a": 9}, limits=["a>40"])
    bundle = refitted(NOISE, previous=previous)
    assert (bundle.context, bundle.min_change[0], bundle.limits) == (("b",), 9, previous.limits)
    (_, high), of_context = bundle.model.describe()["alarm_outside"]
    assert high == pytest.approx(highest(bundle) + 9) and of_context is None


def test_too_few_normal_readings_are_refused():
    with pytest.raises(InputError, match="only 12 of its kept readings are"):
        refitted(*fault(20, None, ("a", "b")))


def test_a_channel_that_is_dead_or_faulty_throughout_keeps_its_range_and_blocks_no_refit():
    dead = NOISE.copy()
    dead[:, 0] = np.nan
    for bundle in refitted(dead), refitted(*fault(20, None)):
        assert highest(bundle) == highest(first_bundle()) and bundle.origin.rows == len(TIMES)


def test_a_rise_and_a_fall_in_the_first_days_are_no_habit():
    (values, one), (_, other) = fault(1200, 1300), fault(2000, 2100)
    values[2000:2100, 0] -= 15
    one.changes, other.changes = (Moved(0, "level", 20, 35),), (Moved(0, "level", 20, 5),)
    assert highest(refitted(values, one, other, first_days_end_s=TIMES[-1])) < 23
