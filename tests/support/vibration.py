"""Samples of vibration, as bursts and as WAV files."""

import io
import json
import wave

import msgpack
import numpy as np

RATE_HZ, WINDOW = 25_600, 512
START_S = 1_800_000_000


def noise(count, axes=2, window=WINDOW, seed=0):
    """(count, axes, window) whole numbers, as a converter gives them."""
    return np.random.default_rng(seed).normal(0, 100, (count, axes, window)).round().astype(int)


def tone(hertz, amplitude, count=WINDOW, rate_hz=RATE_HZ):
    return amplitude * np.sin(2 * np.pi * hertz * np.arange(count) / rate_hz + 1)


def burst(samples, index=0, **more):
    axes = {name: one.tolist() for name, one in zip("xyz", samples, strict=False)}
    return {"time": START_S + 10 * index, "rate_hz": RATE_HZ, **axes, **more}


def as_json(message):
    return json.dumps(message).encode()


def file_of(windows, form="json"):
    messages = [burst(one, at) for at, one in enumerate(windows)]
    if form == "msgpack":
        return b"".join(map(msgpack.packb, messages))
    return b"".join(as_json(one) + b"\n" for one in messages)


def frames_of(windows):
    """(samples, axes), with one window after the other."""
    return np.concatenate(windows, axis=1).T


def sample_lines(windows, separator=","):
    return [separator.join(map(str, row)).encode() for row in frames_of(windows).tolist()]


def wav(windows, width=2, rate_hz=RATE_HZ):
    frames, content = frames_of(windows) + 128 * (width == 1), io.BytesIO()
    with wave.open(content, "wb") as file:
        file.setparams((frames.shape[1], width, rate_hz, 0, "NONE", ""))
        whole = np.ascontiguousarray(frames, "<i4").view(np.uint8).reshape(-1, 4)
        file.writeframes(whole[:, :width].tobytes())
    return content.getvalue()
