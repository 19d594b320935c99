"""How a channel's next residual follows from its last ones. What does not is its innovation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.despiking import Cleaned
from edge_agent.detectors.auto.robust import short_term_noise
from edge_agent.stored import shaped


@dataclass(frozen=True)
class Predictor:
    """A steady channel is an AR(1) process. One that `wanders` has no mean to return to.

    `noise_gain` is the short-term noise over that of the recording, and `deviation` that of the
    innovations over it. A `bursty` channel wanders, with rare moves far beyond its usual ones.
    """

    ar_coefficient: Array = shaped("ar_coefficient", "channels", low=-1, high=1)
    wanders: Array = shaped("wanders", "channels", dtype=bool)
    bursty: Array = shaped("bursty", "channels", dtype=bool)
    noise_gain: Array = shaped("noise_gain", "channels", low=1, high=1e21)
    deviation: Array = shaped("deviation", "channels", low=1e-3, high=1e21)

    def innovations(self, cleaned: Cleaned, mean: Array | None = None) -> Array:
        """What was not expected of each value, in its usual size.

        A steady channel is expected to return to its recent `mean`, and a wandering one to keep
        its slope, so that neither a drift nor a ramp is taken for noise.
        """
        on_previous, on_earlier, on_mean, size = self._weights
        expected = on_previous * cleaned.previous + on_earlier * cleaned.earlier
        if mean is not None:
            expected += on_mean * mean[:, None]
        return (cleaned.level - expected) / size

    def gain_of(self, residuals: Array) -> Array:
        """The noise of these readings, where it has clearly changed.

        It never falls below the recording's, as wander need not shrink with the noise.
        """
        old, new = self.noise_gain, np.array([max(short_term_noise(row), 1) for row in residuals])
        return np.where(np.maximum(new, old) > c.SAME_NOISE * np.minimum(new, old), new, old)

    @cached_property
    def has_bursty(self) -> bool:
        return bool(self.bursty.any())

    @cached_property
    def _weights(self) -> tuple[Array, ...]:
        wanders, coefficient = self.wanders, self.ar_coefficient
        terms = (
            np.where(wanders, 2.0, coefficient),
            -1.0 * wanders,
            np.where(wanders, 0.0, 1 - coefficient),
            self.deviation * self.noise_gain,
        )
        return tuple(term[:, None] for term in terms)
