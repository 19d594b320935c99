"""A notification's title and message, which must do on a lock screen."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime

from edge_agent.gateway.notifications.notice import Notice
from edge_agent.monitor import vibration
from edge_agent.parsing.text import counted, printable
from edge_agent.transforms.waveform import unit_of

_MOST_LINES, _MOST_NAMES, _MOST_RANGES = 6, 12, 2
# Push services take about 4,000 bytes in all, buttons included.
_TITLE_BYTES, _LINE_BYTES = 160, 280
_VALUE_KINDS = ("level", "load", "limit")
_HEADLINES = {
    "run": "runs for an unusual time",
    "pause": "pauses for an unusual time",
    "cycle": "has left its usual cycle",
    "stuck": "is stuck",
    "silent": "has no value",
}


def title(group: Sequence[Notice]) -> str:
    """The gravest notice comes first, and of those the latest."""
    first, sensors = group[0], len({one.stream for one in group})
    left = still_open(group)
    if sensors == 1:
        news = f": {counted(left, 'alert')} still open, one over" if left else _headline(first)
        return _cut(_cut(first.title, _TITLE_BYTES // 2) + news, _TITLE_BYTES)
    is_one_family = first.family and all(one.family == first.family for one in group)
    subject = counted(sensors, "sensor") + (f" under {first.family}" if is_one_family else "")
    if all(one.is_about_link for one in group):
        news = "are reporting again" if first.is_all_clear else "fell silent"
    else:
        news = "are back to normal" if first.is_all_clear else "need attention"
    ending = f", with {counted(left, 'alert')} still open" if left else ""
    return _cut(f"{subject} {news}{ending}", _TITLE_BYTES)


def still_open(group: Sequence[Notice]) -> int:
    """The other alerts of the streams that these all-clears are for. The latest comes first."""
    return sum({one.stream: one.open_alerts for one in group[::-1] if one.is_all_clear}.values())


def message(group: Sequence[Notice]) -> str:
    first = group[0]
    if len({one.stream for one in group}) == 1:
        lines = _first_of([one.event["message"] for one in group], _MOST_LINES)
        lines += _normal_ranges(first)
    elif all(one.is_about_link for one in group):
        names = [_cut(one.title, _LINE_BYTES // 6) for one in group]
        lines = _first_of(sorted(set(names)), _MOST_NAMES)
        lines = [", ".join(lines[at : at + 5]) for at in range(0, len(lines), 5)]
    else:
        lines = _first_of([_line(one) for one in group], _MOST_LINES)
    return "\n".join(_cut(line, _LINE_BYTES) for line in [*lines, _since(group)])


def _headline(notice: Notice) -> str:
    """To follow the stream's title."""
    event = notice.event
    if notice.is_all_clear:
        return " is reporting again" if notice.is_about_link else " is back to normal"
    if event["event"] == "failing":
        return " is not being watched"
    if not event["channels"]:
        return " fell silent" if event["event"] == "silent" else " has changed"
    entry = event["channels"][0]
    if (subject := vibration.subject(entry["name"])) and entry["kind"] != "limit":
        return f": {subject} {_HEADLINES.get(entry['kind'], 'has changed')}"
    if entry["kind"] in _VALUE_KINDS and entry.get("after") is not None:
        value = _with_unit(_number(entry["after"], entry.get("before")), notice, entry["name"])
        return f": {entry['name']} is {value}"
    return f": {entry['name']} {_HEADLINES.get(entry['kind'], 'behaves differently')}"


def _line(notice: Notice) -> str:
    """In a list of several streams' events."""
    entries = notice.event["channels"]
    has_values = entries and entries[0]["kind"] in _VALUE_KINDS
    unit = notice.units.get(entries[0]["name"]) if has_values else None
    return f"{notice.title}{f' ({unit})' if unit else ''}: {notice.event['message']}"


def _normal_ranges(notice: Notice) -> list[str]:
    names = (one["name"] for one in notice.event["channels"] if one["kind"] in _VALUE_KINDS)
    names = (one for one in names if unit_of(one) != "dB")  # Its message has the step.
    lines = []
    for name in [one for one in dict.fromkeys(names) if one in notice.normal][:_MOST_RANGES]:
        low, high = notice.normal[name]
        span = " to ".join(dict.fromkeys([_number(low, high), _number(high, low)]))
        lines.append(f"{name} is normally {_with_unit(span, notice, name)}")
    return [] if notice.is_all_clear else lines


def _since(group: Sequence[Notice]) -> str:
    """In the gateway's time zone. The onset of an all-clear is when it came back."""
    times = [one.event["onset_time"] for one in group if one.event["onset_time"]]
    place = f"n gateway {group[0].event['gateway']}"
    if not times:
        return f"O{place}"
    moment = datetime.fromisoformat(max(times) if group[0].is_all_clear else min(times))
    return f"Since {moment.astimezone():%a %-d %b %H:%M %Z}, o{place}"


def _number(value: float, other: float | None) -> str:
    """With three digits, or as many as tell it from the other."""
    for digits in range(3, 10):
        if other in (None, value) or f"{value:.{digits}g}" != f"{other:.{digits}g}":
            break
    return f"{float(f'{value:.{digits}g}') + 0.0:.15g}"


def _with_unit(text: str, notice: Notice, channel: str) -> str:
    return f"{text} {notice.units.get(channel, '')}".rstrip()


def _first_of(lines: list[str], most: int) -> list[str]:
    return (
        lines if len(lines) <= most else [*lines[: most - 1], f"and {len(lines) - most + 1} more"]
    )


def _cut(text: str, most_bytes: int) -> str:
    """One line of plain text."""
    data = printable(text).encode()
    if len(data) <= most_bytes:
        return data.decode()
    return data[: most_bytes - 3].decode(errors="ignore") + "…"
