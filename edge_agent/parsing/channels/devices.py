"""Finds the fields that say which device, or which quantity, each row or message is of.

Such a field is a *key*. The rows that agree in every key are a *series*, and its channels are named
by its labels: `shed.temperature`. Several series are never one channel.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.parsing import names

MOST_LABELS = 4096

_IN_A_LIST = re.compile(r"\.\d\d?\.")
_FEW_LABELS = 8
_DAYS_IN_A_WEEK = 7  # Their names take turns too.


@dataclass(frozen=True)
class Candidate:
    """`codes` is (rows,), and equal where the labels are. `is_tag` if its form calls it a key."""

    name: str
    codes: Array
    is_text: bool
    is_tag: bool = False

    @property
    def is_named(self) -> bool:
        return self.is_tag or names.suggests_source(self.name)

    @property
    def is_nameless(self) -> bool:
        """A column of numbers with no telling name. Only its behaviour speaks for it."""
        return not (self.is_text or self.is_named)


def find_keys(
    candidates: Iterable[Candidate], values: Mapping[str, Array], seconds: Array
) -> list[Candidate]:
    """The fewest keys that part the series, devices first. Rows are in the order that they came.

    `seconds` are dates, or NaN. `values` are the numeric fields, each (rows,).
    """
    keys: list[Candidate] = []
    series = np.zeros(len(seconds), np.int64)
    for one in sorted(candidates, key=_rank):
        if names.says(names.SEQUENCE, one.name) and not (one.is_text or one.is_tag):
            continue  # The copies of a message may be numbered, and then they take turns.
        if _IN_A_LIST.search(one.name):
            continue  # It speaks for its item alone, such as one of the gateways that heard it.
        finer = combine(series, one.codes)
        others = [column for name, column in values.items() if name != one.name]
        if series.max() < finer.max() < len(finer) / 2 and _are_concurrent(
            one, series, finer, others, seconds
        ):
            keys.append(one)
            series = finer
    for key in list(keys):  # A later key may have made an earlier one needless.
        rest = [one.codes for one in keys if one is not key]
        if rest and reduce(combine, rest, 0 * series).max() == series.max():
            keys = [one for one in keys if one is not key]
    return sorted(keys, key=lambda key: names.suggests_quantity(key.name))


def combine(series: Array, codes: Array) -> Array:
    """Numbers from 0 for the different pairs of these."""
    return np.unique(series * (int(codes.max()) + 1) + codes, return_inverse=True)[1]


def series_name(labels: Iterable[str]) -> str:
    return ".".join(filter(None, labels))


def channel_name(series: str, field: str) -> str:
    """In a long table the labels say all, and the field is just `value`."""
    return series if names.suggests_values(field) else f"{series}.{field}"


def _rank(one: Candidate) -> tuple[bool, ...]:
    return not one.is_named, not names.suggests_device(one.name), not one.is_text


def _are_concurrent(
    one: Candidate, series: Array, finer: Array, values: Sequence[Array], seconds: Array
) -> bool:
    """Whether the labels are of things that run side by side, and not states of one thing."""
    is_timed = not np.isnan(seconds).all()
    order = np.lexsort((seconds, series)) if is_timed else np.argsort(series, kind="stable")
    turns = np.count_nonzero(np.diff(finer[order]))
    count = int(finer.max()) + 1
    if turns + 1 - count < max(2, 0.02 * len(finer)):
        return False
    # A number called `sensor` may be a measurement, and an `id` with many values a message's.
    is_device = names.suggests_device(one.name) and count <= _FEW_LABELS * (series.max() + 1)
    if (one.is_named and one.is_text) or is_device:
        return True
    if is_timed and (_share_times(series, finer, seconds) or _come_in_blocks(finer)):
        return True
    labels = count / (series.max() + 1)
    if one.is_nameless and labels > _FEW_LABELS:
        return False
    # Devices speak in turn, and each one's values are far steadier than the mixture.
    positions = np.argsort(finer[order], kind="stable")
    waits = np.diff(positions)[np.diff(finer[order][positions]) == 0]
    in_turn = turns > 0.8 * len(finer) and np.mean(np.abs(waits - labels) <= labels / 2) > 0.8
    jitters = [(_jitter(column[order[positions]]), _jitter(column[order])) for column in values]
    is_steadier = any(3 * own < mixed and (own or one.is_text) for own, mixed in jitters)
    if one.is_text:
        return is_steadier or bool(in_turn and labels < _DAYS_IN_A_WEEK)
    return is_steadier and bool(in_turn)


def _share_times(series: Array, finer: Array, seconds: Array) -> bool:
    """Most times have most labels, and each of them once."""
    moments = np.unique(np.nan_to_num(seconds), return_inverse=True)[1]
    is_once = combine(moments, finer).max() + 1 > 0.99 * len(finer)
    is_shared = combine(moments, series).max() + 1 < 0.6 * len(finer)
    return bool(
        is_once and is_shared and (finer.max() + 1) * (moments.max() + 1) < 1.5 * len(finer)
    )


def _come_in_blocks(finer: Array) -> bool:
    """Each label's rows stand together, though their times overlap with the others'."""
    return bool(np.count_nonzero(np.diff(finer)) == finer.max())


def _jitter(column: Array) -> float:
    return median_of(np.abs(np.diff(column[~np.isnan(column)])))
