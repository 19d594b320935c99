"""The one rule for which numeric fields are sensors, on the laptop and on the gateway.

A field's behaviour decides where it can. A well-known name settles what behaviour leaves open,
and counts only if the values suit it: a `voltage` of 230 is no battery's. With few readings a
doubtful field stays a sensor, and the gateway asks again when it has those of its first fit.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.parsing import names
from edge_agent.parsing.limits import MAX_NAME_LENGTH
from edge_agent.parsing.names import says
from edge_agent.parsing.rates import channel_for_total, renamed, source_of
from edge_agent.parsing.text import quoted
from edge_agent.parsing.times import epoch_unit

FEWEST_STEPS = 20  # To judge by behaviour at all.
_STEPS_FOR_A_TOTAL = 48  # A sensor that warms up can rise in fewer without a fall.
_FEWEST_RISES = 5
_MOST_NAMED = 12

IDENTIFIER = "it is an identifier"


class Verdict(NamedTuple):
    """`channel` is None for a field that is left out. A plain sensor has no `reason`."""

    channel: str | None
    reason: str = ""

    def renamed(self, field: str, name: str) -> Verdict:
        return self._replace(channel=self.channel and renamed(self.channel, field, name))


METADATA = Verdict(None, "it is its form's metadata")
UNSAFE_NAME = Verdict(None, "it has a name that is too long, unprintable or like a formula")


def judge(
    fields: Mapping[str, Array], times: Array, switches: Collection[str] = ()
) -> dict[str, Verdict]:
    """For one device. Each array is (readings,), oldest first, with NaN where it has no value.

    `switches` are the fields that are true or false.
    """
    known = {name: column[~np.isnan(column)] for name, column in fields.items()}
    with np.errstate(all="ignore"):  # A field may hold any float.
        reasons = {name: _why_no_sensor(name, known, name in switches) for name in known}
        amounts = [name for name in known if not reasons[name] and name not in switches]
        totals = [name for name in amounts if _is_total(name, known[name])]
        for name in sorted(totals, key=lambda one: _rank(one, known)):
            kept = [one for one in known if one != name and not reasons[one]]
            reasons[name] = _why_no_rate(name, known, kept, totals)
    verdicts = {name: Verdict(None, why) if why else Verdict(name) for name, why in reasons.items()}
    for name in totals:
        if not reasons[name]:
            channel = channel_for_total(name, times[~np.isnan(fields[name])])
            verdicts[name] = Verdict(channel, "it is a total, which only rises")
    return verdicts


def with_fallback(verdicts: dict[str, Verdict]) -> dict[str, Verdict]:
    """Whoever points us at nothing but a battery or a radio means to watch it."""
    if any(verdict.channel for verdict in verdicts.values()):
        return verdicts
    return {
        name: Verdict(name) if "housekeeping" in verdict.reason else verdict
        for name, verdict in verdicts.items()
    }


def explain(verdicts: Mapping[str, Verdict]) -> Iterator[str]:
    """A sentence for each total, and for each reason to leave fields out."""
    left_out: dict[str, list[str]] = {}
    for name, (channel, reason) in verdicts.items():
        if channel and reason:
            yield f"{name!r} is watched as {channel!r}: {reason}"
        elif reason:
            left_out.setdefault(reason, []).append(name)
    for reason, some in left_out.items():
        why = reason.replace("it ", "each ", 1) if len(some) > 1 else reason
        more = f" and {len(some) - _MOST_NAMED} more" if len(some) > _MOST_NAMED else ""
        listed = quoted([name[:MAX_NAME_LENGTH] for name in some[:_MOST_NAMED]])
        yield f"left out {listed}{more}: {why}"


def _why_no_sensor(name: str, known: Mapping[str, Array], is_switch: bool) -> str | None:
    if not len(known[name]):
        return "it is empty"
    if source_of(name) != name:
        return None
    if is_switch:
        return _by_name(name, known) or _by_name_of_switch(name)
    return _by_behaviour(name, known[name]) or _by_name(name, known)


def _by_name_of_switch(name: str) -> str | None:
    if says(names.SYSTEM_FLAG, name):
        return "it is the firmware's housekeeping"
    return "it is a setting" if says(names.SETTING, name) else None


def _by_behaviour(name: str, values: Array) -> str | None:
    steps = np.diff(values)
    is_stamp = epoch_unit(median_of(values)) is not None and bool(np.all(steps >= 0))
    if is_stamp and (names.suggests_time(name) or names.words_in(name)[-1:] == ["at"]):
        return "it holds times"
    if len(steps) < FEWEST_STEPS:
        return None
    counts = max(np.mean(steps == 1), np.mean(steps == -1))
    if says(names.TOTAL, name) or says(names.COUNT, name):
        return "it numbers the rows" if counts > 0.9 and not says(names.TOTAL, name) else None
    # A sequence number wraps, and skips where a message was lost.
    if _is_whole(values) and (counts > 0.9 or (counts > 0.6 and np.mean(steps > 0) > 0.9)):
        return "it numbers the rows"
    step = median_of(steps)
    if step > 0 and np.mean(np.abs(steps - step) <= 0.01 * step) > 0.9:
        return "it rises evenly, as a time or an axis does"
    if (is_stamp or names.suggests_time(name)) and _only_rises(values, FEWEST_STEPS):
        return "it holds times"
    return None


def _by_name(name: str, known: Mapping[str, Array]) -> str | None:
    values = known[name]

    def beside(pattern: names.Pattern) -> bool:
        return any(says(pattern, other) for other in known if other != name)

    # A `channel` may also be an input of a converter.
    is_label = names.spelled(name) in ("channel", "room", "site") and not np.ptp(values)
    is_channel = names.spelled(name) == "channel" and beside(names.DEVICE)
    is_named = says(names.SEQUENCE, name) or says(names.DEVICE, name) or name.startswith("tags.")
    if _is_whole(values) and (is_named or is_label or is_channel):
        return IDENTIFIER
    if says(names.UPTIME, name):
        return "it is an uptime"
    if says(names.RADIO, name) or (says(names.BESIDE_SNR, name) and "snr" in known):
        return "it is the radio's housekeeping"
    if says(names.SYSTEM, name):
        return "it is the firmware's housekeeping"
    level = median_of(values)
    is_a_cell = 0.9 <= level <= 5.5 or 900 <= level <= 5500  # In volts or millivolts.
    # A percentage only creeps. A bank of 12 V or more, which someone watches, keeps moving.
    is_a_bank = not is_a_cell and not _is_whole(2 * values) and _keeps_moving(values)
    on_battery = beside(names.BATTERY) or "linkquality" in known
    is_supply = says(names.BATTERY_VOLTAGE, name) or (says(names.VOLTAGE, name) and on_battery)
    if is_a_cell if is_supply else says(names.BATTERY, name) and not is_a_bank:
        return "it is the battery's housekeeping"
    is_part = says(names.SO_FAR, name) and any(
        says(names.TOTAL, other) and not says(names.SO_FAR, other) and not says(names.PAST, other)
        for other in known
        if _parent(other) == _parent(name) and names.words_in(other)[-1:] == ["total"]
    )
    if is_part or (says(names.PAST, name) and beside(names.TOTAL)):
        return "it repeats a part of a total"
    if says(names.FAHRENHEIT, name) and f"{name[:-1]}C" in known:
        return "it repeats a temperature in Fahrenheit"
    return None


def _is_total(name: str, values: Array) -> bool:
    if source_of(name) != name or values.min() < 0:
        return False
    steps = np.diff(values)
    has_many = len(steps) >= _STEPS_FOR_A_TOTAL
    if says(names.TOTAL, name.rpartition(".")[2]):
        return _only_rises(values, 0 if has_many else _FEWEST_RISES)
    if says(names.COUNT, name) or says(names.TOTAL, name):
        return _only_rises(values, FEWEST_STEPS)
    if not has_many or not _only_rises(values, min(len(steps) // 2, 100)):
        return False
    # What warms up or fills rises ever more slowly.
    paces = [part.mean() for part in np.array_split(np.maximum(steps, 0), 10)]
    return not np.corrcoef(paces, np.arange(10))[0, 1] < -0.9


def _why_no_rate(
    name: str, known: Mapping[str, Array], kept: Collection[str], totals: Collection[str]
) -> str | None:
    steps = np.diff(known[name])
    rises = np.count_nonzero(steps > 0)
    if rises < _FEWEST_RISES and any(one not in totals or np.ptp(known[one]) for one in kept):
        return "it is a total that hardly moves"
    if 2 * rises < len(steps) and any(says(names.POWER, one) for one in kept):
        return "it is a total too coarse to add to the power"
    for other in (one for one in kept if one in totals and len(known[one]) == len(known[name])):
        rises_alike = rises and np.mean(np.isclose(steps, np.diff(known[other]))) > 0.9
        if rises_alike and _rank(other, known) < _rank(name, known):
            return "it repeats a part of a total"
    return None


def _rank(total: str, known: Mapping[str, Array]) -> tuple[bool, float, str]:
    """Of totals that rise alike, the one that is reset least is kept."""
    return says(names.SO_FAR, total), -known[total][-1], total


def _only_rises(values: Array, fewest_rises: int) -> bool:
    """A meter may start again from nothing. A sensor that warms up also falls a little."""
    steps = np.diff(values)
    falls = steps < 0
    restarts = np.all(values[1:][falls] <= values[:-1][falls] / 4)
    rises = np.count_nonzero(steps > 0)
    return bool(restarts and rises >= max(fewest_rises, _FEWEST_RISES * 2 * int(falls.sum())))


def _keeps_moving(values: Array) -> bool:
    steps = np.diff(values)
    return bool(5 * min(np.sum(steps > 0), np.sum(steps < 0)) > len(steps))


def _is_whole(values: Array) -> bool:
    return bool(np.all(values == np.round(values)))


def _parent(name: str) -> str:
    return name.rpartition(".")[0]
