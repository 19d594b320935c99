"""Stores a bundle and a state for each detector that has none. Run it with `python -m`."""

from pathlib import Path

import numpy as np

from edge_agent.detectors import DETECTORS
from edge_agent.formats.migrations import BUNDLE
from edge_agent.monitor import Monitor
from tests.support.streams import START_S, fit

FOLDER = Path(__file__).resolve().parents[1] / "fixtures"


def readings(level, count, seed):
    # The legacy generator, as numpy promises never to change its stream.
    return np.random.RandomState(seed).normal(size=(count, 2)) + np.array([level, 0])


def main():
    folder = FOLDER / f"v{BUNDLE.version}"
    folder.mkdir(exist_ok=True)
    for name in DETECTORS:
        if (path := folder / f"{name}.bundle").exists():
            continue
        bundle = fit(readings(30, 2000, 0), START_S + np.arange(2000), detector=name)
        monitor = Monitor(bundle)
        monitor.update(np.vstack([readings(30, 500, 1), readings(24, 2500, 2)]))
        monitor.accept()
        path.write_bytes(bundle.to_bytes())
        path.with_suffix(".state").write_bytes(monitor.save())


if __name__ == "__main__":
    main()
