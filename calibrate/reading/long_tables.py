"""Tables with a row for each sensor and time, and messages that each hold some of the channels."""

from collections.abc import Sequence

import numpy as np

from calibrate.reading import names, sensors
from calibrate.reading.options import MAX_CELLS, Options, Warn
from calibrate.reading.table import MOST_LABELS, Column
from edge_agent.arrays import Array
from edge_agent.errors import InputError
from edge_agent.parsing.intake import JOIN_WITHIN_S


def widen(
    columns: Sequence[Column], seconds: Array, options: Options, warn: Warn
) -> list[Column] | None:
    """A column for each sensor, `absent` in the rows of the others. None if it is not long."""
    for key in columns:
        if key.name in (*options.channels, *options.ignore):
            continue
        if not (found := _labels_of(key, seconds)):
            continue
        labels, codes = found
        others = [c for c in columns if c is not key and c.name not in options.ignore]
        values = [column for column in others if names.suggests_values(column.name)]
        if not values and len(labels) < 2:
            continue
        if len(values) != 1 or len([c for c in others if not sensors.why_no_sensor(c)]) > 1:
            values = [column for column in others if not sensors.why_no_sensor(column)]
        if not values or (len(values) > 1 and len(labels) < 2):
            continue
        if len(labels) == 1 and values[0].name in options.channels:
            continue
        if len(labels) * len(values) * len(codes) > MAX_CELLS:
            raise InputError(
                f"its {len(labels)} sensors make over the limit of {MAX_CELLS:,} cells"
            )
        warn(
            f"it has a row for each {key.name!r} and time, so each of those is a channel. "
            f"If that is wrong, give --ignore {key.name!r}."
        )
        return [
            _part(column, codes == code, label if len(values) == 1 else f"{label}.{column.name}")
            for code, label in sorted(
                enumerate(labels), key=lambda pair: np.argmax(codes == pair[0])
            )
            for column in values
            if label.strip("\0")
        ]
    return None


def names_sensors(column: Column) -> bool:
    return len(column.labels) > 1 and names.suggests_sensor_names(column.name)


def _labels_of(key: Column, seconds: Array) -> tuple[list[str], Array] | None:
    """The sensors' names and each row's, if this column holds them."""
    named = names.suggests_sensor_names(key.name)
    if key.codes is not None:
        labels, codes = key.labels, key.codes
    elif named and key.kind == "number":
        numbers, codes = np.unique(key.values, return_inverse=True)
        if len(numbers) > MOST_LABELS:
            return None
        labels = ["" if np.isnan(number) else f"{number:.15g}" for number in numbers]
    else:
        return None
    if named and key.codes is not None and len(labels) < len(codes) / 2:
        return labels, codes
    shared = np.diff(seconds) == 0
    takes_turns = shared.sum() > 0.4 * len(codes) and np.mean(np.diff(codes)[shared] != 0) > 0.95
    return (labels, codes) if takes_turns and len(labels) < len(codes) / 10 else None


def _part(column: Column, rows: Array, name: str) -> Column:
    values = np.where(rows, column.values, np.nan)
    return Column(name, "number", values, column.unreadable & rows, ~rows, column.example)


def join(values: Array, absent: Array, seconds: Array, is_table: bool) -> tuple[Array, Array]:
    """Whole readings from partial ones, and the last row of each.

    As in the agent, a reading ends when it is complete, a channel speaks twice, or time runs out.
    In a table whose sensors share their times, it ends with its time.
    """
    shares_times = is_table and len(seconds) > 1 and np.mean(np.diff(seconds) == 0) > 0.4
    within_s = 0.0 if shares_times else JOIN_WITHIN_S
    spoken = [int.from_bytes(row.tobytes()) for row in np.packbits(~absent, axis=1)]
    everything = int.from_bytes(np.packbits(np.ones(absent.shape[1], bool)).tobytes())
    numbers, number, heard, opened_s = [], -1, everything, 0.0
    for channels, time_s in zip(spoken, seconds.tolist(), strict=True):
        if heard & channels or time_s - opened_s > within_s:
            number, heard, opened_s = number + 1, 0, time_s
        heard |= channels
        numbers.append(number)
    reading = np.array(numbers, np.int64)
    joined = np.full((number + 1, values.shape[1]), np.nan)
    rows, channels_at = np.nonzero(~absent)
    joined[reading[rows], channels_at] = values[rows, channels_at]
    return joined, np.flatnonzero(np.diff(reading, append=number + 1))
