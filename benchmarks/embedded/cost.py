"""Memory and instructions on a Cortex-M4, for 8 channels."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.real.field import DAY_S, START_S
from calibrate.export.model import STACK_BYTES, generate
from edge_agent.fitting import fit_bundle
from tests.support.exported import instructions_on_cortex_m4, linked_bytes

RECORDED, WATCHED, PERIOD_S = 6048, 4000, 300.0


def table():
    yield "detector", "flash, KB", "RAM with stack, KB", "instructions, mean", "most"
    times = START_S + PERIOD_S * np.arange(RECORDED + WATCHED)
    noise = np.random.default_rng(0).normal(size=(len(times), 8))
    noise[-1000:, 3] += 5
    days = times[:, None] / DAY_S
    daily = 5 * np.sin(2 * np.pi * (days + np.arange(8) / 8))
    cycles = daily + 4 * ((days + np.arange(8)) % 7 < 2)
    loads = np.repeat(np.random.default_rng(1).uniform(0.3, 1, (len(times), 2)), 20, axis=0)
    loaded = noise.copy()
    loaded[:, :3] += [5000, 5000, 300] * np.column_stack([loads, loads.prod(axis=1)])[: len(times)]
    for name, detector, values in [
        ("auto", "auto", noise),
        ("auto, with daily and weekly cycles", "auto", noise + cycles),
        ("auto, with a kernel surface in two drivers", "auto", loaded),
        ("lsdd-inc", "lsdd-inc", noise),
        ("lsdd-inc, prewhitened, with daily cycles", "lsdd-inc", noise + daily),
        ("ici", "ici", noise),
        ("ici, prewhitened, with daily cycles", "ici", noise + daily),
    ]:
        bundle = fit_bundle(
            values[:RECORDED], list("abcdefgh"), times[:RECORDED], detector=detector
        )
        assert (values is loaded) == ("surface_2_centres" in generate(bundle).source)
        with tempfile.TemporaryDirectory() as folder:
            flash, static = linked_bytes(bundle, Path(folder))
            counts = instructions_on_cortex_m4(
                bundle, values[RECORDED:], times[RECORDED:], Path(folder)
            )
        ram = generate(bundle).state_bytes + STACK_BYTES + static
        yield name, f"{flash / 1024:.1f}", f"{ram / 1024:.1f}", *(f"{one:,}" for one in counts)
