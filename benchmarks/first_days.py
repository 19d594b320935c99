"""Gross faults in a self-taught stream's first two weeks, on the data in ../shared.

    python -m benchmarks.first_days [office] [compressors] [house] [--seeds 0 1 2 3]

Each recording is piped to `edge-agent run --stdin` with no bundle and no settings.
"""

import argparse
import sys
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from benchmarks.growing import DAY_S, FIELD, cycles_until_told, piped, read

SHARED = FIELD.parents[1]


def office(args):
    """A step of 8 °C, up and down in turn, every two hours of the third to fifth day."""
    path = SHARED / "data" / "occupancy" / "datatraining.txt"
    cells = np.loadtxt(path, delimiter=",", dtype=str, skiprows=1, quotechar='"')
    times, values = cells[:, 1].astype("datetime64[s]").astype(float), cells[:, 2:7].astype(float)
    channels = ["Temperature", "Humidity", "Light", "CO2", "HumidityRatio"]

    def minutes_until_told(hour):
        onset, end = np.searchsorted(times, times[0] + 3600 * np.array([hour, hour + 2]))
        stepped = values[:end].copy()
        stepped[onset:, 0] += 8 if hour % 4 else -8
        delays = (
            (times[event["index"]] - times[onset]) / 60
            for event in piped(channels, times[:end], stepped, False)
            if event["index"] >= onset and "Temperature" in [c["name"] for c in event["channels"]]
        )
        return next(delays, np.inf)

    with ThreadPoolExecutor(2) as pool:
        delays = np.array(list(pool.map(minutes_until_told, range(48, 120, 2))))
    false = len(piped(channels, times, values, False))
    print(
        f"office: {(delays <= 60).sum()} of {len(delays)} steps told within an hour, the latest "
        f"after {delays.max():.0f} minutes; {false} notifications with no step"
    )
    return delays.max() <= 60


def compressors(args):
    """Each fridge stops for good, at six times of its fourth day."""
    delays = []
    for path in sorted(FIELD.glob("fridge-*.csv")):
        with ThreadPoolExecutor(2) as pool:
            trial = partial(cycles_until_told, *read(path), "power")
            delays += pool.map(trial, 3 + np.arange(6) / 6)
    print(f"compressors: told after {min(delays):.1f} to {max(delays):.1f} cycles")
    return max(delays) <= 5


def house(args):
    """The faults of house.py, begun on the fourth and on the tenth day, with its deadlines."""
    sys.path.insert(0, str(SHARED))
    import house as simulated

    for day in 3.5, 9.5:
        in_time = defaultdict(list)
        for seed in args.seeds:
            home = simulated.House(seed)
            home.onset = int(day * DAY_S)
            faulty = [_until_deadline(one) for one in home.devices(FIELD) if one.fault]
            with ThreadPoolExecutor(2) as pool:
                for one, told in zip(faulty, pool.map(simulated.watch, faulty), strict=True):
                    start, _, deadline = one.fault
                    name = "heating" if "heating-fails" in one.name else one.name
                    in_time[name].append(any(-1 < at - start <= deadline for at, _ in told))
        every = [one for some in in_time.values() for one in some]
        late = ", ".join(f"{k} {v.count(False)}" for k, v in in_time.items() if not all(v))
        print(f"house, day {day}: {sum(every)} of {len(every)} told in time; late: {late}")
    return True


def _until_deadline(device):
    start, _, deadline = device.fault
    rows = device.times <= start + deadline + 3600
    device.times, device.fields = device.times[rows], {k: v[rows] for k, v in device.fields.items()}
    return device


PARTS = {"office": office, "compressors": compressors, "house": house}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2, 3])
    args = parser.parse_args()
    results = [PARTS[name](args) for name in args.parts or PARTS]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
