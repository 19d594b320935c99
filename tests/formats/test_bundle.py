import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.errors import FormatError, InputError
from edge_agent.fitting import fit_bundle
from edge_agent.formats.bundle import Bundle, load_bundle
from edge_agent.formats.envelope import seal, unseal
from edge_agent.formats.migrations import BUNDLE
from tests.support.streams import START_S, fit

VALUES = np.random.default_rng(0).normal(size=(2000, 8))
DATA = fit(VALUES).to_bytes()


def resealed(change):
    body = unseal(BUNDLE, DATA).body
    change(body)
    return seal(BUNDLE, body)


def contrasts(body):
    return body["model"]["families"][-1]


def zeroed(array):
    array["data"] = bytes(len(array["data"]))


def test_the_same_readings_give_the_same_bytes_and_loading_keeps_them():
    assert fit(VALUES).to_bytes() == DATA == Bundle.from_bytes(DATA).to_bytes()


def test_a_default_bundle_of_eight_channels_with_both_cycles_is_at_most_64_kb():
    times = START_S + 600.0 * np.arange(4032)
    cycles = np.sin(times * 2 * np.pi / 86400) + np.sin(times * 2 * np.pi / 604800)
    bundle = fit(9 * cycles[:, None] + np.random.default_rng(0).normal(size=(4032, 8)), times)
    assert all(bundle.model.describe()["weekly_cycle"]) and len(bundle.to_bytes()) <= 64_000


@given(st.integers(0, len(DATA) - 1), st.integers(1, 255))
def test_any_changed_byte_is_noticed(at, flip):
    with pytest.raises(FormatError):
        Bundle.from_bytes(DATA[:at] + bytes([DATA[at] ^ flip]) + DATA[at + 1 :])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA[:5000], "cut short"),
        (b"", "not an edge-change-agent bundle"),
        (b"time,flow\n1,2\n", "not an edge-change-agent bundle"),
        (msgpack.packb({**msgpack.unpackb(DATA), "version": 99}), "version 99 is newer.*upgrade"),
        (resealed(lambda body: body["model"].update(next=1)), "key 'next'.*upgrade"),
        (resealed(lambda body: body.update(detector="next")), "no detector 'next'.*upgrade"),
        (resealed(lambda body: body.update(timezone="Mars/Base")), "unknown time zone"),
        (resealed(lambda body: body["channels"].pop()), "wrong shape"),
        (resealed(lambda body: body["normal"]["mean"].update(data=b"\xff" * 64)), "out of range"),
        (
            resealed(lambda body: zeroed(contrasts(body)["plan"]["normal"])),
            "normal is out of range",
        ),
        (resealed(lambda body: contrasts(body).pop("plan")), "plan is missing"),
        (resealed(lambda body: body.update(period_s="1")), "period_s is not of type float"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_gets_a_message_with_its_name_and_the_cause(tmp_path, data, message):
    (tmp_path / "pump.bundle").write_bytes(data)
    with pytest.raises(FormatError, match=f"pump.bundle: .*{message}"):
        load_bundle(tmp_path / "pump.bundle")


def test_a_file_that_is_not_there_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.bundle: No such file"):
        load_bundle(tmp_path / "gone.bundle")


@pytest.mark.parametrize(
    ("values", "channels", "options", "message"),
    [
        (VALUES[:20, :1], ["a"], {}, "too short: it has 20 readings"),
        (VALUES[:, :2], ["a", "a"], {}, "'a' is named twice"),
        (VALUES[:, :2] * [1, np.nan], ["a", "b"], {}, "'b' has no value"),
        (np.zeros((60, 257)), [str(n) for n in range(257)], {}, "1 to 256 channels"),
        (VALUES[:, :1], ["a"], {"detector": "lsd-inc"}, "did you mean 'lsdd-inc'"),
        (VALUES[:, :1], ["a"], {"seed": -1}, "seed must be"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_cause(values, channels, options, message):
    with pytest.raises(InputError, match=message):
        fit_bundle(values, channels, **options)


@pytest.mark.parametrize(
    ("times", "period_s", "rate"),
    [
        (None, None, 1e-5),
        (np.arange(2000) * 60.0 + 86400 * (np.arange(2000) > 900), 60, 1 / 43200),  # An outage.
        (np.arange(2000) // 10 * 1.0, 0.1, 1 / 25_920_000),  # A clock coarser than the readings.
    ],
)
def test_the_default_budget_is_one_in_30_days_at_the_usual_pace(times, period_s, rate):
    bundle = fit_bundle(VALUES[:, 0], ["a"], times)
    assert bundle.false_alarms == pytest.approx(rate, rel=0.01)
    assert bundle.period_s == (period_s and pytest.approx(period_s, rel=0.01))
