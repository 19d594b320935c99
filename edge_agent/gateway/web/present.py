"""An open incident as it is now. Its own message stays as it was when it was sent."""

from __future__ import annotations

from edge_agent.budget import format_duration
from edge_agent.gateway.storage.reader import Summary, age_s, concerns, now_of
from edge_agent.gateway.web import wording
from edge_agent.limits import Limit
from edge_agent.monitor.incident import RANK
from edge_agent.monitor.vibration import plain_name
from edge_agent.monitor.wording import moment_of_cycle
from edge_agent.pages.axes import number, readable, seconds_of
from edge_agent.transforms.waveform import unit_of

_SUBJECTS = {
    "spread": "the spread of {name}",
    "shape": "the median of {name}",
    "relation": "the correlation of {name} with {with}",
}
_TIMED = ("run", "pause")


def urgency(incident: Summary) -> tuple[int, float]:
    return RANK[incident["severity"]], seconds_of(incident["since"]) if incident["since"] else 0.0


def ranked(summary: Summary) -> list[Summary]:
    """Its open incidents: the gravest first, and of those the newest."""
    return sorted(concerns(summary), key=urgency, reverse=True)


def headline(summary: Summary, incident: Summary, is_live: bool) -> str:
    """With no agent running, it speaks of the past."""
    if incident["channels"]:
        entry, *others = incident["channels"]
        more = f" (and {len(others)} more)" if others else ""
        return _sentence(summary, incident, entry, "is" if is_live else "was") + more
    if incident["event"] == "silent" and summary["silent"]:
        age = age_s(summary) if is_live else None
        return "No readings" + (f" for {format_duration(round(age))}" if age else "")
    return incident["message"]


def since(summary: Summary, incident: Summary, is_live: bool) -> str:
    if not incident["since"]:
        return "Since an unknown time."
    start_s = seconds_of(incident["since"])
    if not is_live:
        return f"Since {readable(start_s, None)}. It may be over by now."
    lasted = format_duration(round(max(now_of(summary) - start_s, 0)))
    return f"For {lasted}, since {readable(start_s, None)}."


def row(summary: Summary, incident: Summary, entry: Summary) -> list[str]:
    """The channel, what has changed, what it should be, and what it is."""
    normal, present = _sides(summary, incident, entry)
    return [
        entry["name"],
        entry["kind"],
        f"limit {normal}" if "limit" in entry else normal,
        present,
    ]


def _sentence(summary: Summary, incident: Summary, entry: Summary, verb: str) -> str:
    name, kind = plain_name(entry["name"]), entry["kind"]
    normal, present = _sides(summary, incident, entry)
    if not present:
        return f"{name} {verb} {'stuck' if kind == 'stuck' else 'without a value'}"
    if kind == "stuck":
        return f"{name} {verb} stuck at {present}"
    if kind == "limit":
        limit = Limit.parse(entry["limit"])
        return f"{name} {verb} {present}; its {wording.side_of(limit)} limit is {normal}"
    if kind in _TIMED:
        return f"the {kind} of {name} {verb} {present} long; normal is {normal}"
    if kind == "cycle":
        return f"{name} {verb} {present} {moment_of_cycle(entry['second'])}; normal is {normal}"
    subject = _SUBJECTS.get(kind, "{name}").format_map(entry | {"name": name})
    # This is measured over several readings, so it may differ from the last one.
    return (
        f"{subject} {verb} about {present}; normal{' at this load' * (kind == 'load')} is {normal}"
    )


def _sides(summary: Summary, incident: Summary, entry: Summary) -> tuple[str, str]:
    """Its normal and its present value, each with its unit, or empty if there is none."""
    normal, present = entry.get("normal"), entry.get("present")
    if entry["kind"] in _TIMED:
        present = _overdue_s(summary, incident, entry) or present
        return format_duration(normal or 0), format_duration(present or 0)
    channel = {one["name"]: one for one in summary["channels"]}.get(entry["name"], {})
    if entry["kind"] == "limit" and channel.get("latest") is not None:
        present = channel["latest"]  # After a crash it is newer than the incident's own.
    unit = None if entry["kind"] == "relation" else channel.get("unit") or unit_of(entry["name"])
    fewest = 6 if entry["kind"] in ("limit", "stuck") else 3
    digits = next((n for n in range(fewest, 9) if _differ(normal, present, n)), fewest)
    normal_text, present_text = (
        "" if one is None else wording.with_unit(number(one, digits), unit)
        for one in (normal, present)
    )
    return normal_text, present_text


def _differ(one: float | None, other: float | None, digits: int) -> bool:
    """Whether so many digits show their difference to about a fifth."""
    if one is None or other is None:
        return True
    shown = float(number(other, digits)) - float(number(one, digits))
    return abs(shown - (other - one)) <= abs(other - one) / 5


def _overdue_s(summary: Summary, incident: Summary, entry: Summary) -> float | None:
    """The length of a run or pause that goes on while the detector gets no reading of it.

    That is so if the device reports only changes, or its value is left out as stuck.
    """
    key = incident["id"], entry["name"], entry["kind"]
    alerts = summary.get("timed_alerts", ())
    alert = next((a for a in alerts if (a["incident_id"], a["name"], a["kind"]) == key), None)
    if not (alert and alert["time"] and alert["onset_time"] and summary["last_reading"]):
        return None
    alert_s = seconds_of(alert["time"])
    start_s = alert_s - alert["after"]
    if abs(start_s - seconds_of(alert["onset_time"])) > alert["after"] / 2:
        return None  # It tells of a new pace, and not of one run or pause.
    measured_to_s = start_s + max(entry["present"], alert["after"])
    is_stuck = any(
        one["event"] == "stuck"
        and one["channels"][0]["name"] == entry["name"]
        and one["since"]
        and seconds_of(one["since"]) <= measured_to_s
        for one in summary["incidents"]
    )
    if not (is_stuck or seconds_of(summary["last_reading"]) < alert_s):
        return None
    return max(seconds_of(summary["as_of"]) + summary["clock_offset_s"], alert_s) - start_s
