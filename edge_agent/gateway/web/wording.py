"""What the page and `status` say of the gateway and its streams."""

from __future__ import annotations

import time

from edge_agent.budget import format_duration
from edge_agent.gateway.live import BROKER_AWAY
from edge_agent.gateway.storage.reader import Overview, Summary, age_s, gravity
from edge_agent.gateway.web import health
from edge_agent.limits import Limit
from edge_agent.pages.axes import number, readable
from edge_agent.parsing.text import counted, quoted

_CRASH_IS_told_FOR_S = 86400.0
_LEARNING = {
    "first": "learning what is normal",
    "coarse": "watching coarsely while it learns",
    "again": "relearning after a change",
}


def is_all_quiet(overview: Overview) -> bool:
    """Whether no alert is good news: something is watched, and nothing stands in the way."""
    is_sound = all(one.tone != "critical" for one in health.verdicts(overview))
    is_watched = any(health.is_watched(one) and not one["silent"] for one in overview.streams)
    return is_sound and is_watched and not any(gravity(one) > 0 for one in overview.streams)


def of_streams(overview: Overview) -> str:
    count = len(overview.streams)
    streams, watched = counted(count, "stream"), sum(map(health.is_watched, overview.streams))
    if troubled := sum(gravity(one) > 0 for one in overview.streams):
        return f"{troubled:,} of {streams} {'needs' if troubled == 1 else 'need'} attention."
    if not any(one["readings"] for one in overview.streams):
        return "No stream has sent a reading yet."
    if overview.agent != "running":
        return f"Nothing is watched. It has {streams}."
    if not watched:
        return "Nothing is watched yet, but for limits and silence."
    if not is_all_quiet(overview):
        return f"No incident is known on {streams}."
    if watched < count:
        return f"All is quiet on {watched:,} of {streams}; {count - watched:,} not watched yet."
    return f"All is quiet on {streams}."


def of_agent(overview: Overview) -> list[str]:
    """What is wrong with the agent itself."""
    faults = []
    if overview.was_killed:
        faults.append(
            "The agent was killed or lost power, so this is what it last saved. "
            "Any reading after the last one shown is lost."
        )
    elif overview.agent != "running":
        state = "has been stopped" if overview.agent == "stopped" else "does not answer"
        faults.append(f"The agent {state}, so this is what it last saved.")
    if overview.broker == "away" or overview.broker_fault:
        faults.append(_sentence(overview.broker_fault or BROKER_AWAY))
    if faults and overview.queued_events:
        faults.append(f"Still to be sent: {counted(overview.queued_events, 'event')}.")
    for name, cause in overview.input_faults.items():
        if cause != BROKER_AWAY:
            faults.append(f"{name}: {cause.removeprefix(f'{name}: ')}.")
    for one in overview.receivers:
        if one["fault"]:
            faults.append(
                f"Cannot notify {one['name']}, {one['waiting']:,} waiting: {one['fault']}."
            )
    if overview.heartbeat_fault:
        faults.append(f"The heartbeat fails: {overview.heartbeat_fault}.")
    if overview.disk_fault:
        faults.append(_sentence(overview.disk_fault))
    if (crash := overview.crash) and time.time() - crash["restarted_s"] < _CRASH_IS_told_FOR_S:
        saved, restarted = (readable(crash[key], None) for key in ("saved_s", "restarted_s"))
        faults.append(
            f"The agent was killed or lost power. Readings from {saved} to its restart "
            f"at {restarted} may be lost."
        )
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


def title_of(summary: Summary) -> str:
    return summary.get("title") or summary["stream"]


def state_of(summary: Summary) -> str:
    """In one word."""
    if summary["state"] != "failing" and not summary["readings"]:
        return "waiting"
    is_again = summary["state"] == "learning" and summary["bundle"]
    return "relearning" if is_again else summary["state"]


def of_stream(summary: Summary) -> str:
    return "; ".join([_progress(summary), *_facts(summary)])


def beside_badge(summary: Summary, is_live: bool) -> str:
    """The badge has said its state, and nothing is learned while the agent is stopped."""
    progress = _progress(summary)
    says_more = is_live and progress not in ("watching", "waiting")
    return "; ".join([*[progress] * says_more, *_facts(summary)])


def _facts(summary: Summary) -> list[str]:
    facts = [counted(summary["readings"], "reading")]
    if (age := age_s(summary)) is not None:
        facts.append(f"the last {format_duration(round(age))} ago")
    if summary["muted_for_s"]:
        facts.append(f"muted for {format_duration(summary['muted_for_s'])}")
    return facts


def of_limit(limit: Limit, unit: str | None) -> str:
    delay = f" for {format_duration(limit.for_s)}" if limit.for_s else ""
    return f"{side_of(limit)} limit {with_unit(number(limit.value, 12), unit)}{delay}"


def side_of(limit: Limit) -> str:
    return "upper" if limit.is_upper else "lower"


def with_unit(text: str, unit: str | None) -> str:
    return f"{text} {unit}" if unit else text


def _progress(summary: Summary) -> str:
    state, learning = state_of(summary), summary.get("learning")
    if not learning or state in ("waiting", "failing"):
        return state
    left = counted(learning["readings_left"], "reading")
    if learning["left_s"]:
        left = f"about {format_duration(learning['left_s'])}"
    return f"{_LEARNING[learning['kind']]}: {summary['progress']:.0%}, {left} left"


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."
