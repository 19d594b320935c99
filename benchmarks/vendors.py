"""False alarms with no config, for six makers' payloads: python -m benchmarks.vendors [SEEDS]"""

import logging
import sys

from benchmarks.tables import print_table
from tests.support.vendors import VENDORS, watch


def vendor_table(seeds):
    yield "payloads of", "false alerts", "budget", "steps caught"
    for name, vendor in VENDORS.items():
        runs = [watch(vendor, seed) for seed in range(1, seeds + 1)]
        stream = next(iter(vendor.watched))
        told = sum(any(event["stream"] == stream for event in run[2]) for run in runs)
        budget = seeds * len(vendor.watched) * 21 / 30
        yield name, str(sum(len(run[1]) for run in runs)), f"{budget:.1f}", f"{told} of {seeds}"


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    seeds = int(sys.argv[1]) if sys.argv[1:] else 10
    print_table(f"{seeds} runs of three healthy weeks, then a step", vendor_table(seeds))
