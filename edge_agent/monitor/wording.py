"""The messages of events, which are for people."""

from collections.abc import Sequence

from edge_agent.detectors.explain import Moved
from edge_agent.monitor.health import Notice

_MOST_IN_MESSAGE = 3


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


def change_message(moved: Sequence[Moved], names: Sequence[str]) -> str:
    sentences, told_pairs = [], set()
    for one in moved:
        if (one.partner, one.channel) not in told_pairs:
            sentences.append(_sentence(one, names))
        told_pairs.add((one.channel, one.partner))
    if len(sentences) > _MOST_IN_MESSAGE:
        sentences[_MOST_IN_MESSAGE:] = [f"and {len(sentences) - _MOST_IN_MESSAGE} more"]
    return "; ".join(sentences)


def channel_fault_message(notice: Notice, name: str) -> str:
    if notice.ended:
        return f"{name} is {'moving' if notice.fault == 'stuck' else 'reporting'} again"
    if notice.fault == "stuck":
        return f"{name} has been stuck at {notice.value:.8g} for {notice.length + 1} readings"
    return f"{name} has had no value for {notice.length} readings"
