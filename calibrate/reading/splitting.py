"""`--split-by`: parts one file's table into a table for each device."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from calibrate.reading import names
from calibrate.reading.table import Column, Table
from edge_agent.errors import InputError
from edge_agent.parsing.names import suggests_quantity, suggests_values

_DEVICE = "{device}"


def split(table: Table, by: str, shared: Sequence[str]) -> dict[str, Table]:
    """`by` is a column, or a pattern for tags or column names. Each keeps the `shared` columns."""
    if (at := names.position_of(by, table.names)) is not None:
        parts = _by_column(table, table.columns[at])
    elif _DEVICE in by or re.search(r"[(\[\\^*+]", by):
        parts = _by_pattern(table, _matcher(by), shared)
    else:
        parts = _by_column(table, table.columns[names.find(by, table.names, "column to split by")])
    if not parts:
        raise InputError(
            f"--split-by {by!r} finds no device. Give a column, or a pattern for the tags or the "
            f"columns' names, such as '{_DEVICE}.*' or '^(P[0-9]+)'"
        )
    return parts


def _by_column(table: Table, key: Column) -> dict[str, Table]:
    if not (found := key.labelled()):
        raise InputError(f"{key.name!r} holds measurements, times or too many names to split by")
    names_values = suggests_quantity(key.name) and any(map(suggests_values, table.names))
    if names_values and (devices := _owners(found[0])):
        return _by_labels(table, key, devices)
    rest = replace(table, columns=[column for column in table.columns if column is not key])
    return _by_labels(rest, key, found[0])


def _owners(tags: Sequence[str]) -> list[str] | None:
    """P01 for P01.FLOW and P01.AMPS, if other devices have a FLOW or AMPS too."""
    for separator in "./:_- ":
        for cut in (str.rpartition, str.partition):
            parts = [cut(tag, separator) for tag in tags]
            named = [part for part, tag in zip(parts, tags, strict=True) if tag]
            quantities = Counter(part[2] for part in named)
            if all(map(all, named)) and 2 * sum(n for n in quantities.values() if n > 1) > len(
                named
            ):
                return [part[0] for part in parts]
    return None


def _by_labels(table: Table, key: Column, devices: Sequence[str]) -> dict[str, Table]:
    """`devices` has the device of each of the key's labels, or "" for none."""
    _, codes = key.labelled() or ((), np.zeros(0, int))
    number = {device: at for at, device in enumerate(dict.fromkeys(devices))}
    of_rows = np.array([number[device] for device in devices])[codes]
    rows = {device: np.flatnonzero(of_rows == at) for device, at in number.items() if device}
    return {device: table.taken(some) for device, some in rows.items() if len(some)}


def _matcher(pattern: str) -> Callable[[str], str]:
    expression = pattern
    if _DEVICE in pattern:
        around = re.sub(r"\{(?!device\})\w+\}", "*", pattern).split(_DEVICE)
        expression = "^" + "(.+?)".join(re.escape(one).replace(r"\*", ".*") for one in around) + "$"
    try:
        compiled = re.compile(expression)
    except re.error as error:
        raise InputError(
            f"--split-by {pattern!r} is neither a column nor a pattern: {error}"
        ) from None

    def device_in(name: str) -> str:
        match = compiled.search(name)
        return (match[min(compiled.groups, 1)] or "") if match else ""

    return device_in


def _by_pattern(
    table: Table, device_in: Callable[[str], str], shared: Sequence[str]
) -> dict[str, Table]:
    texts = [column for column in table.columns if column.is_text and column.labels]
    for key in sorted(texts, key=lambda column: not suggests_quantity(column.name)):
        if any(devices := [device_in(label) if label else "" for label in key.labels]):
            return _by_labels(table, key, devices)
    owners = ["" if name in shared else device_in(name) for name in table.names]
    pairs = list(zip(table.columns, owners, strict=True))
    return {
        device: replace(
            table, columns=[c for c, owner in pairs if owner == device or c.name in shared]
        )
        for device in dict.fromkeys(filter(None, owners))
    }
