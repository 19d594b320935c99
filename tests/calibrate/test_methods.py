"""`fit`, `show` and the report name the methods that a fit chose by itself."""

from pathlib import Path

import numpy as np
import pytest

from tests.support.streams import autoregressive

_RNG = np.random.default_rng(0)
INDEPENDENT = _RNG.normal(size=(4000, 3))
SLUGGISH = np.column_stack([autoregressive(_RNG, 4000, 0.9) for _ in range(3)])
SPEED, VALVE = np.repeat(_RNG.uniform(0.3, 1, (200, 2)), 20, axis=0).T
NOISE = INDEPENDENT * [0.0005, 0.0005, 0.005]


def descriptions(run, path, *flags):
    fitted = run("fit", path, "-o", "b", "--report", "page.html", *flags)
    assert fitted.status == 0
    return fitted.out, run("show", "b").out, Path("page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("values", "flags", "is_on"),
    [
        (SLUGGISH, [], True),
        (SLUGGISH, ["--set", "prewhiten=none"], False),
        (INDEPENDENT, [], False),
    ],
)
def test_prewhitening_is_named_where_it_is_on(run, write, values, flags, is_on):
    for text in descriptions(run, write(values), "--detector", "hotelling", *flags):
        assert "prewhitening" in text
        assert ("on, as the readings are autocorrelated" in text) == is_on


@pytest.mark.parametrize(("flow", "has_kernels"), [(SPEED * VALVE, True), (SPEED + VALVE, False)])
def test_kernels_are_named_where_a_line_does_not_do(run, write, flow, has_kernels):
    path = write(np.column_stack([SPEED, VALVE, flow]) + NOISE, channels=["speed", "valve", "flow"])
    for text in descriptions(run, path, "--context", "speed,valve"):
        assert ("Gaussian centres and H_λ⁻¹" in text) == has_kernels
