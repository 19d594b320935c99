"""The incidents of a channel that is stuck or has no values. `health` finds them."""

from dataclasses import dataclass, replace
from typing import Any

from edge_agent.arrays import LARGEST_READING
from edge_agent.monitor.events import EventBuilder
from edge_agent.monitor.health import Fault, Health, Notice
from edge_agent.monitor.incident import Event, Incident, Moment, rounded
from edge_agent.stored import bounded, stored

_TOGETHER = 8  # Readings between two onsets.


@dataclass
class SensorFault:
    """`length` is how many readings it lasted, or had lasted when it was told."""

    incident: Incident = stored("incident")
    fault: Fault = stored("fault")
    channel: int = bounded("channel", 0, 2**16)
    length: int = bounded("length", 0, 2**53)
    value: float | None = bounded("value", -LARGEST_READING, LARGEST_READING)


@dataclass
class SensorFaults:
    """`latest` is the one that closed last, kept so that it can still be answered."""

    open: tuple[SensorFault, ...] = stored("open", default=())
    latest: SensorFault | None = stored("latest", default=None)

    @property
    def answerable(self) -> list[SensorFault]:
        return [*self.open, self.latest] if self.latest else list(self.open)

    def begin(
        self, notice: Notice, at: Moment, onset: Moment, is_explained: bool, events: EventBuilder
    ) -> Event:
        """`is_explained` says that a change which a person knows of accounts for it."""
        # Channels that fail together have one cause, such as a logger that hangs.
        is_explained |= any(
            one.incident.is_told and abs(one.incident.onset.reading - onset.reading) <= _TOGETHER
            for one in self.open
        )
        event = events.channel_fault(at, onset, notice, "info" if is_explained else "warning")
        # It may outlast what explained it, so the state shows it as a fault in its own right.
        incident = replace(Incident.opened_by(event, onset), severity="warning")
        value = notice.value if notice.fault == "stuck" else None
        self.open += (SensorFault(incident, notice.fault, notice.channel, notice.length, value),)
        return event

    def end(self, notice: Notice, at: Moment, events: EventBuilder) -> list[Event]:
        for fault in self.open:
            if (fault.fault, fault.channel) == (notice.fault, notice.channel):
                fault.length = notice.length
                self.open, self.latest = tuple(one for one in self.open if one is not fault), fault
                return [events.channel_fault_over(at, notice, fault.incident)]
        return []

    def pardon(self, fault: SensorFault, health: Health) -> None:
        """Runs as long as this one are normal for its channel."""
        health.tolerate(fault.fault, fault.channel, fault.length)
        fault.incident.dismissed = True
        self.open = tuple(one for one in self.open if one is not fault)

    def incidents(self, events: EventBuilder) -> list[dict[str, Any]]:
        found = []
        for one in self.open:
            if not one.incident.dismissed:
                present = None if one.value is None else rounded(one.value)
                entry = {"name": events.channels[one.channel], "kind": one.fault}
                found.append(one.incident.status(one.fault, [entry | {"present": present}]))
        return found
