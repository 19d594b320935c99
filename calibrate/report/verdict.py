"""The report's first lines: whether the bundle is ready to deploy, and if not, what to do."""

from collections.abc import Sequence

from calibrate import incidents, learned
from edge_agent.formats.bundle import Bundle
from edge_agent.monitor.events import Event
from edge_agent.pages.markup import Markup, tag
from edge_agent.parsing.text import counted

# Advice is an obstacle if it asks for something. tests/calibrate/test_report.py holds these words
# to the real messages.
_ASKS_FOR_MORE = ("record at least", "record for longer", "record dates")
_ASKS_FOR_A_FLAG = ("--rows", "--missing", "--timezone", "move the limit")
_ONLY_A_REMARK = ("weekly cycle. If weekends differ",)


def verdict(
    bundle: Bundle, advice: Sequence[str], own_alerts: Sequence[Event], summary: str
) -> Markup:
    """`own_alerts` are the alerts within the rows that the bundle was fitted to."""
    blind_spots = list(learned.blind_spots(bundle))
    advice = [*dict.fromkeys([*advice, *blind_spots])]
    # A bundle that is nearly blind on some channels still does its job on the others.
    is_blind = len(blind_spots) == len(bundle.channels) - len(bundle.context)
    obstacles = [
        one for one in advice if _is_obstacle(one) and (is_blind or one not in blind_spots)
    ]
    # The budget allows some by chance, and a limit has advice of its own.
    unexpected = [one for one in own_alerts if _is_the_detectors(one)]
    if len(unexpected) > 3 * (bundle.false_alarms or 0) * bundle.origin.rows + 0.5:
        obstacles.append(
            f"the rows that it was fitted to raise {counted(len(unexpected), 'alert')}, "
            f"first at row {unexpected[0]['index']}. Leave a fault out with --rows, or record for "
            "longer if that is normal."
        )
    title = "Ready to deploy"
    if obstacles:
        needs_more = any(_says(one, _ASKS_FOR_MORE) for one in obstacles)
        title = "Record more before you deploy" if needs_more else "Fit again before you deploy"
    parts = [tag("strong", title), tag("p", summary)]
    if obstacles:
        parts.append(tag("ul", *map(_item, obstacles), class_="advice"))
    if remarks := [one for one in advice if one not in obstacles]:
        parts += [tag("p", "Worth knowing:"), tag("ul", *map(_item, remarks), class_="advice")]
    return tag("div", *parts, id="verdict", class_=f"verdict {'unready' if obstacles else 'ready'}")


def _is_obstacle(advice: str) -> bool:
    return _says(advice, _ASKS_FOR_MORE + _ASKS_FOR_A_FLAG) and not _says(advice, _ONLY_A_REMARK)


def _says(advice: str, phrases: Sequence[str]) -> bool:
    return any(phrase.lower() in advice.lower() for phrase in phrases)


def _is_the_detectors(event: Event) -> bool:
    return event["event"] == "change" and not incidents.is_of_a_limit(event)


def _item(advice: str) -> Markup:
    return tag("li", advice)
