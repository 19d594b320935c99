"""Every detector on the SKAB pump runs and the office recording."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.real.synthetic import notifications
from edge_agent.budget import Budget
from edge_agent.fitting import fit_bundle

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
SKAB_TRAINING = 400
FAULT_FREE_TRAINING = 2000
CATCH_ROWS = 120
NAB_WINDOW_S = 60
OFFICE_TRAINING = 3 * 1440
MONTHLY = Budget.parse("1/30d")  # It is the default of auto.


def read(path, separator, time_column, labels=()):
    """The sensors, their times in seconds, and the whole table."""
    table = pd.read_csv(path, sep=separator)
    times = pd.to_datetime(table[time_column]).to_numpy("datetime64[s]").astype(float)
    return table.drop(columns=[time_column, *labels], errors="ignore"), times, table


def skab_runs():
    paths = sorted(DATA.glob("skab/*/*.csv"))
    return [read(path, ";", "datetime", ("anomaly", "changepoint")) for path in paths]


def fit_start(sensors, times, rows, detector):
    values, times = sensors.to_numpy()[:rows], times[:rows]
    return fit_bundle(values, list(sensors), times, detector=detector, false_alarms=MONTHLY)


def alerts_after(sensors, times, rows, detector):
    bundle = fit_start(sensors, times, rows, detector)
    return notifications(bundle, sensors.to_numpy()[rows:], times[rows:], rows)


def nab_points(alert_times, changepoint_times):
    """SKAB's form of the Numenta Anomaly Benchmark score, before it is normalised."""
    ends = np.minimum(changepoint_times + NAB_WINDOW_S, np.r_[changepoint_times[1:], np.inf])
    points, inside = 0.0, np.zeros(len(alert_times), bool)
    for start, end in zip(changepoint_times, ends, strict=True):
        hits = (alert_times >= start) & (alert_times <= end) & ~inside
        inside |= hits
        if hits.any():
            position = np.pi * ((alert_times[hits][0] - start) / (end - start) - 0.5)
            points += 0.445 - 0.555 * np.tanh(position) / np.tanh(np.pi / 2)
        else:
            points -= 1
    return points - 0.11 * np.count_nonzero(~inside)


def skab_table(detectors):
    yield "detector", "faults caught", "early alerts", "NAB", "alerts, fault-free run"
    runs = skab_runs()
    healthy, healthy_times, _ = read(DATA / "skab" / "anomaly-free.csv", ";", "datetime")
    for detector in detectors:
        caught = faults = early = windows = points = 0
        for sensors, times, table in runs:
            found = alerts_after(sensors, times, SKAB_TRAINING, detector)
            rows = np.array([event["index"] for event in found], int)
            if (fault := int(table["anomaly"].to_numpy().argmax())) > SKAB_TRAINING:
                faults += 1
                caught += ((rows >= fault) & (rows < fault + CATCH_ROWS)).any()
                early += np.count_nonzero(rows < fault)
            marks = np.flatnonzero(table["changepoint"])
            marks = marks[marks >= SKAB_TRAINING]
            windows += len(marks)
            points += nab_points(times[rows], times[marks])
        quiet = alerts_after(healthy, healthy_times, FAULT_FREE_TRAINING, detector)
        nab = 100 * (points + windows) / (2 * windows)
        yield detector, f"{caught} of {faults}", early, f"{nab:.1f}", len(quiet)


def office_table(detectors):
    yield "detector", "alerts a day", "2 °C steps named within 30 minutes", "longest delay, minutes"
    sensors, times, _ = read(DATA / "occupancy" / "datatraining.txt", ",", "date", ("Occupancy",))
    values, later = sensors.to_numpy()[OFFICE_TRAINING:], times[OFFICE_TRAINING:]
    starts = range(60, len(values) - 31, 60)
    for detector in detectors:
        bundle = fit_start(sensors, times, OFFICE_TRAINING, detector)
        delays = []
        for start in starts:
            stepped = values[: start + 31].copy()
            stepped[start:, list(sensors).index("Temperature")] += 2
            delays += [
                event["index"] - start
                for event in notifications(bundle, stepped, later[: start + 31])
                if event["index"] >= start
                and any(channel["name"] == "Temperature" for channel in event["channels"])
            ][:1]
        daily = len(notifications(bundle, values, later)) / (np.ptp(later) / 86400)
        yield detector, f"{daily:.1f}", f"{len(delays)} of {len(starts)}", max(delays, default="")
