"""What each detector costs on 8 channels, without the Monitor around it."""

import time

import msgpack
import numpy as np

from benchmarks.papers.measure import fit, heading, row
from edge_agent.detectors import DETECTORS
from edge_agent.formats import codec

TRAINING, BUDGET = 1000, 1e-7


def least_seconds(work, *arguments, repeats=3):
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work(*arguments)
        times.append(time.process_time() - started)
    return min(times)


def feed(model, blocks):
    detector, times = model.start(), np.full(blocks.shape[1], np.nan)
    for block in blocks:
        if detector.update(block, times):
            raise RuntimeError("an alarm cut a block short, which would flatter the timing")


def run(quick, seed):
    yield heading(
        f"8 channels, fitted to {TRAINING:,} readings with a budget. Processor time, best of 3.",
        *("detector", "fit, ms", "one reading, µs", "in blocks, µs", "model, KB", "state, KB"),
    )
    rng = np.random.default_rng(seed)
    training, stream = rng.standard_normal((TRAINING, 8)), rng.standard_normal((10_000, 8))
    for name in DETECTORS:
        if name == "auto":
            continue
        model = fit(name, training, rng, BUDGET)
        fitting = least_seconds(fit, name, training, rng, BUDGET)
        feeds = [least_seconds(feed, model, stream.reshape(-1, size, 8)) for size in (1, 1000)]
        stored = [len(msgpack.packb(codec.encode(one))) for one in (model, model.start().state)]
        micros = [f"{seconds / len(stream) * 1e6:.1f}" for seconds in feeds]
        yield row(f"`{name}`", round(fitting * 1e3), *micros, *(f"{n / 1e3:.0f}" for n in stored))
