from dataclasses import fields
from typing import get_type_hints

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.detectors import model_class
from edge_agent.detectors.papers.lsdd_inc import IncSettings
from edge_agent.errors import InputError
from edge_agent.formats import codec
from tests.support.detectors import PAPERS, alarms, fit, no_times


def test_each_kind_of_value_is_read():
    texts = {"window": "1e3", "level": " 0.05", "standardise": "No", "threshold": "theorem"}
    expected = IncSettings(window=1000, level=0.05, standardise=False, threshold="theorem")
    assert IncSettings.parse(texts) == expected


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("centers", "10", "did you mean 'centres'"),
        ("zzz", "1", "it has relearn, prewhiten, window"),
        ("window", "2.5", "window must be a whole number from 5 to 20000, not '2.5'"),
        ("window", "inf", "whole number"),
        ("level", "nan", "level must be a number from"),
        ("standardise", "maybe", "true or false"),
        ("threshold", "3", "bootstrap or theorem"),
    ],
)
def test_a_bad_setting_is_named(key, text, message):
    with pytest.raises(InputError, match=message):
        IncSettings.parse({key: text})


@given(
    st.sampled_from([field.name for field in fields(IncSettings)]),
    st.text() | st.floats().map(str) | st.integers().map(str),
)
def test_whatever_is_accepted_can_be_stored(key, text):
    try:
        parsed = IncSettings.parse({key: text})
    except InputError:
        return
    assert codec.decode(IncSettings, codec.encode(parsed), 1) == parsed


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", PAPERS)
def test_a_setting_at_either_limit_is_refused_or_fits_runs_and_relearns(name):
    values = np.random.default_rng(0).normal(size=(200, 2))
    quick = {"window": 12, "permutations": 50} if name == "ede" else {}
    for field in fields(get_type_hints(model_class(name))["settings"]):
        for limit in field.metadata.values():
            try:
                model = fit(name, values, **quick | {field.name: limit})
            except InputError:
                continue
            model = codec.decode(type(model), codec.encode(model), 2)
            alarms(model, values + 1)
            flat = np.ones((model.relearn_size, 2))
            relearned = model.start().relearn(flat, no_times(flat), 0).model
            assert not alarms(codec.decode(type(model), codec.encode(relearned), 2), flat)
            if field.name == "permutations":
                break  # The most would only take long.


@pytest.mark.parametrize(
    ("rows", "settings", "size"), [(400, {}, 400), (5000, {}, 1000), (5000, {"relearn": 300}, 300)]
)
def test_relearning_takes_no_more_readings_than_training_had(rows, settings, size):
    assert fit("hotelling", np.arange(rows * 1.0)[:, None], **settings).relearn_size == size
