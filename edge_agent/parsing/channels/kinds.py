"""What a sensor's field is: a level, a meter's total, an angle, or a value with a scale factor.

Its values decide, and its name says how much they must show. `fit`, the agent's first choice and
its later review all ask here. Arrays hold a field's values, oldest first, with none missing.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.error_codes import CODES
from edge_agent.flags import KINDS
from edge_agent.parsing import names
from edge_agent.parsing.names import says
from edge_agent.parsing.readings.derivation import LARGEST_EXPONENT
from edge_agent.transforms.formulas import source_of
from edge_agent.transforms.waveform import feature_of

LEVEL, TOTAL, ANGLE = KINDS

NAME_THE_TRANSFORM = (
    "with {}, --kind and kinds take only level: "
    "write a total as rate(NAME) and an angle as unwrapped(NAME) among the channels"
)

FEWEST_STEPS = 20  # To judge by behaviour at all.
FEWEST_RISES = 5
STEPS_FOR_A_TOTAL = 48  # A sensor that warms up can rise in fewer without a fall.
MOST_RISES_NEEDED = 100

_RISES_FOR_A_FALL = 10
LONGEST_DIP = 4
_NEAR_STEPS = 3  # So many of its usual rises are near a number, for a meter.
_SAME_HEIGHT = 0.1
_REGISTERS = (2**bits / divisor for bits in (15, 16, 24, 31, 32) for divisor in (1, 10, 100))
_WRAPS_AT = np.array([2**8, *_REGISTERS, *(10**digits for digits in range(4, 10))])
_FACTOR = re.compile(r"(.+?) (?:sf|scale(?: factor)?)")
# In SunSpec's models, one factor serves the phases and the places of its quantity.
_SHARES_FACTOR = {"v": r"(?:ph|pp)v.*", "tmp": r"tmp.*", "totwh": r"totwh.*"}


class Drop(NamedTuple):
    """A fall that lasts and is no wrap, from the value at `position`."""

    position: int
    height: float
    is_to_nothing: bool


def kind_of(name: str, values: Array) -> str:
    if _is_total(name, without_codes(values)):
        return TOTAL
    return ANGLE if _crosses_its_jump(name, values) else LEVEL


def given_kind(name: str, kinds: Mapping[str, str]) -> str | None:
    """The user's word for a field. One for `energy` also holds for each device's, `shed.energy`."""
    if feature_of(name):
        return LEVEL
    return kinds.get(name) or kinds.get(name.rpartition(".")[2])


def verbatim(channels: Iterable[str], kinds: Mapping[str, str]) -> tuple[str, ...]:
    """The channels that the user calls plain levels. No value of theirs is an error code."""
    return tuple(one for one in channels if given_kind(source_of(one), kinds) == LEVEL)


def without_codes(values: Array) -> Array:
    """A meter that really counts through one of them shows itself without that reading too."""
    return values[~np.isin(values, list(CODES))]


def real_falls(values: Array) -> int:
    """Those that no meter makes. A meter may start again from nothing, wrap, or dip and be back."""
    falls = _lasting_falls(values)
    before, after = values[falls], values[falls + 1]
    return int(np.count_nonzero((after > before / 4) | (before <= 0)))


def drops_in(values: Array) -> list[Drop]:
    falls, steps = _lasting_falls(values), np.diff(values)
    near = _NEAR_STEPS * median_of(steps[steps > 0])
    room = _WRAPS_AT - values[falls, None]
    falls = falls[~((room > 0) & (room <= near)).any(axis=1)]
    return [Drop(at, float(values[at]), bool(values[at + 1] <= near)) for at in falls.tolist()]


def is_sawtooth(name: str, drops: Sequence[Drop]) -> bool:
    """Whether it fills and is emptied again and again.

    A meter restarts from nothing, and at any height. A count may also be restarted each day, and
    so at much the same height.
    """
    if says(names.TOTAL, name):
        return False
    is_partial = sum(not one.is_to_nothing for one in drops) > 1
    heights = pairwise(one.height for one in drops)
    alike = sum(abs(one - other) <= _SAME_HEIGHT * abs(one) for one, other in heights)
    return is_partial or (2 * alike >= len(drops) > 0 and not says(names.COUNT, name))


def _lasting_falls(values: Array) -> Array:
    """The positions of the values before them."""
    falls = np.flatnonzero(np.diff(values) < 0)
    before, after = values[falls], values[falls + 1]
    later = values[np.minimum(falls[:, None] + 2 + np.arange(LONGEST_DIP), len(values) - 1)]
    # A fall in the last reading has had no time to come back.
    is_dip = (later.max(axis=1) >= before) | (falls == len(values) - 2)
    # One reading that is too high falls back to where the meter was.
    is_spike = (after >= values[np.maximum(falls - 1, 0)]) & (falls > 0)
    return falls[~(is_dip | is_spike)]


def only_rises(values: Array, fewest_rises: int, rises_for_a_fall: int = _RISES_FOR_A_FALL) -> bool:
    steps = np.diff(values)
    rises, falls = int(np.sum(steps > 0)), int(np.sum(steps < 0))
    return rises >= max(fewest_rises, rises_for_a_fall * falls) and not real_falls(values)


def _is_total(name: str, values: Array) -> bool:
    steps, own_name = np.diff(values), name.rpartition(".")[2]
    has_many = len(steps) >= STEPS_FOR_A_TOTAL
    if says(names.TOTAL, own_name):
        # A day's total starts again each day, however little it has risen.
        ratio = 2 if says(names.SO_FAR, own_name) else _RISES_FOR_A_FALL
        return only_rises(values, 0 if has_many else FEWEST_RISES, ratio)
    if says(names.COUNT, name) or says(names.TOTAL, name):
        return only_rises(values, FEWEST_STEPS) and not is_sawtooth(name, drops_in(values))
    if not has_many or says(names.LEVEL, own_name):
        return False
    if not only_rises(values, min(len(steps) // 2, MOST_RISES_NEEDED)):
        return False
    if is_sawtooth(name, drops_in(values)):
        return False
    # Noise on a slow rise dips far more often than a meter does. Only a wrap goes below zero.
    falls, before = steps[steps < 0], values[:-1][steps < 0]
    dips = np.count_nonzero(-falls < 0.75 * before)
    if MOST_RISES_NEEDED * dips > np.count_nonzero(steps > 0):
        return False
    if values.min() < 0 and not np.any((falls < -(2**15)) & (before > 0)):
        return False
    # What warms up or fills rises ever more slowly.
    paces = [part.mean() for part in np.array_split(np.maximum(steps, 0), 10)]
    return not np.corrcoef(paces, np.arange(10))[0, 1] < -0.9


def _crosses_its_jump(name: str, values: Array) -> bool:
    """Whether it is an angle that stays near its jump. Elsewhere it can be watched as it is."""
    low, high = float(values.min()), float(values.max())
    jump = 180 if low < 0 else 0
    if low < -180 or high > 360 - jump:
        return False
    off = (values - jump + 180) % 360 - 180
    if says(names.ANGLE, name):
        # A motor's `direction` has few values, and an angle in radians has small ones.
        is_in_degrees = high - low > 7 and len(np.unique(values)) > 4
        return is_in_degrees and median_of(np.abs(off)) < (45 if high - low < 180 else 90)
    # With no telling name it must pass through the jump, where a machine would switch on and off.
    near = np.unique(off[np.abs(off) <= 5])
    is_continuous = min(np.count_nonzero(near < 0), np.count_nonzero(near > 0)) >= 4
    counts = np.histogram(off, [-180, -90, -15, 0, 15, 90, 180])[0]
    return bool(is_continuous and counts[1:5].all() and 10 * (counts[0] + counts[5]) < len(off))


def scale_factors(known: Mapping[str, Array]) -> dict[str, list[str]]:
    """Each field that is a power of ten, such as `W_SF`, with the fields that it scales.

    A register holds whole numbers, so a field with decimals has been scaled already.
    """
    found = {}
    for factor, exponents in known.items():
        if not (match := _FACTOR.fullmatch(names.spelled(factor))):
            continue
        is_exponent = (np.abs(exponents) <= LARGEST_EXPONENT) | (exponents == -(2**15))
        # A plain `scale` of 1 or 10 is more likely a multiplier.
        is_sure = names.words_in(factor)[-1] == "sf" or np.any(exponents <= 0)
        if is_sure and is_whole(exponents) and is_exponent.all():
            scaled = _scaled_by(match[1], (name for name in known if name != factor))
            found[factor] = [name for name in scaled if is_whole(known[name])]
    return found


def _scaled_by(quantity: str, fields: Iterable[str]) -> list[str]:
    *path, last = quantity.split()
    if quantity.endswith("tot wh"):
        path, last = path[:-1], "totwh"
    shared = _SHARES_FACTOR.get(last, rf"{last}ph[abcn]|l[123]{last}")
    own = re.compile(f"{''.join(path)}(?:{last}|{shared})")
    plain = (name for name in fields if not _FACTOR.fullmatch(names.spelled(name)))
    return [name for name in plain if own.fullmatch("".join(names.words_in(name)))]


def is_whole(values: Array) -> bool:
    return bool(np.all(values == np.round(values)))
