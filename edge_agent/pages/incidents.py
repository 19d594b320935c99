"""Events as a person meets them: gathered into incidents, each with its beginning and its end."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from edge_agent.monitor.incident import RANK, Event
from edge_agent.pages.markup import Markup, table, tag

# Says when an event came, or with the prefix "onset_" when what it tells of began.
When = Callable[[Event, str], str]

_MOST_STEPS = 50


@dataclass(frozen=True)
class IncidentRecord:
    """The events of an incident that notified, oldest first."""

    events: list[Event]

    @property
    def id(self) -> str:
        return self.events[0]["incident_id"]

    @property
    def alerts(self) -> list[Event]:
        return [event for event in self.events if event["severity"] != "info"]

    @property
    def severity(self) -> str:
        return max((event["severity"] for event in self.events), key=RANK.__getitem__)

    @property
    def end(self) -> Event | None:
        return next((one for one in self.events if one["event"] == "recovered"), None)

    def concerns(self, channel: str) -> bool:
        """An incident of the whole stream, such as a silence, concerns every channel."""
        names = {one["name"] for event in self.events for one in event["channels"]}
        return channel in names or not names


def records_of(events: Iterable[Event]) -> list[IncidentRecord]:
    by_id: dict[str, list[Event]] = {}
    for event in events:
        if "incident_id" in event:
            by_id.setdefault(event["incident_id"], []).append(event)
    return [record for record in map(IncidentRecord, by_id.values()) if record.alerts]


def card(
    record: IncidentRecord, when: When, unended: str, *extras: Markup, is_open: bool
) -> Markup:
    """`unended` is what to say if it has no `recovered`."""
    first, *later = record.alerts
    end = record.end
    # The duration in its message runs to the onset of the all-clear, and not to its time.
    outcome = f"Over at {when(end, 'onset_')}: {end['message']}" if end else unended
    lines = [
        tag(
            "p",
            f"Alerted at {when(first, '')}, with its onset at {when(record.events[0], 'onset_')}.",
        ),
        *(
            tag("p", f"Alerted again at {when(one, '')}: {one['message']}")
            for one in later[:_MOST_STEPS]
        ),
        tag("p", outcome, class_="outcome"),
    ]
    state = "open" if is_open else "closed"
    return tag(
        "article",
        tag("p", badge(record.severity), badge(state), class_="badges"),
        tag("h3", first["message"]),
        *lines,
        *extras,
        lesser_events(record, when),
        class_=f"alert {record.severity} {state}",
    )


def lesser_events(record: IncidentRecord, when: When) -> Markup:
    """Those that notified nobody, folded away."""
    end = record.end
    steps = [one for one in record.events if one["severity"] == "info" and one is not end]
    if not steps:
        return Markup()
    title = tag("summary", f"{len(steps)} more event{'s' * (len(steps) > 1)}, for information")
    return tag("details", title, listed(steps[-_MOST_STEPS:], when), id=record.id)


def badge(word: str) -> Markup:
    return tag("span", word, class_=f"badge {word}")


def listed(events: Sequence[Event], when: When) -> Markup:
    rows = ([when(one, ""), one["event"], one["severity"], one["message"]] for one in events)
    return table(("when", "event", "severity", "what happened"), rows)
