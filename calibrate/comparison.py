"""Every detector on one recording: fitted on its first half, and tried on what follows."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from calibrate.calibration import Choices, fit_plainly
from calibrate.incidents import notified_incidents, notifies
from calibrate.reading.options import Options, Progress
from calibrate.reading.recording import Recording
from calibrate.trials import Fault, Trials, step_of
from edge_agent.detectors import DETECTORS
from edge_agent.errors import InputError
from edge_agent.fitting import FEWEST_READINGS
from edge_agent.formats.bundle import Bundle
from edge_agent.monitor import RELEARN_NOTICE, Monitor

_MOST_WATCHED = 20_000
_ENOUGH_ALARMS = 10
_MOST_RELEARNINGS = (
    20  # One incident that keeps changing notifies little, but each refit takes time.
)
_MOST_CHANNELS = 4


def _with_noise(size: float) -> Fault:
    return lambda values: values + np.random.default_rng(0).normal(0, size, len(values))


def _drift_of(size: float) -> Fault:
    return lambda values: values + size * np.arange(1, len(values) + 1)


# Each takes the channel's jitter.
FAULTS: dict[str, Callable[[float], Fault]] = {
    "step": lambda jitter: step_of(6 * jitter),
    "spread": lambda jitter: _with_noise(8**0.5 * jitter),  # Three times the jitter, in all.
    "drift": lambda jitter: _drift_of(jitter / 20),
}


def compare(
    recording: Recording, options: Options, choices: Choices, progress: Progress
) -> list[dict[str, Any]]:
    half = len(recording) // 2
    if half < FEWEST_READINGS:
        raise InputError(
            f"{recording.name}: the recording is too short: it has {len(recording)} readings, "
            f"and comparing needs at least {2 * FEWEST_READINGS}"
        )
    fitted, watched = recording.part(0, half), recording.part(half, half + _MOST_WATCHED)
    results: list[dict[str, Any]] = []
    for detector in DETECTORS:
        started = time.process_time()
        try:
            bundle = fit_plainly(fitted, options, replace(choices, detector=detector))
        except InputError as error:
            results.append({"detector": detector, "error": str(error)})
        else:
            cost = {"detector": detector, "fit_s": round(time.process_time() - started, 2)}
            results.append(cost | _unchanged(bundle, watched) | _with_faults(bundle, watched))
        progress(len(results) / len(DETECTORS))
    if all("error" in result for result in results):
        raise InputError(f"{recording.name}: {results[0]['error']}")
    return results


def _unchanged(bundle: Bundle, recording: Recording) -> dict[str, Any]:
    monitor, times = Monitor(bundle), recording.stamps
    costs_s, reported = [], []
    for start in range(0, len(recording), RELEARN_NOTICE):
        block = slice(start, start + RELEARN_NOTICE)
        was_watching, started = monitor.readings_until_refit is None, time.perf_counter()
        events = monitor.update(recording.values[block], times[block])
        if was_watching:
            costs_s.append((time.perf_counter() - started) / len(times[block]))
        reported += [event for event in events if notifies(event)]
        if len(reported) >= _ENOUGH_ALARMS or monitor.status()["relearnings"] >= _MOST_RELEARNINGS:
            break
    return {
        "false_alarms": len(reported),
        "incidents": len(notified_incidents(reported)),
        "readings": monitor.status()["readings"],
        "reading_us": round(1e6 * float(np.median(costs_s)), 1),
    }


def _with_faults(bundle: Bundle, recording: Recording) -> dict[str, Any]:
    trials = Trials(bundle, recording)
    moving = [at for at, jitter in enumerate(trials.jitter) if jitter]
    channels = moving[:: -(-len(moving) // _MOST_CHANNELS) or 1]
    results = {}
    for name, fault in FAULTS.items():
        delays = [one for at in channels for one in trials.delays(at, fault(trials.jitter[at]))]
        results[name] = {
            "tried": len(channels) * len(trials),
            "caught": len(delays),
            "delay": int(np.median(delays)) if delays else None,
        }
    return results


def table_of(results: list[dict[str, Any]]) -> list[list[str]]:
    faults = (f"{name}, delay" for name in FAULTS)
    rows = [["detector", "false alarms", "incidents", *faults, "fit", "reading"]]
    for result in results:
        if "error" in result:
            rows.append([result["detector"], f"cannot be fitted: {result['error']}"])
            continue
        alarms = [f"{result['false_alarms']} in {result['readings']}", str(result["incidents"])]
        cost = [f"{result['fit_s']:.1f} s", f"{result['reading_us']:.0f} us"]
        rows.append([result["detector"], *alarms, *(_caught(result[f]) for f in FAULTS), *cost])
    return rows


def _caught(fault: dict[str, Any]) -> str:
    if not fault["tried"]:
        return "never quiet"
    delay = f", {fault['delay']}" if fault["caught"] else ""
    return f"{fault['caught']}/{fault['tried']}{delay}"
