"""The values between which each channel is normal, as plots and `status` show them."""

from weakref import WeakKeyDictionary

from edge_agent.formats.bundle import Bundle

Band = tuple[float, float]

_DEVIATIONS = 3.0
_known: WeakKeyDictionary[Bundle, list[Band]] = WeakKeyDictionary()


def normal_bands(bundle: Bundle) -> list[Band]:
    """The range that the recording covered, or three deviations if the model keeps none."""
    if bundle not in _known:
        means, reaches = bundle.normal.mean.tolist(), _DEVIATIONS * bundle.normal.deviation
        ranges = bundle.model.describe().get("normal_range") or [None] * len(means)
        _known[bundle] = [
            (ends[0], ends[1]) if ends else (mean - reach, mean + reach)
            for ends, mean, reach in zip(ranges, means, reaches.tolist(), strict=True)
        ]
    return _known[bundle]
