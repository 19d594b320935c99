"""A stream's key `waveform`."""

from edge_agent.errors import InputError
from edge_agent.formats.bundle import Bundle
from edge_agent.gateway.config.tables import ConfigTable
from edge_agent.transforms import waveform
from edge_agent.transforms.waveform import Waveform


def read_waveform(table: ConfigTable) -> Waveform:
    """With `channels`, samples come one at a time. Without, it speaks of bursts."""
    axes = tuple(table.items("channels", str))
    window = table.whole("window", 0, waveform.SHORTEST_WINDOW, waveform.MOST_SAMPLES)
    rate_hz = table.optional_number("rate_hz", waveform.LOWEST_RATE_HZ, waveform.HIGHEST_RATE_HZ)
    counts_per_g = table.optional_number("counts_per_g", 1e-9, 1e12)
    table.refuse_unread()
    if axes and rate_hz is None:
        raise table.error("channels needs rate_hz, as lines of samples do not say their rate")
    window = window or waveform.DEFAULT_WINDOW * bool(axes)
    try:
        return Waveform(axes, rate_hz, window or None, counts_per_g, is_continuous=bool(axes))
    except InputError as error:
        raise table.error(str(error)) from None


def check_waveform(own: Waveform, bundle: Bundle) -> None:
    """Raise InputError unless it gives the features that the bundle has learned."""
    if (fitted := bundle.transforms.waveform) is None:
        raise InputError("waveform is set, but its bundle was not fitted to one")
    if own.rate_hz and fitted.rate_hz and not fitted.has_rate(own.rate_hz):
        raise InputError(f"waveform.rate_hz must be its bundle's, {fitted.rate_hz:.8g}")
    if own.window and fitted.window not in (None, own.window):
        raise InputError(f"waveform.window must be its bundle's, {fitted.window}")
    if own.counts_per_g not in (None, fitted.counts_per_g):
        raise InputError("waveform.counts_per_g is not its bundle's: fit with --counts-per-g")
    if own.axes and not set(fitted.axes) <= set(own.axes):
        raise InputError(f"waveform.channels must name its bundle's: {', '.join(fitted.axes)}")
