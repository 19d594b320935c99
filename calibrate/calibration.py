"""Fits a bundle to a recording, and says what its user should know before trusting it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from calibrate.learned import blind_spots, channels_of
from calibrate.reading.options import Options, Progress, Warn, ignore
from calibrate.reading.order import hourly_lead
from calibrate.reading.recording import Recording
from calibrate.steadiness import find_changes
from calibrate.switching import outages
from edge_agent.arrays import Array
from edge_agent.budget import Budget
from edge_agent.detectors import DEFAULT, model_class
from edge_agent.error_codes import codes_in
from edge_agent.errors import InputError
from edge_agent.fitting import FEWEST_READINGS, fit_bundle
from edge_agent.formats.bundle import Bundle
from edge_agent.limits import parse_limits
from edge_agent.monitor.events import EventBuilder
from edge_agent.monitor.health import is_missing
from edge_agent.monitor.watches import Watches, WatchOptions
from edge_agent.parsing.channels.kinds import verbatim
from edge_agent.parsing.text import counted
from edge_agent.transforms.formulas import source_of
from edge_agent.transforms.waveform import unit_of


@dataclass(frozen=True)
class Choices:
    """What to fit, as against how to read the file."""

    detector: str = DEFAULT
    false_alarms: Budget | None = None
    settings: Mapping[str, str] = field(default_factory=dict)
    seed: int = 0
    limits: Sequence[str] = ()
    context: Sequence[str] = ()
    min_change: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # A wrong name or form is refused before a long file is read.
        model_class(self.detector)
        parse_limits(self.limits)


def fit_recording(
    recording: Recording,
    options: Options,
    choices: Choices,
    warn: Warn = ignore,
    progress: Progress = ignore,
) -> Bundle:
    def warn_of_it(message: str) -> None:
        warn(f"{recording.name}: {message}")

    if recording.dated and (hourly := hourly_lead(recording.stamps)):
        warn_of_it(
            f"its first {hourly} readings are an hour apart, as Home Assistant's statistics of "
            "older days are. They were left out, since means vary less than readings do."
        )
        recording = recording.part(hourly, len(recording))
    try:
        bundle = fit_plainly(recording, options, choices, warn_of_it, progress)
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from error
    for advice in chain(
        _on_channels(recording, bundle),
        _on_outages(recording, bundle),
        _on_time(recording, bundle, options.has_timezone),
        _on_limits(recording, bundle),
        _on_waveform(bundle),
        blind_spots(bundle),
    ):
        warn_of_it(advice)
    return bundle


def fit_plainly(
    recording: Recording,
    options: Options,
    choices: Choices,
    warn: Warn = ignore,
    progress: Progress = ignore,
) -> Bundle:
    bundle = fit_bundle(
        recording.values,
        recording.channels,
        recording.times,
        detector=choices.detector,
        false_alarms=choices.false_alarms,
        settings=choices.settings,
        seed=choices.seed,
        timezone=options.timezone,
        time_column=recording.time_column,
        missing=options.sentinels,
        limits=choices.limits,
        context=choices.context,
        min_change=choices.min_change,
        verbatim=verbatim(recording.channels, dict(options.kinds)),
        waveform=recording.waveform,
        first_row=int(recording.rows[0]),
        progress=progress,
        warn=warn,
    )
    units = recording.units if any(recording.units) else ()
    return replace(bundle, units=units, date_order=recording.date_order)


def follows_the_clock(bundle: Bundle) -> list[str]:
    """The channels that have a daily or weekly cycle, and so are watched only with the time."""
    facts = bundle.model.describe() if bundle.model.takes_time else {}
    cycles = [facts[key] for key in ("daily_cycle", "weekly_cycle") if key in facts]
    cyclic = (name for at, name in enumerate(bundle.channels) if any(one[at] for one in cycles))
    return [name for name in cyclic if name not in bundle.context]


def masked(values: Array, bundle: Bundle) -> Array:
    """With NaN for all that the agent takes as missing."""
    return np.where(is_missing(values, bundle.missing), np.nan, values)


def _on_channels(recording: Recording, bundle: Bundle) -> Iterator[str]:
    changed: dict[str, list[int]] = {}
    for name, column in zip(recording.channels, recording.values.T, strict=True):
        column = np.where(is_missing(column, bundle.missing), np.nan, column)
        if codes := [] if name in bundle.verbatim else codes_in(column):
            listed = ",".join(f"{one:.10g}" for one in codes)
            yield (
                f"{name!r} reads {listed.replace(',', ' or ')} in {np.isin(column, codes).sum()} "
                "rows, far from the others, and such error codes are not learned. To hide them "
                f"from limits and export-c too, give --missing {listed}. If they are values, give "
                f"--kind {f'{source_of(name)}=level'!r}"
            )
        known = ~(np.isnan(column) | np.isin(column, codes))
        values = column[known]
        if values.min() == values.max():
            role = "It is watched for leaving that value"
            role = "As context it explains nothing" if name in bundle.context else role
            yield f"{name!r} is always {values[0]:g}. {role}."
        elif _has_stray_minus_one(values):
            yield (
                f"{name!r} reads -1 in {np.count_nonzero(values == -1)} rows, "
                "far from the others. If that means no value, give --missing -1"
            )
        elif name not in bundle.context and (found := find_changes(values)):
            # A large change can hide an earlier one, which the advised rows must not hold.
            found = find_changes(values[: found[0]]) + found
            changed[name] = recording.rows[known][found].tolist()
    if changed:
        yield _on_changes(recording, changed)


def _has_stray_minus_one(values: Array) -> bool:
    """It is too common a value to be taken for an error code unasked."""
    if values.min() != -1:
        return False
    others = values[values != -1]
    low, high = np.quantile(others, [0.05, 0.95])
    return bool(high > low and others.min() + 1 > max(high - low, 2))


def _on_changes(recording: Recording, changed: Mapping[str, list[int]]) -> str:
    name = min(changed, key=lambda one: changed[one][0])
    rows = sorted({row for found in changed.values() for row in found})
    edges = [int(recording.rows[0]), *rows, int(recording.rows[-1]) + 1]
    longest = int(np.argmax(np.diff(edges)))
    ways = []
    if longest and edges[1] - edges[0] >= FEWEST_READINGS:
        ways.append(f"--rows {edges[0]}:{edges[1]} (before it)")
    ways.append(f"--rows {edges[longest]}:{edges[longest + 1]} (the longest steady part)")
    return (
        f"the recording itself holds a change, in {name!r} near row {rows[0]}, and a detector "
        f"fitted across it is less sensitive. Unless it is normal, fit with {' or '.join(ways)}."
    )


def _on_waveform(bundle: Bundle) -> Iterator[str]:
    """A file of features does not say how they were made."""
    waveform = bundle.transforms.waveform
    if waveform and not waveform.has_velocity and "mm/s" in map(unit_of, bundle.channels):
        yield "an agent can work out its velocities only with the scale: give --counts-per-g."


def _on_limits(recording: Recording, bundle: Bundle) -> Iterator[str]:
    for limit in bundle.limits:
        column = masked(recording.values[:, [bundle.channels.index(limit.channel)]], bundle)
        watches = Watches(EventBuilder("", "", bundle.detector), WatchOptions(limits=[limit]))
        watches.set_channels([limit.channel])
        watches.limits.period_s = bundle.period_s or 0.0
        events = watches.update(column, recording.stamps)
        if onsets := [event["onset_index"] for event in events if event["event"] == "change"]:
            yield (
                f"the recording itself crosses the limit {str(limit)!r} "
                f"{counted(len(onsets), 'time')}, first at row {recording.rows[onsets[0]]}. "
                "If that is normal, move the limit or give it longer: crossing it is critical."
            )


def _on_outages(recording: Recording, bundle: Bundle) -> Iterator[str]:
    for channel, column in zip(channels_of(bundle), recording.values.T, strict=False):
        yield from outages(channel, masked(column, bundle), recording.stamps, recording.rows)


def _on_time(recording: Recording, bundle: Bundle, has_timezone: bool) -> Iterator[str]:
    if not follows_the_clock(bundle):
        return
    if not recording.dated:
        yield (
            "a daily cycle was learned from times with no date, but the agent goes by the clock. "
            "Unless they count from a midnight in UTC, record dates, as edge-agent record does."
        )
    elif recording.zoneless and not has_timezone:
        yield (
            "a daily cycle was learned from times that name no zone, taken as UTC. If they are "
            "local, give --timezone, such as Europe/Rome, or the agent's day will be hours off."
        )
    elif recording.is_local and not has_timezone:
        yield (
            "a daily cycle was learned from local times, but their offset does not say when summer "
            "time begins. Give --timezone, such as Europe/Rome, or its day will be an hour off."
        )
