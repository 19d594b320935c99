"""Whether readings come in and alerts can go out, which every page says first."""

from __future__ import annotations

from typing import NamedTuple

from edge_agent.budget import format_duration
from edge_agent.gateway.config.notify import MQTT
from edge_agent.gateway.live import BROKER_AWAY
from edge_agent.gateway.storage.reader import Overview, Summary, age_s
from edge_agent.parsing.text import counted


class HealthLine(NamedTuple):
    """`text` is short, as it stays on a phone's screen. `wording.of_agent` has the causes."""

    tone: str
    text: str


def verdicts(overview: Overview) -> list[HealthLine]:
    if overview.agent == "stopped":
        return [HealthLine("critical", "The agent is not running: no readings, and no alerts.")]
    if overview.agent != "running":
        return [
            HealthLine("critical", "The agent does not answer: readings and alerts may be lost.")
        ]
    return [_of_readings(overview), _of_alerts(overview)]


def input_fault(overview: Overview, summary: Summary) -> str | None:
    return overview.input_faults.get(summary.get("section", ""))


def is_watched(summary: Summary) -> bool:
    """Whether it has had a reading, and has learned enough to test the next."""
    return bool(summary["readings"] and (summary["bundle"] or summary["state"] != "learning"))


def _of_readings(overview: Overview) -> HealthLine:
    streams, faults = overview.streams, overview.input_faults
    connected = [one for one in streams if not input_fault(overview, one)]
    sending = [one for one in connected if one["readings"] and not one["silent"]]
    if faults:
        failing = [name for name, cause in faults.items() if cause != BROKER_AWAY]
        causes = [BROKER_AWAY] * (len(failing) < len(faults))
        if failing:
            causes.append(f"{counted(len(failing), 'input')} fail{'s' * (len(failing) == 1)}")
        lead = "Some readings do not come in" if sending else "No readings come in"
        return HealthLine("critical", f"{lead}: {', and '.join(causes)}.")
    if not any(one["readings"] for one in streams):
        return HealthLine("warning", "No reading has come in yet.")
    if not sending:
        return HealthLine("warning", "No readings come in.")
    if len(sending) < len(streams):
        return HealthLine(
            "warning", f"Readings come in on {len(sending)} of {len(streams)} streams."
        )
    ages = [age for one in sending if (age := age_s(one)) is not None]
    last = f", the last {format_duration(round(min(ages)))} ago" if ages else ""
    return HealthLine("good", f"Readings come in{last}.")


def _of_alerts(overview: Overview) -> HealthLine:
    receivers = [one for one in overview.receivers if one["name"] != MQTT]
    ways = {one["name"]: not one["fault"] for one in receivers}
    if overview.broker:
        ways["the broker"] = overview.broker == "connected" and not overview.broker_fault
        is_refused = any(one["fault"] for one in overview.receivers if one["name"] == MQTT)
        if ways["the broker"] and is_refused:
            ways["the notification topic"] = False
    if not ways:
        return HealthLine("warning", "Alerts reach nobody: no receiver is set.")
    working, failing = ([name for name in ways if ways[name] == works] for works in (True, False))
    if not failing:
        return HealthLine("good", f"Alerts can go out to {_listed(working)}.")
    rest = f", only to {_listed(working)}" if working else ""
    return HealthLine("critical", f"Alerts cannot go out to {_listed(failing)}{rest}.")


def _listed(names: list[str]) -> str:
    *first, last = names if len(names) <= 3 else [*names[:2], f"{len(names) - 2} more"]
    return f"{', '.join(first)} and {last}" if first else last
