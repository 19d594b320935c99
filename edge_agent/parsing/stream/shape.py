"""What the parser is told about a stream."""

from dataclasses import dataclass, replace

from edge_agent.formats.bundle import Bundle
from edge_agent.parsing.forms import AUTO
from edge_agent.parsing.readings.joining import JOIN_WITHIN_S
from edge_agent.transforms.formulas import Formula
from edge_agent.transforms.waveform import Waveform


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
    waveform: Waveform | None = None
    formulas: tuple[Formula, ...] = ()  # A bundle's.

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
            waveform=self._waveform_for(bundle),
            formulas=bundle.transforms.formulas,
        )

    def _waveform_for(self, bundle: Bundle) -> Waveform | None:
        """A bundle that was fitted to bursts leaves it open how samples stand in a line."""
        own, fitted = self.waveform, bundle.transforms.waveform
        if not (own and fitted and own.is_continuous):
            return fitted or own
        return replace(own, rate_hz=fitted.rate_hz, counts_per_g=fitted.counts_per_g)
