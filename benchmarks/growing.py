"""Streams with no bundle, beside a laptop's bundle, on the recordings in ../shared/data/field.

    python -m benchmarks.growing [NAME ...] [--skip-days 0] [--verbose]

Each recording is piped to `edge-agent run --stdin`. A machine that switches on and off is also
made to stop for good, at three times in its second week.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np

from edge_agent.fitting import fit_bundle
from edge_agent.monitor import Monitor
from tests.support.processes import events_in, module

FIELD = Path(__file__).resolve().parents[2] / "shared" / "data" / "field"
DAY_S = 86400


def read(path, skip_days=0):
    cells = np.loadtxt(path, delimiter=",", dtype=str)
    times = cells[1:, 0].astype("datetime64[s]").astype(float)
    rows = times >= np.maximum(np.maximum.accumulate(times), times[0] + skip_days * DAY_S)
    return cells[0, 1:].tolist(), times[rows], cells[1:, 1:].astype(float)[rows]


def told(events):
    return [event for event in events if event["severity"] != "info"]


def piped(channels, times, values, verbose):
    rows = np.column_stack([times, values]).tolist()
    lines = [",".join(["time", *channels]), *(",".join(map(repr, row)) for row in rows)]
    with tempfile.TemporaryDirectory() as state:
        command = module("edge_agent", "run", "--stdin", "--state", state)
        ended = subprocess.run(command, input="\n".join(lines), text=True, capture_output=True)
    assert ended.returncode == 0 and "error" not in ended.stderr, ended.stderr
    events = events_in(ended.stdout)
    if verbose:
        print(ended.stderr)
        for event in events:
            if event["severity"] != "info" or event["event"] == "recovered":
                day = (times[event["index"]] - times[0]) / DAY_S
                print(f"    day {day:6.2f} {event['event']}: {event['message'][:120]}")
    return told(events)


def cycles_until_told(channels, times, values, machine, day):
    column = values[:, channels.index(machine)]
    week, onset = np.searchsorted(times, times[0] + np.array([7, day]) * DAY_S)
    is_on = column > np.percentile(column[:week], 99) / 3
    cycle_s = np.median(np.diff(times[np.flatnonzero(is_on[1:week] & ~is_on[: week - 1])]))
    end = np.searchsorted(times, times[onset] + 12 * cycle_s)
    values = values[:end].copy()
    values[onset:, channels.index(machine)] = np.resize(column[~is_on], end - onset)
    late = [one for one in piped(channels, times[:end], values, False) if one["index"] >= onset]
    return (times[late[0]["index"]] - times[onset]) / cycle_s if late else np.inf


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--skip-days", type=float, default=0, help="start each recording later")
    parser.add_argument("--verbose", action="store_true", help="list the notifications")
    args = parser.parse_args()
    listing, holds = tomllib.loads((FIELD / "recordings.toml").read_text()), True
    for name in args.names or listing:
        channels, times, values = read(FIELD / f"{name}.csv", args.skip_days)
        fitted = np.searchsorted(times, times[0] + listing[name]["fit_days"] * DAY_S)
        bundle = fit_bundle(values[:fitted], channels, times[:fitted])
        laptop = len(told(Monitor(bundle).update(values[fitted:], times[fitted:])))
        indices = [one["index"] for one in piped(channels, times, values, args.verbose)]
        before = sum(index < fitted for index in indices)
        after, allowed = len(indices) - before, max(laptop + 2, int(1.25 * laptop))
        holds &= before <= 3 and after <= allowed
        print(
            f"{name}: {before} notifications in its fitting days, then {after}; "
            f"a laptop's bundle gives {laptop}, so {allowed} are allowed",
            flush=True,
        )
        if machine := listing[name].get("machine"):
            delays = [cycles_until_told(channels, times, values, machine, d) for d in (7.4, 10, 13)]
            holds &= max(delays) <= 5
            print(f"  dead: told after {', '.join(f'{one:.1f}' for one in delays)} cycles")
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main())
