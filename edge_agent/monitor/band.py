"""The values between which each channel is normal, as plots and `status` show them."""

from weakref import WeakKeyDictionary

import numpy as np

from edge_agent.formats.bundle import Bundle

Band = tuple[float, float]

_DEVIATIONS = 3.0
_BEYOND_THE_RANGE = 1.5  # In noises. The range is what three readings in a row have reached.
_known: WeakKeyDictionary[Bundle, list[Band]] = WeakKeyDictionary()


def normal_bands(bundle: Bundle) -> list[Band]:
    """The range that the recording covered, or three deviations if the model keeps none."""
    if bundle not in _known:
        means, reaches = bundle.normal.mean.tolist(), _DEVIATIONS * bundle.normal.deviation
        facts = bundle.model.describe()
        ranges = facts.get("normal_range") or [None] * len(means)
        noises = _BEYOND_THE_RANGE * np.array(facts.get("noise") or reaches) * (reaches > 0)
        _known[bundle] = [
            (ends[0] - noise, ends[1] + noise) if ends else (mean - reach, mean + reach)
            for ends, mean, reach, noise in zip(
                ranges, means, reaches.tolist(), noises.tolist(), strict=True
            )
        ]
    return _known[bundle]
