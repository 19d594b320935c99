"""The messages of events, which are for people."""

import math
from collections.abc import Sequence

from edge_agent.budget import format_duration
from edge_agent.detectors.explain import Moved
from edge_agent.limits import Limit
from edge_agent.monitor import vibration

_MOST_IN_MESSAGE = 3
_ORDINALS = "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth"


def _apart(before: float, after: float, fewest_digits: int = 3) -> tuple[str, str]:
    """Both numbers with as few digits as show their difference to about a fifth."""
    before = after if math.isclose(before, after, rel_tol=1e-14) else before
    for digits in range(fewest_digits, 16):
        old, new = (float(f"{value:.{digits}g}") + 0.0 for value in (before, after))
        if abs((new - old) - (after - before)) <= abs(after - before) / 5:
            break
    return f"{old:.15g}", f"{new:.15g}"


def _subject(moved: Moved, names: Sequence[str]) -> str:
    name = names[moved.channel]
    if moved.kind == "relation" and moved.partner is not None:
        return f"the correlation of {name} with {names[moved.partner]}"
    if moved.moment_s is not None:
        return "the work cycle"
    if moved.kind in ("run", "pause"):
        return f"the {moved.kind} time of {name}"
    return f"the spread of {name}" if moved.kind == "spread" else name


def _sentence(moved: Moved, names: Sequence[str]) -> str:
    if moved.moment_s is not None:
        return _cycle_sentence(moved, names[moved.channel])
    if moved.kind in ("run", "pause"):
        return _duty_sentence(moved, names)
    subject = _subject(moved, names)
    before, after = _apart(moved.before, moved.after, 2 if moved.kind == "relation" else 3)
    if moved.kind == "shape":
        median = f"still {after}" if before == after else f"{before}, now {after}"
        return f"{subject} changed shape (median {median})"
    if moved.kind == "load":
        *others, last = [names[at] for at in moved.predictors[:_MOST_IN_MESSAGE]] or ["load"]
        load = f"{', '.join(others)} and {last}" if others else last
        return f"{subject} is {after}; at this {load}, it used to be {before}"
    if moved.is_edge:
        verb, end = ("rose", "highest") if moved.step > 0 else ("fell", "lowest")
        return f"{subject} {verb} to {after}; its {end} normal value is {before}"
    if before == after:
        return f"{subject} behaves differently, though it is still about {after}"
    text = f"{subject} {'rose' if moved.after > moved.before else 'fell'} from {before} to {after}"
    if moved.longest_s:
        return f"{text}, and is normally back within {format_duration(moved.longest_s)}"
    return text


def _duty_sentence(moved: Moved, names: Sequence[str]) -> str:
    before, after = format_duration(moved.before), format_duration(moved.after)
    if moved.is_edge:
        state = f"{names[moved.channel]} has been {'on' if moved.kind == 'run' else 'off'}"
        return f"{state} for {after}; the longest normal {moved.kind} is {before}"
    return (
        f"{_subject(moved, names)} {'rose' if moved.step > 0 else 'fell'} from {before} to {after}"
    )


def _cycle_sentence(moved: Moved, name: str) -> str:
    if moved.kind == "pause":
        longest, waited = format_duration(moved.before), format_duration(moved.after)
        return f"{name} has shown no work cycle for {waited}; the longest normal wait is {longest}"
    before, after = _apart(moved.before, moved.after)
    return f"{name} is {after} {moment_of_cycle(moved.moment_s or 0)}; it is usually {before}"


def moment_of_cycle(second: float) -> str:
    return f"at second {second:.4g} of the cycle" if second > 0 else "as the cycle starts"


def _each_pair_once(moved: Sequence[Moved]) -> list[Moved]:
    kept: list[Moved] = []
    for one in moved:
        if not any((one.partner, one.channel) == (old.channel, old.partner) for old in kept):
            kept.append(one)
    return kept


def _listed(parts: list[str], separator: str) -> str:
    if len(parts) > _MOST_IN_MESSAGE:
        parts[_MOST_IN_MESSAGE:] = [f"and {len(parts) - _MOST_IN_MESSAGE} more"]
    return separator.join(parts)


def change(moved: Sequence[Moved], names: Sequence[str]) -> str:
    parts = vibration.by_axis(_each_pair_once(moved), names)
    names = [vibration.plain_name(name) for name in names]
    return _listed([one if isinstance(one, str) else _sentence(one, names) for one in parts], "; ")


def back_to_normal(moved: Sequence[Moved], names: Sequence[str]) -> str:
    subjects = list(
        dict.fromkeys(
            vibration.subject(names[one.channel]) or _subject(one, names)
            for one in _each_pair_once(moved)
        )
    )
    if len(subjects) > 1:
        return f"{_listed(subjects, ', ')} are back to normal"
    has_value = moved[0].kind == "level" and not vibration.subject(names[moved[0].channel])
    value = f" at {_apart(moved[0].before, moved[0].after)[1]}" if has_value else ""
    return f"{subjects[0]} is back to normal{value}"


def _reading(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.8g}, "


def limit_crossed(limit: Limit, value: float, lasted_s: float) -> str:
    side = "above" if limit.is_upper else "below"
    side = "at" if value == limit.value else side
    lasted = (
        f", and has been for {format_duration(lasted_s)}" if limit.for_s and lasted_s > 0 else ""
    )
    return f"{limit.channel} is {_reading(value)}{side} its limit of {limit.value:.12g}{lasted}"


def limit_over(limit: Limit, value: float) -> str:
    side = "below" if limit.is_upper else "above"
    return f"{limit.channel} is {_reading(value)}back {side} its limit of {limit.value:.12g}"


def sensor_fault(fault: str, name: str, length: int, value: float) -> str:
    if fault == "stuck":
        return f"{name} has been stuck at {value:.8g} for {length + 1} readings"
    if subject := vibration.subject(name):
        return f"{subject} has had no usable samples for {length} readings"
    return f"{name} has had no value for {length} readings"


def sensor_back(fault: str, name: str) -> str:
    name = vibration.subject(name) or name
    return f"{name} is {'moving' if fault == 'stuck' else 'reporting'} again"


def recurrence(count: int, within_s: float) -> str:
    """To follow a message: " (the third time in 8.2 days)"."""
    ending = {1: "st", 2: "nd", 3: "rd"}.get(count % 10 * (count % 100 // 10 != 1), "th")
    ordinal = _ORDINALS[count - 2] if count - 2 < len(_ORDINALS) else f"{count}{ending}"
    return f" (the {ordinal} time{f' in {format_duration(within_s)}' if within_s > 0 else ''})"
