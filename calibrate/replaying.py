"""Runs the agent's own Monitor over a recording."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from calibrate.calibration import follows_the_clock
from calibrate.fleet.folders import stream_names
from calibrate.reading.names import listed
from calibrate.reading.options import Options, Progress, Warn, ignore
from calibrate.reading.recording import Recording, Source, read_devices, read_recording
from edge_agent.arrays import Array
from edge_agent.errors import InputError
from edge_agent.formats.bundle import Bundle
from edge_agent.monitor import Monitor
from edge_agent.monitor.events import Event
from edge_agent.parsing.text import escape

_BLOCK = 4096
_MOST_SCORES = 3000
_SHORTEST_BLOCK = 4


@dataclass(frozen=True)
class Replay:
    """`scores` were taken at the data rows `scored_rows`. They are NaN while no test runs."""

    events: list[Event]
    scored_rows: Array
    scores: Array


def read_for(
    bundle: Bundle,
    source: Source,
    options: Options,
    warn: Warn,
    progress: Progress = ignore,
    device: tuple[str, str] | None = None,
) -> Recording:
    """The bundle's channels of a recording, in the bundle's order.

    `device` is what to split the recording by, and the name of the device to take.
    """
    own, fitted = options.waveform, bundle.transforms.waveform
    if own and own.window != (fitted and fitted.window):
        window = f"is {fitted.window} samples" if fitted and fitted.window else "is not known"
        raise InputError(f"the bundle's window {window}: leave --window out")
    options = replace(
        options,
        channels=bundle.channels,
        units=bundle.units,
        usual_time=bundle.time_column,
        usual_date_order=bundle.date_order,
        waveform=bundle.transforms.waveform,
        formulas=bundle.transforms.formulas,
    )
    if device:
        by, name = device
        devices = stream_names(read_devices(source, by, options, warn, progress).items())
        if name not in devices:
            raise InputError(
                f"{source}: it has no device {name!r}, as the bundle's file is called, "
                f"but {listed(list(devices))}"
            )
        recording = devices[name](warn)
    else:
        recording = read_recording(source, options, warn, progress)
    if (cyclic := follows_the_clock(bundle)) and recording.times is None:
        raise InputError(
            f"{recording.name}: it has no times, and the bundle needs them for the daily cycle of "
            f"{listed(cyclic)}: name the column with --time"
        )
    values = recording.values
    if options.sentinels:
        values = np.where(np.isin(values, options.sentinels), np.nan, values)
    return replace(recording, channels=bundle.channels, values=values)


def replay(
    bundle: Bundle,
    recording: Recording,
    bundle_path: str = "",
    with_scores: bool = False,
    progress: Progress = ignore,
) -> Replay:
    stream = escape(Path(bundle_path).stem) or "recording"
    # The agent takes no uptime for a time, so `replay` sees no silence in a gap between two.
    monitor = Monitor(bundle, gateway="backtest", stream=stream, recorded=recording.dated)
    times, count = recording.stamps, len(recording)
    size = max(count // _MOST_SCORES, _SHORTEST_BLOCK) if with_scores else _BLOCK
    events, rows, scores = [], [], []
    for start in range(0, count, size):
        stop = min(start + size, count)
        events += monitor.update(recording.values[start:stop], times[start:stop])
        status = monitor.status()
        is_testing = status["state"] == "watching" or bundle.model.carries_on
        rows.append(recording.rows[stop - 1])
        scores.append(status["score"] if is_testing else math.nan)
        progress(stop / count)
    for event in events:
        for key in ("index", "onset_index"):
            event[key] = int(recording.rows[event[key]])
        if not recording.dated:
            event["time"] = event["onset_time"] = None
            if trace := event.get("trace"):
                trace["seconds_before"] = [None] * len(trace["seconds_before"])
    return Replay(events, np.array(rows), np.array(scores))
