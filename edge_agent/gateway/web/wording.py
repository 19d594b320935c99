"""What the page and `status` say of the gateway and its streams."""

from __future__ import annotations

from edge_agent.budget import format_duration
from edge_agent.gateway.storage.reader import Overview, Summary, gravity, now_of
from edge_agent.pages.axes import seconds_of
from edge_agent.parsing.text import counted, quoted


def of_streams(overview: Overview) -> str:
    if not overview.streams:
        return "No stream has sent a reading yet."
    streams = counted(len(overview.streams), "stream")
    if troubled := sum(gravity(one) > 0 for one in overview.streams):
        return f"{troubled:,} of {streams} {'needs' if troubled == 1 else 'need'} attention."
    return f"All is quiet on {streams}." if overview.agent == "running" else f"It has {streams}."


def of_agent(overview: Overview) -> list[str]:
    """What is wrong with the agent itself."""
    faults = []
    if overview.agent != "running":
        state = "is not running" if overview.agent == "stopped" else "does not answer"
        faults.append(f"The agent {state}, so this is what it last saved.")
    if overview.broker == "away":
        faults.append("The broker cannot be reached.")
    if faults and overview.queued_events:
        faults.append(f"Still to be sent: {counted(overview.queued_events, 'event')}.")
    for one in overview.receivers:
        if one["fault"]:
            faults.append(
                f"Cannot notify {one['name']}, {one['waiting']:,} waiting: {one['fault']}."
            )
    if overview.heartbeat_fault:
        faults.append(f"The heartbeat fails: {overview.heartbeat_fault}.")
    return faults


def of_refusals(summary: Summary) -> list[str]:
    """A summary that an earlier release saved has no `refused_settings`."""
    return [*summary["refused_limits"], *summary.get("refused_settings", ())]


def of_new_fields(summary: Summary) -> list[str]:
    """A summary that an earlier release saved has no such keys."""
    if not (new := summary.get("new_fields")):
        return []
    gone = f", and let go of {quoted(summary['gone_channels'])}" * bool(summary["gone_channels"])
    return [f"new and not watched: {quoted(new)}. Answer relearn to adopt that{gone}."]


def of_unwatched(overview: Overview) -> list[str]:
    return [
        f"{one['stream']}: nothing to watch in {one['sent']}: {one['reason']}"
        for one in overview.unwatched
    ]


def of_stream(summary: Summary) -> str:
    facts = [summary["state"]]
    if summary["progress"] < 1:
        share = f"{summary['progress']:.0%}"
        facts = [
            f"learning, {share}"
            if facts == ["learning"]
            else f"{facts[0]} coarsely, {share} learned"
        ]
    facts.append(counted(summary["readings"], "reading"))
    if summary["last_reading"]:
        age_s = max(now_of(summary) - seconds_of(summary["last_reading"]), 0)
        facts.append(f"the last {format_duration(round(age_s))} ago")
    if summary["muted_for_s"]:
        facts.append(f"muted for {format_duration(summary['muted_for_s'])}")
    return "; ".join(facts)
