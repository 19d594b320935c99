"""Prints the detector tables of docs/performance.md."""

import argparse
import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

from benchmarks.tables import print_table

TABLES = ("speed", "cost", "flatness", "delay")


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument("--only", choices=TABLES, nargs="+", default=TABLES)
    parser.add_argument("--plot", metavar="FILE.png", help="also draw the time for a reading")
    args = parser.parse_args()
    # Imported here, so that the processes whose memory is measured do not load them.
    from benchmarks.peers import cost, delay, flatness, speed

    if "speed" in args.only:
        seconds = speed.measure()
        print_table("speed", speed.table(seconds))
        if args.plot:
            speed.plot(seconds, args.plot)
    if "cost" in args.only:
        print_table("cost", cost.table())
    if "flatness" in args.only:
        print_table("flatness", flatness.table())
    if "delay" in args.only:
        print_table("delay", delay.table())


if __name__ == "__main__":
    main()
