"""Finds a waveform's axes in a table that has a row for each sample."""

import numpy as np

from calibrate.reading.options import Options
from calibrate.reading.table import Column, RowState, Table
from edge_agent.arrays import Array
from edge_agent.errors import InputError
from edge_agent.parsing.names import matches_any, suggests_time
from edge_agent.parsing.values.fields import numbered
from edge_agent.parsing.waveforms.sample_lines import SHORTEST_BUFFER
from edge_agent.transforms.waveform import feature_of


def holds_samples(table: Table, options: Options) -> bool:
    """The flags for a waveform say so, unless the table has features already."""
    if not (options.waveform and table.columns) or any(map(feature_of, table.names)):
        return False
    if not options.waveform.rate_hz:
        raise InputError("it does not say how many samples come in a second: give --rate")
    return True


def samples_in(table: Table, options: Options) -> tuple[tuple[str, ...], Array, Array]:
    """The axes, (samples, axes), and each sample's line. A damaged row's samples are NaN."""
    axes = options.waveform.axes if options.waveform else ()
    table = table.taken(table.states != RowState.BLANK)
    by_name = dict(zip(table.names, table.columns, strict=True))
    if axes and table.has_names and by_name.keys() >= set(axes):
        columns = [by_name[one] for one in axes]
    else:
        columns = [one for one in table.columns if _is_axis(one, options)]
    if not columns or not all(map(_holds_numbers, columns)):
        raise InputError("its samples are not numbers")
    axes = axes or tuple([c.name for c in columns] if table.has_names else numbered(len(columns)))
    frames, rest = divmod(len(columns), len(axes))
    if rest or 1 < frames < SHORTEST_BUFFER:
        raise InputError(f"it has {len(columns)} columns of samples, and not {', '.join(axes)}")
    values = np.column_stack([one.values for one in columns])
    values[table.states != RowState.WHOLE] = np.nan
    return axes, values.reshape(-1, len(axes)), np.repeat(table.lines, frames)


def _holds_numbers(column: Column) -> bool:
    return column.kind == "number" and not column.is_text and not np.isnan(column.values).all()


def _is_axis(column: Column, options: Options) -> bool:
    """A column that only rises is a clock or a counter."""
    if not _holds_numbers(column) or matches_any(column.name, options.ignore):
        return False
    known = column.values[~np.isnan(column.values)]
    is_rising = known[-1] > known[0] and bool((np.diff(known) >= 0).all())
    return not (is_rising or suggests_time(column.name))
