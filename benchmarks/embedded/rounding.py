"""What single precision costs a kernel surface, whose weights are large and cancel."""

import numpy as np

from benchmarks.real.signals import START_S
from edge_agent.fitting import fit_bundle
from tests.support.plants import LENGTH, RECORDED, air_handler, pump

SEEDS = 3


def table(compiler):
    yield "plant", "largest weight / noise", "error / noise, RMS", "most"
    times = START_S + 60.0 * np.arange(LENGTH)
    for name, make in {"pump": pump, "air handler": air_handler}.items():
        rows = []
        for seed in range(SEEDS):
            plant = make(np.random.default_rng([7, seed]))
            bundle = fit_bundle(plant.values[:RECORDED], plant.channels, times[:RECORDED])
            load, at = bundle.model.families[-1].load, plant.channels.index(plant.culprit)
            values, surface = plant.values.astype(np.float32).astype(float), load.surface_of(at)
            left = compiler.build(bundle, "loads.c").scores(values, times, values.shape[1])
            error = np.abs(left[:, at] - load.removed(values.T)[at])
            sizes = np.abs(surface.weights).max(), np.nanmean(error**2) ** 0.5, np.nanmax(error)
            rows.append(np.array(sizes) / surface.error)
        weight, usual, most = np.max(rows, axis=0)
        yield name, f"{weight:,.0f}", f"{usual:.5f}", f"{most:.5f}"
