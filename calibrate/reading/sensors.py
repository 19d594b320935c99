"""Decides which columns are sensors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibrate.reading import names
from calibrate.reading.options import Options, Warn
from calibrate.reading.table import Column
from edge_agent.errors import InputError
from edge_agent.formats.bundle import MAX_CHANNELS
from edge_agent.parsing.limits import MAX_NAME_LENGTH

_FEWEST_STEPS = 20


def why_no_sensor(column: Column) -> str | None:
    if column.kind != "number":
        return "it holds times"
    if column.is_text:
        return f"it holds text, such as {names.quoted(column.example)}"
    values = column.values[~np.isnan(column.values)]
    if not len(values):
        return "it is empty"
    steps = np.diff(values)
    if len(steps) < _FEWEST_STEPS:
        return None
    whole = bool(np.all(values == np.round(values)))
    if whole and max(np.mean(steps == 1), np.mean(steps == -1)) > 0.9:
        return "it numbers the rows"
    # A meter may start again from nothing. A sensor that warms up also falls a little.
    falls = steps < 0
    restarts = np.all(values[1:][falls] <= values[:-1][falls] / 4)
    rises = np.count_nonzero(steps > 0)
    only_rises = restarts and rises >= _FEWEST_STEPS * max(falls.sum(), 1)
    if only_rises and (names.suggests_counter(column.name) or (whole and rises > 0.9 * len(steps))):
        return "it is a counter, which only rises"
    return None


def choose(
    columns: Sequence[Column], has_names: bool, options: Options, warn: Warn
) -> list[Column]:
    """`columns` are all but the time's, oldest row first."""
    if not has_names:
        columns = _named_as_the_agent_would(columns, options, warn)
    known = [column.name for column in columns]
    if options.channels:
        wanted = options.channels
        if "," in (joined := ",".join(wanted)) and joined in known:
            wanted = (joined,)
        chosen = [columns[names.find(name, known, "channel")] for name in wanted]
    else:
        ignored = set()
        for name in options.ignore:
            if options.one_of_many and names.position_of(name, known) is None:
                warn(f"it has no column {name!r} to ignore.")
            else:
                ignored.add(names.find(name, known, "column to ignore"))
        chosen = _sensors([c for at, c in enumerate(columns) if at not in ignored], known, warn)
    if len(chosen) > MAX_CHANNELS:
        raise InputError(
            f"it has {len(chosen)} sensors, and a bundle takes at most {MAX_CHANNELS} channels: "
            "choose some with --channels"
        )
    for column in chosen:
        if column.kind != "number":
            raise InputError(f"{column.name!r} holds times, so it cannot be a channel")
        if len(column.name) > MAX_NAME_LENGTH:
            raise InputError(
                f"the name {names.quoted(column.name)} is over the limit of {MAX_NAME_LENGTH} "
                "characters"
            )
    return chosen


def _sensors(columns: Sequence[Column], known: Sequence[str], warn: Warn) -> list[Column]:
    reasons = [(column, why_no_sensor(column)) for column in columns]
    chosen = [column for column, reason in reasons if reason is None]
    left_out = [f"{names.quoted(column.name)}: {reason}" for column, reason in reasons if reason]
    if not chosen:
        causes = f" ({'; '.join(left_out[:5])})" if left_out else ""
        raise InputError(f"it has no sensor column{causes}: name one with --channels")
    for one in left_out:
        warn(f"left out {one}.")
    for column in chosen:
        if column.name.endswith(" (2)") and column.name[:-4] in known:
            raise InputError(
                f"the header names {column.name[:-4]!r} twice: rename one, "
                f"or give --ignore {column.name!r}"
            )
    return chosen


def _named_as_the_agent_would(
    columns: Sequence[Column], options: Options, warn: Warn
) -> list[Column]:
    """With no header, columns are ch1, ch2, ... or, if as many are asked for, those channels."""
    labels = ["value"] if len(columns) == 1 else [f"ch{at + 1}" for at in range(len(columns))]
    if options.channels and not set(options.channels) <= set(labels):
        for some in (columns, [column for column in columns if not why_no_sensor(column)]):
            if len(some) == len(options.channels):
                columns, labels = some, list(options.channels)
                break
    warn(f"it has no header, so its columns were taken as {names.listed(labels)}.")
    return [replace(column, name=label) for column, label in zip(columns, labels, strict=True)]
