"""The words and fields of events. docs/events.md is their reference."""

from collections.abc import Sequence
from typing import Any

from edge_agent.detectors.explain import Moved
from edge_agent.detectors.fields import Array

Event = dict[str, Any]

SCHEMA = 1
_MOST_IN_MESSAGE = 3


def _rounded(value: float) -> float:
    return float(f"{value:.8g}") + 0.0


def _apart(before: float, after: float) -> tuple[str, str]:
    """Both numbers with as few digits as show their difference to about a fifth."""
    for digits in range(3, 12):
        old, new = (float(f"{value:.{digits}g}") + 0.0 for value in (before, after))
        if abs((new - old) - (after - before)) <= abs(after - before) / 5:
            break
    return f"{old:.12g}", f"{new:.12g}"


def _sentence(moved: Moved, names: Sequence[str]) -> str:
    name = names[moved.channel]
    before, after = _apart(moved.before, moved.after)
    verb = "rose" if moved.after > moved.before else "fell"
    if moved.kind == "level":
        return f"{name} {verb} from {before} to {after}"
    if moved.kind == "spread":
        return f"the spread of {name} {verb} from {before} to {after}"
    if moved.partner is not None:
        return (
            f"the correlation of {name} with {names[moved.partner]} "
            f"{verb} from {moved.before:.2f} to {moved.after:.2f}"
        )
    median = f"still {after}" if before == after else f"{before}, now {after}"
    return f"{name} changed shape (median {median})"


def change_fields(moved: Sequence[Moved], names: Sequence[str], region: Array | None) -> Event:
    channels, sentences, told_pairs = [], [], set()
    for one in moved:
        entry = {"name": names[one.channel], "kind": one.kind}
        if one.partner is not None:
            entry["with"] = names[one.partner]
        channels.append({**entry, "before": _rounded(one.before), "after": _rounded(one.after)})
        if (one.partner, one.channel) not in told_pairs:
            sentences.append(_sentence(one, names))
        told_pairs.add((one.channel, one.partner))
    if len(sentences) > _MOST_IN_MESSAGE:
        sentences[_MOST_IN_MESSAGE:] = [f"and {len(sentences) - _MOST_IN_MESSAGE} more"]
    fields: Event = {"channels": channels, "message": "; ".join(sentences)}
    if region is not None:
        fields["region"] = {
            name: [_rounded(low), _rounded(high)]
            for name, (low, high) in zip(names, region.tolist(), strict=True)
        }
    return fields


def trouble_fields(name: str, trouble: str, ended: bool, length: int, value: float) -> Event:
    """The fields of `stuck`, of `silent` for one channel, or of their `recovered`."""
    entry: Event = {"name": name, "kind": trouble}
    if trouble == "stuck" and not ended:
        entry |= {"before": _rounded(value), "after": _rounded(value)}
        message = f"{name} has been stuck at {value:.8g} for {length + 1} readings"
    elif trouble == "stuck":
        message = f"{name} is moving again"
    elif ended:
        message = f"{name} is reporting again"
    else:
        message = f"{name} has had no value for {length} readings"
    return {"channels": [entry], "message": message}
