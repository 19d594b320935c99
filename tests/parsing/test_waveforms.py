"""Bursts, lines of samples and WAV files, on their way to readings."""

import io
import struct

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent import InputError
from edge_agent.parsing.limits import MAX_WAVEFORM_BYTES
from edge_agent.parsing.messages.framing import Framer
from edge_agent.parsing.waveforms.extractor import Extractor
from edge_agent.parsing.waveforms.features import features
from edge_agent.parsing.waveforms.wav import WavReader
from edge_agent.transforms.waveform import MOST_SAMPLES, Waveform
from tests.support.decoding import Decoded
from tests.support.vibration import (
    RATE_HZ,
    WINDOW,
    as_json,
    burst,
    file_of,
    frames_of,
    noise,
    sample_lines,
    wav,
)

FITTED = Waveform(("x", "y"), RATE_HZ, WINDOW)
LINES = Waveform(("x", "y"), RATE_HZ, WINDOW, is_continuous=True)
CHANNELS = (*FITTED.channels_of("x"), *FITTED.channels_of("y"))
WINDOWS = noise(12)
X, Y = WINDOWS[1].tolist()


def expected(windows):
    return [[one for axis in window for one in features(1.0 * axis, FITTED)] for window in windows]


def payloads_of(content, step):
    framer = Framer()
    pieces = (content[at : at + step] for at in range(0, len(content), step))
    return [one for piece in pieces for one in framer.feed(piece)] + framer.finish()


def good(count=12):
    return [as_json(burst(one, at)) for at, one in enumerate(WINDOWS[:count])]


@pytest.mark.parametrize("pack", [as_json, msgpack.packb])
def test_bursts_need_no_setting_and_go_beside_other_fields(pack):
    messages = (burst(one, at, speed=1500 + at % 3 / 2) for at, one in enumerate(WINDOWS))
    found = Decoded(*map(pack, messages), channels=())
    assert found.intake.channels == ("speed", *CHANNELS)
    assert [row[1:] for row in found.values] == expected(WINDOWS)
    assert found.intake.waveform == FITTED


@settings(max_examples=30)
@given(st.booleans(), st.sets(st.integers(0, WINDOW - 1), max_size=2))
def test_msgpack_floats_of_either_width_may_have_whole_numbers_among_them(is_single, places):
    message = burst(WINDOWS[0] / 4)
    for at in places:
        message["x"][at] = 300
    payload = msgpack.packb(message, use_single_float=is_single)
    samples = np.array([message["x"], message["y"]])
    assert Decoded(payload, channels=CHANNELS).values == expected([samples])


@settings(max_examples=12)
@given(st.sampled_from(["json", "msgpack"]), st.integers(1000, 300_000), st.integers(2000, 40_000))
def test_long_bursts_come_whole_however_the_bytes_are_cut(form, step, window):
    windows = noise(3, window=window)
    found = Decoded(*payloads_of(file_of(windows, form), step), channels=CHANNELS)
    assert (found.values, found.warnings) == (expected(windows), [])


@pytest.mark.parametrize("separator", [",", ", ", "\t", " ", ";"])
def test_lines_of_samples_give_the_features_of_bursts(separator):
    found = Decoded(*sample_lines(WINDOWS[:3], separator), channels=CHANNELS, waveform=LINES)
    assert found.values == expected(WINDOWS[:3])


@pytest.mark.parametrize("form", [b'{"y": %s, "t": 21.5, "x": %s}', b"y:%s,t:21.5,x:%s"])
def test_samples_may_be_named_and_go_beside_other_fields(form):
    lines = [form % tuple(one.split(b",")[::-1]) for one in sample_lines(WINDOWS[:2])]
    found = Decoded(b"x,y", *lines, channels=(*CHANNELS, "t"), waveform=LINES)
    assert (found.values, found.warnings) == ([[*row, 21.5] for row in expected(WINDOWS[:2])], [])


def test_a_line_may_hold_a_whole_buffer():
    lines = sample_lines(WINDOWS[:3])
    buffers = (b",".join(lines[at : at + 96]) for at in range(0, len(lines), 96))
    assert Decoded(*buffers, channels=CHANNELS, waveform=LINES).values == expected(WINDOWS[:3])


@pytest.mark.parametrize("line", [b"17", b"1,2,3", b"1,2,3,4", b"x:1", b"rebooting", b"\xff\xfe"])
def test_a_bad_line_starts_the_window_anew(line):
    lines = [*sample_lines(WINDOWS[:1])[:99], line, *sample_lines(WINDOWS[1:3])]
    found = Decoded(*lines, channels=CHANNELS, waveform=LINES)
    assert (found.values, len(found.warnings)) == (expected(WINDOWS[1:3]), 1)


@pytest.mark.parametrize(
    ("damage", "message", "missing"),
    [
        ({"rate_hz": 12_800}, "its rate is 12800 Hz, and not 25600 Hz", 20),
        ({"rate_hz": "fast"}, "its rate, 'fast', is no number", 20),
        ({"rate_hz": 10**400}, "is no number", 20),
        ({"x": X[:300]}, "'x' is cut short: it has 300 samples, and not 512", 10),
        ({"x": []}, "'x' is cut short", 10),
        ({"x": np.clip(X, -90, 90).tolist()}, "'x' is clipped at 90", 10),
        ({"x": [7] * WINDOW}, "'x' is constant at 7", 10),
        ({"x": X[:300] + [0] * 212}, "'x' is constant for a part of the window", 10),
        ({"x": [None, *X]}, "'x' has samples that are not numbers", 10),
        ({"x": ["1", *X]}, "'x' has samples that are not numbers", 10),
        ({"x": [10**400, *X]}, "'x' has samples that are not numbers", 10),
    ],
)
def test_bad_samples_get_one_message_and_no_features(damage, message, missing):
    bad = as_json(burst(WINDOWS[1], 1, speed=9) | damage)
    found = Decoded(bad, channels=(*CHANNELS, "speed"), waveform=FITTED)
    (warning,), (row,) = found.warnings, found.values
    assert message in warning
    assert np.isnan(row[:missing]).all()
    assert row[missing:] == [*expected(WINDOWS[1:2])[0], 9][missing:]


def test_each_kind_of_fault_is_a_warning_of_its_own_kind():
    kinds = []
    extractor = Extractor(FITTED, lambda kind, _: kinds.append(kind))
    for damage in {"rate_hz": 100}, {"rate_hz": 200}, {"x": X[:200]}, {"x": [0] * WINDOW}:
        extractor.take(as_json(burst(WINDOWS[1]) | damage), 0)
    assert kinds[0] == kinds[1] and len(set(kinds)) == 3


@pytest.mark.parametrize("at", [0, 1, 5])
@pytest.mark.parametrize("damage", [{"rate_hz": 3200}, {"x": X[:200], "y": Y[:200]}])
def test_one_odd_burst_does_not_settle_a_new_streams_waveform(at, damage):
    payloads = good()
    payloads[at] = as_json(burst(WINDOWS[at], at) | damage)
    found = Decoded(*payloads, channels=())
    assert (found.intake.waveform, set(found.intake.channels)) == (FITTED, set(CHANNELS))


@pytest.mark.parametrize("form", ["json", "msgpack"])
@pytest.mark.parametrize("window", [WINDOW, 5000, 30_000])
def test_a_burst_that_is_torn_off_gives_no_false_features(form, window):
    windows = noise(6, window=window)
    parts = [file_of([one], form) for one in windows]
    parts[1] = parts[1][: len(parts[1]) * 3 // 4] + b"\n" * (form == "json")
    waveform = Waveform(("x", "y"), RATE_HZ, window)
    found = Decoded(*payloads_of(b"".join(parts), 4096), channels=CHANNELS, waveform=waveform)
    axes = np.reshape(found.values, (-1, 10))
    true = np.reshape(expected(windows), (-1, 10)).tolist()
    assert all(one.tolist() in true for one in axes if not np.isnan(one).all())
    assert found.values[-3:] == expected(windows[-3:])
    assert found.warnings


@pytest.mark.parametrize(
    "payload",
    [
        lambda: b'{"rate_hz":25600,"x":[' + b"1,2," * MOST_SAMPLES + b"1]}\n",
        lambda: b'{"rate_hz":25600,"x":[' + b" " * MAX_WAVEFORM_BYTES + b"1]}\n",
        lambda: msgpack.packb({"rate_hz": RATE_HZ, "x": [1, 2] * MOST_SAMPLES}),
    ],
    ids=["json", "bytes", "msgpack"],
)
def test_a_burst_beyond_the_limit_is_refused_and_the_next_is_read(payload):
    content = payload() + file_of(WINDOWS[:1])
    found = Decoded(*payloads_of(content, 2**18), channels=CHANNELS, waveform=FITTED)
    (warning,) = found.warnings
    assert "over the limit for a burst, 1,048,576 samples or 16 MB" in warning
    assert found.values == expected(WINDOWS[:1])


def test_a_second_of_three_axes_at_51_kilohertz_is_within_the_limit():
    samples = np.random.default_rng(0).normal(size=(3, 51_200))
    found = Decoded(as_json(burst(samples, rate_hz=51_200)), channels=("z.rms_db",))
    assert found.values == [[pytest.approx(0, abs=0.1)]]


def test_samples_with_no_rate_are_told_to_give_one():
    payloads = (as_json({"x": one[0].tolist()}) for one in WINDOWS)
    assert "rate_hz" in Decoded(*payloads, channels=()).warnings[0]


def test_an_earlier_bundles_array_items_stay_channels():
    found = Decoded(*good(1), channels=("x.3", "rate_hz"))
    assert found.values == [[WINDOWS[0, 0, 3], RATE_HZ]]


@settings(max_examples=60)
@given(st.sampled_from([as_json, msgpack.packb]), st.sampled_from([1, 0.5]), st.data())
def test_a_damaged_burst_never_raises(pack, scale, data):
    payload = bytearray(pack(burst(scale * noise(1, window=128)[0])))
    for _ in range(3):
        at = data.draw(st.integers(0, 60) | st.integers(0, len(payload)))
        payload[at : at + data.draw(st.integers(0, 4))] = data.draw(st.binary(max_size=4))
    found = Decoded(*payloads_of(bytes(payload), 500), *good(3), channels=CHANNELS, waveform=FITTED)
    assert found.values[-1:] == expected(WINDOWS[2:3])


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_a_wav_file_gives_its_whole_windows(width):
    windows = np.clip(WINDOWS[:3], -128, 127) * 256 ** (width - 1)
    reader = WavReader(io.BytesIO(wav(windows, width)[:-5]), Waveform(window=WINDOW))
    assert np.array_equal(np.concatenate(list(reader.windows())), frames_of(windows[:2]))
    assert reader.waveform == Waveform(("ch1", "ch2"), RATE_HZ, WINDOW, is_continuous=True)


def riff(format_tag, bits, data, extension=b""):
    size = 2 * bits // 8
    form = struct.pack("<HHIIHH", format_tag, 2, RATE_HZ, RATE_HZ * size, size, bits) + extension
    chunks = {b"LIST": b"odd", b"fmt ": form, b"data": data}
    body = b"".join(
        key + struct.pack("<I", len(one)) + one + bytes(len(one) % 2) for key, one in chunks.items()
    )
    return b"RIFF" + struct.pack("<I", len(body) + 4) + b"WAVE" + body


@pytest.mark.parametrize(("tag", "kind"), [(1, "<i2"), (3, "<f4"), (3, "<f8")])
@pytest.mark.parametrize("is_extensible", [False, True])
def test_floats_and_the_extensible_header_are_read(tag, kind, is_extensible):
    frames, bits = frames_of(WINDOWS[:2]), 8 * np.dtype(kind).itemsize
    extension = struct.pack("<HHIH14x", 22, bits, 3, tag) * is_extensible
    content = riff(0xFFFE if is_extensible else tag, bits, frames.astype(kind).tobytes(), extension)
    windows = WavReader(io.BytesIO(content + b"LIST" + bytes(9000)), FITTED).windows()
    assert np.array_equal(np.concatenate(list(windows)), frames)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (riff(7, 8, bytes(9000)), "neither plain integers nor floats"),
        (b"RIFX" + wav(WINDOWS)[4:], "cannot be read"),
        (wav(WINDOWS)[:30], "cannot be read"),
        (wav(WINDOWS)[:1000], "shorter than one window of 512 samples"),
        (wav(WINDOWS, rate_hz=8000), "its rate is 8000 Hz, and not 25600 Hz"),
        (wav(noise(2, axes=1)), r"it has 1 axis, and not 2 \(x, y\)"),
    ],
    ids=["compressed", "big-endian", "header", "short", "rate", "axes"],
)
def test_a_wav_file_that_will_not_do_says_why(content, message):
    with pytest.raises(InputError, match=message):
        list(WavReader(io.BytesIO(content), FITTED).windows())


@settings(max_examples=100)
@given(st.dictionaries(st.integers(4, 44), st.integers(0, 255), max_size=4))
def test_a_damaged_wav_header_is_read_or_refused(damage):
    content = bytearray(wav(WINDOWS[:2]))
    for at, byte in damage.items():
        content[at] = byte
    try:
        reader = WavReader(io.BytesIO(content), Waveform(window=128))
        shapes = {one.shape for one in reader.windows()}
    except InputError:
        return
    assert shapes == {(128, len(reader.waveform.axes))}
