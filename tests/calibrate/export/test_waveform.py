"""The C's features of a waveform, beside Python's."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calibrate.export.model import STACK_BYTES, generate
from edge_agent.fitting import fit_bundle
from edge_agent.parsing.waveforms.faults import fault_of
from edge_agent.parsing.waveforms.features import features
from edge_agent.transforms import Transforms
from edge_agent.transforms.waveform import Waveform
from tests.support.exported import CORTEX_M4, STRICT, call, export, linked_bytes
from tests.support.vibration import tone

WAVEFORM = Waveform(("x", "y"), 3200, 320, counts_per_g=256)
CHANNELS = ["speed", "x.kurtosis_db", *WAVEFORM.channels_of("y")]
OK, TOO_FEW, NOT_NUMBERS, CONSTANT, CLIPPED, NO_SUCH_AXIS = range(6)
NOISE = np.random.default_rng(0).normal(0, 50, 640)


@pytest.fixture(scope="module")
def bundle():
    values = np.random.default_rng(0).normal(size=(300, len(CHANNELS)))
    return fit_bundle(values, CHANNELS, waveform=WAVEFORM)


@pytest.fixture(scope="module")
def in_c(compiler, bundle):
    stream = compiler.build(bundle).start()

    def in_c(samples, axis=1):
        values = np.full(len(CHANNELS), 77, np.float32)
        return stream.features(axis, samples, values), values

    return in_c


def assert_agree(found, samples):
    *levels, velocity = features(np.float32(samples).astype(float), WAVEFORM)
    assert found[:-1] == pytest.approx(levels, abs=0.1)
    assert found[-1] == pytest.approx(velocity, rel=0.01, abs=0.0001)


@settings(max_examples=80)
@given(
    seed=st.integers(0, 2**32),
    count=st.integers(288, 4000),
    hertz=st.floats(5, 1590),
    parts=st.tuples(*[st.sampled_from([0, 3, 3000])] * 3),
    gain=st.sampled_from([1e-6, 1, 1e9]),
)
def test_the_features_agree_to_a_tenth_of_a_decibel(in_c, seed, count, hertz, parts, gain):
    rng = np.random.default_rng(seed)
    shapes = tone(hertz, 1, count, 3200), rng.random(count) < 0.01, np.full(count, 10)
    samples = gain * (rng.normal(size=count) + np.dot(parts, shapes))
    fault, values = in_c(samples)
    assert (fault, *values[:2]) == (OK, 77, 77)
    assert_agree(values[2:], samples)


def test_it_writes_only_the_channels_that_the_bundle_has(in_c):
    kurtosis = pytest.approx(features(NOISE, WAVEFORM)[1], abs=0.01)
    assert in_c(NOISE, axis=0)[1].tolist() == [77, kurtosis, *[77] * 11]
    assert [in_c(NOISE, axis)[0] for axis in (-1, 2)] == [NO_SUCH_AXIS] * 2


@pytest.mark.parametrize(
    ("samples", "fault"),
    [
        (NOISE[:287], TOO_FEW),
        (NOISE[:0], TOO_FEW),
        (np.r_[NOISE, np.nan], NOT_NUMBERS),
        (np.r_[NOISE, np.inf], NOT_NUMBERS),
        (0 * NOISE, CONSTANT),
        (np.r_[NOISE, np.zeros(100)], CONSTANT),
        (np.minimum(NOISE, 80), CLIPPED),
        (np.maximum(NOISE, -80), CLIPPED),
    ],
)
def test_bad_samples_give_their_fault_and_missing_values(in_c, samples, fault):
    found, values = in_c(samples)
    assert found == fault and np.isnan(values[2:]).all()


def test_both_refuse_the_same_coarse_windows(in_c):
    rng = np.random.default_rng(0)
    windows = [np.minimum(rng.normal(0, 9, 400), rng.uniform(5, 25)).round() for _ in range(200)]
    refused = [bool(fault_of(one)) for one in windows]
    assert [bool(in_c(one)[0]) for one in windows] == refused
    assert 0 < sum(refused) < len(windows)


def test_it_builds_for_a_cortex_m4_within_the_memory_that_is_printed(bundle, tmp_path):
    sources = [one for one in export(bundle, tmp_path) if one.stem in ("eca_model", "eca_waveform")]
    flags = *CORTEX_M4, "-O2", *STRICT, "-c"
    call("arm-none-eabi-gcc", *flags, "-x", "c++", *sources, cwd=tmp_path)
    call("arm-none-eabi-gcc", *flags, f"-Wstack-usage={STACK_BYTES // 2}", *sources, cwd=tmp_path)
    flash, _ = linked_bytes(bundle, tmp_path)
    assert flash <= generate(bundle).flash_bytes <= flash + 2048


def test_a_velocity_with_no_scale_is_named_as_left_out(bundle):
    unscaled = replace(bundle, transforms=Transforms(replace(WAVEFORM, counts_per_g=None)))
    assert [one for one in generate(unscaled).left_out if "velocity" in one]
