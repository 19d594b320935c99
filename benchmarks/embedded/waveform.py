"""What a waveform's features cost on a Cortex-M4, and how far they lie from Python's."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from calibrate.export.model import STACK_BYTES, generate
from edge_agent.fitting import fit_bundle
from edge_agent.parsing.waveforms.features import features
from edge_agent.transforms import Transforms
from edge_agent.transforms.waveform import Waveform
from tests.support.exported import features_on_cortex_m4, linked_bytes

CASES = [  # Axes, rate, window and scale.
    ("x", 3200, 1024, None),
    ("x", 3200, 1024, 1000),
    ("xyz", 25_600, 2560, None),
    ("xyz", 25_600, 2560, 1000),
    ("xyz", 25_600, 25_600, 1000),
]


def table():
    yield (
        *("axes", "rate, Hz", "window", "velocity"),
        *("flash, KB", "of that, the features", "RAM with stack, KB"),
        *("instructions for a window of one axis", "furthest from Python, dB"),
    )
    rng = np.random.default_rng(0)
    for axes, rate_hz, window, scale in CASES:
        waveform = Waveform(tuple(axes), rate_hz, window, scale)
        names = [name for axis in axes for name in waveform.channels_of(axis)]
        bundle = fit_bundle(rng.normal(size=(3000, len(names))), names, waveform=waveform)
        samples = rng.normal(1000, 100, window).round()
        with tempfile.TemporaryDirectory() as folder:
            without, _ = linked_bytes(replace(bundle, transforms=Transforms()), Path(folder))
            flash, static = linked_bytes(bundle, Path(folder))
            count, values = features_on_cortex_m4(bundle, 0, samples, Path(folder))
        own = np.array(features(samples, waveform))
        apart = np.r_[values[:10] - own[:10], 20 * np.log10(values[10 : len(own)] / own[10:])]
        ram = generate(bundle).state_bytes + STACK_BYTES + static
        yield (
            *(len(axes), f"{rate_hz:,}", f"{window:,}", "yes" if scale else "no"),
            *(f"{one / 1024:.1f}" for one in (flash, flash - without, ram)),
            *(f"{count:,}", f"{np.abs(apart).max():.4f}"),
        )
