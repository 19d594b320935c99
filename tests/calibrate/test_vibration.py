"""Waveforms through the laptop's commands, and through `edge-agent replay`."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from edge_agent.formats.bundle import load_bundle
from edge_agent.transforms.waveform import Waveform
from tests.support.processes import complete, events_in, module
from tests.support.reading import by_laptop
from tests.support.vibration import (
    RATE_HZ,
    WINDOW,
    as_json,
    burst,
    file_of,
    noise,
    sample_lines,
    tone,
    wav,
)

HEALTHY = noise(150)
WORN = noise(80, seed=1)
WORN[40:, 0] += tone(4000, 300).astype(int)


def changes(text):
    return [one for one in events_in(text) if one["event"] == "change"]


def test_every_form_of_file_gives_the_same_channels(tmp_path):
    windows, lines = HEALTHY[:20], {"rate": RATE_HZ, "window": WINDOW}
    rows = sample_lines(windows)
    export = [b"Rig 7", b"", b"t;x;y;Remarks"]
    export += [b'%d,5;"%s,0";%s;' % (at, *row.split(b",")) for at, row in enumerate(rows)]
    buffers = [b",".join(rows[at : at + 64]) for at in range(0, len(rows), 64)]
    first, *others = (
        by_laptop(tmp_path, content, **flags)[0]
        for content, flags in [
            (file_of(windows), {}),
            (gzip.compress(file_of(windows)), {}),
            (file_of(windows, "msgpack"), {}),
            (wav(windows), {"window": WINDOW, "axes": "x,y"}),
            (b"\n".join([*export, b""]), lines),
            (b"\n".join([*rows, b""]), lines | {"axes": "x,y"}),
            (b"\n".join([*buffers, b""]), lines | {"axes": "x,y"}),
        ]
    )
    assert first.values.shape == (20, 20)
    for one in others:
        assert one.channels == first.channels and np.array_equal(one.values, first.values)


@pytest.mark.parametrize(
    ("write", "flags", "axis"), [(file_of, [], "x"), (wav, ["--window", WINDOW], "ch1")]
)
def test_laptop_and_gateway_tell_the_same_change_in_a_fitters_words(run, write, flags, axis):
    Path("healthy").write_bytes(write(HEALTHY))
    Path("worn").write_bytes(write(WORN))
    fitted = run("fit", "healthy", *flags, "-o", "b")
    assert fitted.status == 0 and "--time-format" not in fitted.err
    told = changes(run("backtest", "b", "worn", "--json", "--report", "r.html").out)
    replayed = changes(complete(module("edge_agent", "replay", "b", "worn")).stdout)
    assert [(one["index"], one["message"]) for one in told] == [
        (one["index"], one["message"]) for one in replayed
    ]
    assert 40 <= told[0]["index"] < 45
    assert told[0]["message"].startswith(f"vibration on {axis} rose by ")
    assert "at 3.2 to 4.8 kHz" in told[0]["message"]
    report = Path("r.html").read_text()
    assert report.count(" at the alert <small>") == 1
    picture = report.partition(f"Spectrum of {axis} at the alert")[2].partition("</figure>")[0]
    assert (picture.count('"normal"'), picture.count('"bar after"')) == (8, 1)


def test_bad_bursts_are_told_once_each_and_are_no_change(run):
    Path("healthy").write_bytes(file_of(HEALTHY))
    run("fit", "healthy", "-o", "b")
    messages = [burst(one, at) for at, one in enumerate(noise(120, seed=2))]
    for at in range(10):
        messages[10 + at]["rate_hz"] = 12_800
        messages[35 + at]["x"] = messages[at]["x"][:200]
        messages[60 + at]["x"] = np.clip(messages[at]["x"], -50, 50).tolist()
        messages[85 + at]["y"] = [0] * WINDOW
    Path("bad").write_bytes(b"\n".join(map(as_json, messages)) + b"\n")
    outcome = run("backtest", "b", "bad", "--json")
    assert (outcome.status, events_in(outcome.out)) == (0, [])
    assert outcome.err.count("left out a window") == outcome.err.count("(10 times in all)") == 4


def test_a_velocity_can_be_limited_if_the_window_is_long_enough(run):
    windows = noise(70, axes=1, window=2560)
    Path("healthy.wav").write_bytes(wav(windows))
    flags = "healthy.wav", "--axes", "x", "--counts-per-g", 4096, "-o", "b"
    assert "it needs a window of at least 0.1 s" in run("fit", *flags).err
    assert run("fit", *flags, "--window", 2560, "--limit", "x.velocity_rms_mm_s>4.5").status == 0
    assert load_bundle("b").transforms.waveform == Waveform(("x",), RATE_HZ, 2560, 4096, True)
    counts = 7.1 * np.sqrt(2) * 2 * np.pi * 100 / 9806.65 * 4096
    windows[60:] += tone(100, counts, 2560).astype(int)
    Path("loose.wav").write_bytes(wav(windows))
    events = events_in(run("backtest", "b", "loose.wav", "--json").out)
    entry = next(one for e in events for one in e["channels"] if one["kind"] == "limit")
    assert entry["after"] == pytest.approx(7.1, abs=0.4)


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (wav(HEALTHY)[:30], [], "WAV header cannot be read"),
        (wav(HEALTHY), ["--window", 5], "the window must be from 128"),
        (b"x,y\n" + b"1,5\n3,2\n" * 99, ["--window", 128], "give --rate"),
        (wav(0 * HEALTHY), ["--window", WINDOW], "is constant at 0"),
        (json.dumps({"x": HEALTHY[0, 0].tolist()}).encode() + b"\n", [], "send rate_hz with them"),
        (b'{"rate_hz":99,"x":[' + b"1," * 2**21 + b"1]}\n", [], "over the limit for a burst"),
    ],
    ids=["header", "window", "no flag", "silence", "no rate", "too large"],
)
def test_fit_says_why_samples_will_not_do(run, content, flags, message):
    Path("input").write_bytes(content)
    outcome = run("fit", "input", *flags, "-o", "b")
    assert outcome.status == 2 and message in outcome.err
