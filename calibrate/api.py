"""The public functions. Their keywords are the flags of the commands of the same names."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from calibrate.calibration import Choices, fit_recording
from calibrate.reading.options import Options
from calibrate.reading.recording import Source, read_recording
from calibrate.replaying import read_for, replay
from edge_agent.budget import Budget
from edge_agent.detectors import DEFAULT
from edge_agent.formats.bundle import Bundle
from edge_agent.monitor.events import Event


def fit(
    recording: Source,
    *,
    detector: str = DEFAULT,
    false_alarms: str | None = None,
    settings: Mapping[str, object] | None = None,
    seed: int = 0,
    limits: Sequence[str] = (),
    context: Sequence[str] = (),
    min_change: Mapping[str, float] | None = None,
    rows: str | None = None,
    **reading: object,
) -> Bundle:
    """Fit to a file, or to columns by name. `reading` takes the flags that describe a file."""
    options = Options.of(reading)
    choices = Choices(
        detector,
        Budget.parse(false_alarms) if false_alarms else None,
        {key: str(value) for key, value in (settings or {}).items()},
        seed,
        limits,
        context,
        min_change or {},
    )
    advice: list[str] = []
    try:
        part = read_recording(recording, options, advice.append).between(rows)
        return fit_recording(part, options, choices, advice.append)
    finally:
        _warn_caller(advice)


def backtest(
    bundle: Bundle, recording: Source, *, rows: str | None = None, **reading: object
) -> list[Event]:
    """The events that the agent would give for this recording."""
    options = replace(Options.of({"timezone": bundle.timezone, **reading}), channels=())
    advice: list[str] = []
    try:
        part = read_for(bundle, recording, options, advice.append).between(rows)
        return replay(bundle, part).events
    finally:
        _warn_caller(advice)


def _warn_caller(advice: Iterable[str]) -> None:
    for message in advice:
        warnings.warn(message, stacklevel=3)
