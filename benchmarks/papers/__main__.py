"""Prints the tables of docs/papers.md and docs/detectors.md, as Markdown."""

import argparse
import os
import sys
import time
from importlib import import_module

# Set before numpy loads: BLAS threads only fight over cores on matrices this small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

EXPERIMENTS = ("budget", "lsdd-inc", "ici", "spll", "ede", "lsdd-ks", "cost")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer runs, wider intervals")
    parser.add_argument("--only", choices=EXPERIMENTS, nargs="+", default=EXPERIMENTS)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for name in options.only:
        started = time.process_time()
        experiment = import_module(f"{__package__}.{name.replace('-', '_')}")
        for line in experiment.run(options.quick, options.seed):
            print(line, flush=True)
        print()
        print(f"{name}: {time.process_time() - started:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    main()
