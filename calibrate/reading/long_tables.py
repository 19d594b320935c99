"""Tables with a row for each device or sensor and time, and the quality of their values."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibrate.reading import names
from calibrate.reading.options import MAX_CELLS, Options, Warn
from calibrate.reading.table import Column
from edge_agent.arrays import Array
from edge_agent.errors import InputError
from edge_agent.parsing.channels import devices
from edge_agent.parsing.names import matches_any, suggests_quantity, suggests_values
from edge_agent.parsing.values import quality
from edge_agent.transforms.formulas import fields_of

_MOST_NAMELESS_LABELS = 256


def without_bad_values(columns: Sequence[Column], options: Options, warn: Warn) -> list[Column]:
    """A column of quality makes the values that it calls bad missing, and is then dropped."""
    result = {column.name: column for column in columns}
    for column in columns:
        is_watched = any(one.endswith(f".{column.name}") for one in options.channels)
        is_watched |= _is_set_aside(column, options)
        rated = [] if is_watched else quality.rated_by(column.name, result)
        if not rated or not (found := column.labelled()):
            continue
        labels, codes = found
        holds_codes = any(quality.is_good_code(column.name, label) for label in labels)
        bad = np.array([quality.is_bad(column.name, label, holds_codes) for label in labels])[codes]
        if not (holds_codes or bad.any()):
            continue
        del result[column.name]
        for one in (result[name] for name in rated):
            if one.kind == "number" and one.codes is None:
                values, unreadable = np.where(bad, np.nan, one.values), one.unreadable & ~bad
                result[one.name] = replace(one, values=values, unreadable=unreadable)
        if bad.any():
            warn(f"{column.name!r} marks {bad.sum():,} rows as bad, so their values are missing.")
    return list(result.values())


def find_keys(
    columns: Sequence[Column], has_names: bool, dates: Array, options: Options
) -> list[Column]:
    """The columns that say what each row is of. `dates` are NaN where there are none."""
    free = {column.name: column for column in columns if not _is_set_aside(column, options)}
    candidates = []
    for column in free.values():
        # A switch's states take turns, as devices do.
        if not (suggests_values(column.name) or column.is_switch) and (found := column.labelled()):
            one = devices.Candidate(column.name, found[1], column.is_text, column.is_tag)
            if len(found[0]) <= _MOST_NAMELESS_LABELS or not one.is_nameless:
                candidates.append(one)
    numeric = {c.name: c.values for c in columns if c.kind == "number" and not c.is_text}
    keys = devices.find_keys(candidates, numeric, dates)
    for key in keys:
        if key.is_nameless and not has_names:
            raise InputError(
                f"its rows seem to be those of several devices, numbered by {key.name!r}. Give "
                f"--split-by {key.name!r} for a bundle of each, or else --ignore {key.name!r}"
            )
    found_keys = [free[key.name] for key in keys]
    values = [name for name in numeric if suggests_values(name) and name not in options.channels]
    # A column that names each value's sensor does so even if the sensors never overlap in time.
    if values and not any(suggests_quantity(key.name) for key in keys):
        namers = (
            c for c in free.values() if suggests_quantity(c.name) and c.is_text and not c.is_tag
        )
        namer = next((c for c in namers if c.codes is not None), None)
        if namer and len(namer.labels) < len(dates) / 2:
            found_keys.append(namer)
    return found_keys


def series_of(keys: Sequence[Column]) -> dict[str, Array]:
    """The rows of each series, as a mask, in the order in which they first appear."""
    labelled = [found for key in keys if (found := key.labelled())]
    series = np.zeros(len(keys[0].values), np.int64)
    for _, codes in labelled:
        series = devices.combine(series, codes)
    firsts = np.sort(np.unique(series, return_index=True)[1])
    if len(firsts) * len(series) > MAX_CELLS:
        raise InputError(f"its {len(firsts)} sensors make over the limit of {MAX_CELLS:,} cells")
    named = {
        devices.series_name(labels[codes[row]] for labels, codes in labelled): series == series[row]
        for row in firsts
    }
    return {name: rows for name, rows in named.items() if name}


def widen(
    columns: Sequence[Column], keys: Sequence[Column], options: Options, warn: Warn
) -> list[Column]:
    """A column for each series and field, `absent` in the rows of the other series."""
    key_names = [key.name for key in keys]
    others = [c for c in columns if c.name not in key_names and c.kind == "number"]
    others = [c for c in others if suggests_values(c.name) or not c.is_text]
    others = [c for c in others if not matches_any(c.name, options.ignore)]
    wanted = [field for one in options.channels for field in fields_of(one)]
    others = [c for c in others if not c.is_metadata or any(k.endswith(c.name) for k in wanted)]
    if sum(suggests_values(column.name) for column in others) > 1:
        others = [c for c in others if not c.is_text]
    series = series_of(keys)
    if len(series) * len(others) * len(keys[0].values) > MAX_CELLS:
        raise InputError(f"its {len(series)} sensors make over the limit of {MAX_CELLS:,} cells")
    warn(
        f"it has a row for each {names.listed(key_names)} and time, so each of those has its own "
        f"channels. For a bundle of each, give --split-by {key_names[0]!r}. If that is wrong, "
        f"give --ignore {key_names[0]!r}."
    )
    parts = []
    for label, rows in series.items():
        for column in others:
            absent = ~rows | column.absent
            # Bundles of the first release name a series with one field by its label alone.
            is_bare = label in options.channels and not any(
                map(suggests_values, (c.name for c in others))
            )
            name = label if is_bare else devices.channel_name(label, column.name)
            values, unreadable = np.where(rows, column.values, np.nan), column.unreadable & rows
            if not np.isnan(values).all() or name in options.channels or unreadable.any():
                part = Column(name, "number", values, unreadable, absent, column.example)
                part.is_switch = column.is_switch and bool(
                    np.nanmax(np.abs(values), initial=0) <= 1
                )
                is_long = suggests_values(column.name)
                unit = "" if is_long else column.unit
                parts.append(
                    replace(part, unit=unit, series=label, field=label if is_long else column.name)
                )
    return parts


def _is_set_aside(column: Column, options: Options) -> bool:
    is_channel = any(column.name in fields_of(one) for one in options.channels)
    is_channel |= column.name in dict(options.kinds)
    return (
        is_channel
        or column.is_metadata
        or any(
            matches_any(column.name, [one]) or names.position_of(one, [column.name]) is not None
            for one in options.ignore
        )
    )
