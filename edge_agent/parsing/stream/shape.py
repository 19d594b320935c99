"""What the parser is told about a stream."""

from dataclasses import dataclass

from edge_agent.formats.bundle import Bundle
from edge_agent.parsing.forms import AUTO
from edge_agent.parsing.readings.joining import JOIN_WITHIN_S


@dataclass(frozen=True)
class Shape:
    """With no `channels`, they are found in the first messages."""

    channels: tuple[str, ...] = ()
    time_column: str | None = None
    timezone: str = "UTC"
    join_within_s: float = JOIN_WITHIN_S
    wanted: frozenset[str] = frozenset()  # Channels, however seldom they come or they behave.
    expected: tuple[str, ...] = ()  # Fields to judge, even if they have no value at first.
    ignore: tuple[str, ...] = ()
    form: str = AUTO
    device: str = ""  # Its name, if a wildcard or `device_by` found it and nobody chose it.
    units: tuple[str, ...] = ()  # For each channel, if known.
    date_order: str | None = None
    missing: tuple[float, ...] = ()
    kinds: tuple[tuple[str, str], ...] = ()  # Fields, and what the user says that each is.

    def for_bundle(self, bundle: Bundle) -> "Shape":
        """With all that the bundle settles."""
        return Shape(
            bundle.channels,
            bundle.time_column,
            bundle.timezone,
            self.join_within_s,
            form=self.form,
            units=bundle.units,
            date_order=bundle.date_order,
            missing=bundle.missing,
        )
