"""Time for a reading of 8 channels. All take turns in one process, as a machine's speed varies."""

import numpy as np

from benchmarks.peers.contestants import CONTESTANTS, Ours
from benchmarks.peers.timing import BLOCK, CHANNELS, REFERENCE, seconds_each
from tests.support.exported import Compiler

C_BLOCK = 10_000
BASELINE = "alibi LSDD"
ROUNDS = 15
# The budget does not affect a reading's cost. A loose one spares the peers' calibration, and a
# strict one keeps ours from an alarm, after which it would be relearning.
LOOSE, STRICT = 100, 10**12


def measure():
    """Seconds for a reading in each one's best round."""
    rng, entries = np.random.default_rng(0), {}
    reference = rng.normal(size=(REFERENCE, CHANNELS))
    for name, make in {**CONTESTANTS, "lsdd-inc, defaults": lambda: Ours("lsdd-inc")}.items():
        contestant = make()
        ours = isinstance(contestant, Ours)
        contestant.prepare(reference, STRICT if ours else LOOSE)
        entries[name] = contestant.start(), (128 if "KSWIN" in name else 1024, CHANNELS)
        if ours:
            entries[f"{name}, in blocks"] = contestant.start(), (16, BLOCK, CHANNELS)
    compiler = Compiler("-O3")
    for name in ("auto", "lsdd-inc"):
        contestant = CONTESTANTS[name]()
        contestant.prepare(reference, STRICT)
        # One call from Python hands over a block, which the C takes a reading at a time.
        stream = compiler.build(contestant.bundles[1]).start()
        entries[f"{name}, in C"] = stream.update, (4, C_BLOCK, CHANNELS)
    best = dict.fromkeys(entries, np.inf)
    for _ in range(ROUNDS):
        for name, (take, shape) in entries.items():
            readings_each = shape[1] if len(shape) == 3 else 1
            best[name] = min(best[name], seconds_each(take, rng.normal(size=shape)) / readings_each)
    return best


def table(seconds):
    yield "detector", "µs for a reading", f"times as fast as {BASELINE}"
    for name in sorted(seconds, key=seconds.get):
        yield name, f"{seconds[name] * 1e6:.3g}", f"{seconds[BASELINE] / seconds[name]:.3g}"


def plot(bars, path):
    from matplotlib.figure import Figure

    names = sorted(bars, key=bars.get, reverse=True)
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    colours = ["#1f6fb2" if name.startswith(("auto", "lsdd")) else "#9aa3ab" for name in names]
    drawn = axes.barh(names, [bars[name] * 1e6 for name in names], color=colours, log=True)
    axes.bar_label(
        drawn, fmt=lambda value: f"{value:.3g}" if value < 100 else f"{value:.0f}", padding=3
    )
    axes.set_xlabel(f"µs for a reading of {CHANNELS} channels (less is better)")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)
