"""The one rule for which numeric fields become which channels, on the laptop and the gateway.

A field's behaviour decides where it can. A well-known name settles what behaviour leaves open,
and counts only if the values suit it: a `voltage` of 230 is no battery's. With few readings a
doubtful field stays a sensor, and the gateway asks again when it has those of its first fit.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import LARGEST_READING, Array, median_of
from edge_agent.parsing import names
from edge_agent.parsing.channels import kinds
from edge_agent.parsing.channels.kinds import FEWEST_RISES, FEWEST_STEPS, is_whole, only_rises
from edge_agent.parsing.limits import MAX_NAME_LENGTH
from edge_agent.parsing.names import says
from edge_agent.parsing.readings.derivation import scale
from edge_agent.parsing.text import quoted
from edge_agent.parsing.values.fields import own_time
from edge_agent.parsing.values.times import epoch_unit
from edge_agent.transforms import formulas

_MOST_NAMED = 12


class FieldChoice(NamedTuple):
    """`channel` is None for a field that is left out. A plain sensor has no `reason`."""

    channel: str | None
    reason: str = ""
    is_housekeeping: bool = False

    def renamed(self, field: str, name: str) -> FieldChoice:
        return self._replace(channel=self.channel and formulas.renamed(self.channel, field, name))


IDENTIFIER = FieldChoice(None, "it is an identifier")
METADATA = FieldChoice(None, "it is its form's metadata")
UNSAFE_NAME = FieldChoice(None, "it has a name that is too long, unprintable or like a formula")
_TIMES = FieldChoice(None, "it holds times")
UNNAMED = FieldChoice(
    None,
    "it is in a list whose order may change, with no clear name: "
    "give each item a 'name', or name the places in --channels or channels",
)
_OVERRULE = " (--kind or kinds overrules this)"
_ROW_NUMBERS = FieldChoice(None, f"it numbers the rows{_OVERRULE}")
_PART = FieldChoice(None, f"it repeats a part of a total{_OVERRULE}")


def _housekeeping(whose: str) -> FieldChoice:
    return FieldChoice(None, f"it is the {whose}'s housekeeping", is_housekeeping=True)


def judge(
    fields: Mapping[str, Array],
    times: Array,
    switches: Collection[str] = (),
    given: Mapping[str, str] | None = None,
) -> dict[str, FieldChoice]:
    """For one device. Each array is (readings,), oldest first, with NaN where it has no value.

    `switches` are the fields that are true or false. `given` has the kinds that the user gave.
    """
    own = {name: kind for name in fields if (kind := kinds.given_kind(name, given or {}))}
    with np.errstate(all="ignore"):  # A field may hold any float.
        fields, verdicts = _with_scale_factors(fields, times, own)
        # Only a meter has a time of its own. It may not move once in the first readings.
        for name in (one for one in fields if own_time(one) in fields):
            verdicts[own_time(name)] = _TIMES
            if not np.isnan(fields[own_time(name)]).all():
                own.setdefault(name, kinds.TOTAL)
        present = {name: np.abs(column) <= LARGEST_READING for name, column in fields.items()}
        known = {name: column[present[name]] for name, column in fields.items()}
        for name in (one for one in fields if verdicts[one].channel and one not in own):
            if not len(known[name]) and not np.isnan(fields[name]).all():
                verdicts[name] = FieldChoice(None, "it holds no value that a sensor could give")
            elif left_out := _why_no_sensor(name, known, times[present[name]], name in switches):
                verdicts[name] = left_out
        found = {
            name: own.get(name) or kinds.kind_of(name, known[name])
            for name in fields
            if verdicts[name].channel and name not in switches and not _is_transformed(name)
        }
        totals = [name for name, kind in found.items() if kind == kinds.TOTAL]
        for name in sorted(set(totals) - own.keys(), key=lambda one: _rank(one, known)):
            kept = [one for one in known if one != name and verdicts[one].channel]
            verdicts[name] = _why_no_rate(name, known, kept, totals) or verdicts[name]
    for name, kind in found.items():
        if (channel := verdicts[name].channel) and kind == kinds.TOTAL:
            rate = formulas.rate_channel(channel, times[present[name]])
            verdicts[name] = FieldChoice(rate, f"it is a total, which only rises{_OVERRULE}")
        elif channel and kind == kinds.ANGLE:
            unwrapped = formulas.unwrapped_channel(channel)
            reason = f"it is an angle, near where it jumps by 360{_OVERRULE}"
            verdicts[name] = FieldChoice(unwrapped, reason)
    return verdicts


def _is_transformed(name: str) -> bool:
    """As in a file that `record` wrote. A scaled value may still turn out to be a total."""
    return formulas.source_of(name) != name and name.endswith(")")


def _with_scale_factors(
    fields: Mapping[str, Array], times: Array, own: Mapping[str, str]
) -> tuple[dict[str, Array], dict[str, FieldChoice]]:
    """The fields' true values, and the verdicts so far."""
    scaled, verdicts = dict(fields), {name: FieldChoice(name) for name in fields}
    plain = (name for name in fields if formulas.source_of(name) == name)
    known = {name: fields[name][~np.isnan(fields[name])] for name in plain}
    for factor, some in kinds.scale_factors(known).items():
        if factor in own:
            continue
        verdicts[factor] = FieldChoice(None, "it is a scale factor")
        for name in (one for one in some if own.get(one) != kinds.LEVEL):
            scaled[name] = scale(times, fields[name], fields[factor])
            channel = formulas.scaled_channel(name, factor)
            verdicts[name] = FieldChoice(channel, f"{factor!r} is its scale factor, a power of ten")
    return scaled, verdicts


def with_fallback(verdicts: dict[str, FieldChoice]) -> dict[str, FieldChoice]:
    """Whoever points us at nothing but a battery or a radio means to watch it."""
    if any(verdict.channel for verdict in verdicts.values()):
        return verdicts
    return {
        name: FieldChoice(name) if one.is_housekeeping else one for name, one in verdicts.items()
    }


def explain(verdicts: Mapping[str, FieldChoice]) -> Iterator[str]:
    """A sentence for each transform, and for each reason to leave fields out."""
    left_out: dict[str, list[str]] = {}
    for name, (channel, reason, _) in verdicts.items():
        if channel and reason:
            yield f"{name!r} is watched as {channel!r}: {reason}"
        elif reason:
            left_out.setdefault(reason, []).append(name)
    for reason, some in left_out.items():
        why = reason.replace("it ", "each ", 1) if len(some) > 1 else reason
        more = f" and {len(some) - _MOST_NAMED} more" if len(some) > _MOST_NAMED else ""
        listed = quoted([name[:MAX_NAME_LENGTH] for name in some[:_MOST_NAMED]])
        yield f"left out {listed}{more}: {why}"


def _why_no_sensor(
    name: str, known: Mapping[str, Array], times: Array, is_switch: bool
) -> FieldChoice | None:
    if not len(known[name]):
        return FieldChoice(None, "it is empty")
    if formulas.source_of(name) != name:
        return None
    if is_switch:
        return _by_name(name, known) or _by_name_of_switch(name)
    return _by_behaviour(name, known[name], times) or _by_name(name, known)


def _by_name_of_switch(name: str) -> FieldChoice | None:
    if says(names.SYSTEM_FLAG, name):
        return _housekeeping("firmware")
    return FieldChoice(None, "it is a setting") if says(names.SETTING, name) else None


def _by_behaviour(name: str, values: Array, times: Array) -> FieldChoice | None:
    steps = np.diff(values)
    is_stamp = epoch_unit(median_of(values)) is not None and bool(np.all(steps >= 0))
    if is_stamp and (names.suggests_time(name) or names.words_in(name)[-1:] == ["at"]):
        return _TIMES
    paces = steps / np.diff(times)
    if names.suggests_time(name) and len(steps) > 2 and 0 < 0.99 * paces.max() < paces.min():
        return _TIMES
    if len(steps) < FEWEST_STEPS or says(names.LEVEL, name.rpartition(".")[2]):
        return None
    counts = max(np.mean(steps == 1), np.mean(steps == -1))
    if says(names.TOTAL, name) or says(names.COUNT, name):
        return _ROW_NUMBERS if counts > 0.9 and not says(names.TOTAL, name) else None
    # A sequence number wraps, and skips where a message was lost.
    if is_whole(values) and (counts > 0.9 or (counts > 0.6 and np.mean(steps > 0) > 0.9)):
        return _ROW_NUMBERS
    step = median_of(steps)
    if step > 0 and np.mean(np.abs(steps - step) <= 0.01 * step) > 0.9:
        return FieldChoice(None, f"it rises evenly, as a time or an axis does{_OVERRULE}")
    if (is_stamp or names.suggests_time(name)) and only_rises(values, FEWEST_STEPS):
        return _TIMES
    return None


def _by_name(name: str, known: Mapping[str, Array]) -> FieldChoice | None:
    values = known[name]

    def beside(pattern: names.Pattern) -> bool:
        return any(says(pattern, other) for other in known if other != name)

    # A `channel` may also be an input of a converter.
    is_label = names.spelled(name) in ("channel", "room", "site") and not np.ptp(values)
    is_channel = names.spelled(name) == "channel" and beside(names.DEVICE)
    patterns = (names.SEQUENCE, names.DEVICE, names.MESSAGE_TYPE)
    is_named = any(says(one, name) for one in patterns) or name.startswith("tags.")
    if is_whole(values) and (is_named or is_label or is_channel):
        return IDENTIFIER
    if says(names.UPTIME, name):
        return FieldChoice(None, "it is an uptime")
    if says(names.RADIO, name) or (says(names.BESIDE_SNR, name) and "snr" in known):
        return _housekeeping("radio")
    if says(names.SYSTEM, name):
        return _housekeeping("firmware")
    level = median_of(values)
    is_a_cell = 0.9 <= level <= 5.5 or 900 <= level <= 5500  # In volts or millivolts.
    # A percentage only creeps. A bank of 12 V or more, which someone watches, keeps moving.
    is_a_bank = not is_a_cell and not is_whole(2 * values) and _keeps_moving(values)
    on_battery = beside(names.BATTERY) or "linkquality" in known
    is_supply = says(names.BATTERY_VOLTAGE, name) or (says(names.VOLTAGE, name) and on_battery)
    if is_a_cell if is_supply else says(names.BATTERY, name) and not is_a_bank:
        return _housekeeping("battery")
    is_part = says(names.SO_FAR, name) and any(
        says(names.TOTAL, other) and not says(names.SO_FAR, other) and not says(names.PAST, other)
        for other in known
        if _parent(other) == _parent(name) and names.words_in(other)[-1:] == ["total"]
    )
    if is_part or (says(names.PAST, name) and beside(names.TOTAL)):
        return _PART
    if says(names.FAHRENHEIT, name) and f"{name[:-1]}C" in known:
        return FieldChoice(None, "it repeats a temperature in Fahrenheit")
    return None


def _why_no_rate(
    name: str, known: Mapping[str, Array], kept: Collection[str], totals: Collection[str]
) -> FieldChoice | None:
    steps = np.diff(known[name])
    rises = np.count_nonzero(steps > 0)
    if rises < FEWEST_RISES and any(one not in totals or np.ptp(known[one]) for one in kept):
        return FieldChoice(None, f"it is a total that hardly moves{_OVERRULE}")
    if 2 * rises < len(steps) and any(says(names.POWER, one) for one in kept):
        return FieldChoice(None, f"it is a total too coarse to add to the power{_OVERRULE}")
    for other in (one for one in kept if one in totals and len(known[one]) == len(known[name])):
        rises_alike = rises and np.mean(np.isclose(steps, np.diff(known[other]))) > 0.9
        if rises_alike and _rank(other, known) < _rank(name, known):
            return _PART
    return None


def _rank(total: str, known: Mapping[str, Array]) -> tuple[bool, float, str]:
    """Of totals that rise alike, the one that is reset least is kept."""
    return says(names.SO_FAR, total), -known[total][-1], total


def _keeps_moving(values: Array) -> bool:
    steps = np.diff(values)
    return bool(5 * min(np.sum(steps > 0), np.sum(steps < 0)) > len(steps))


def _parent(name: str) -> str:
    return name.rpartition(".")[0]
