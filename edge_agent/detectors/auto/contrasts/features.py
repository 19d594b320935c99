"""What each reading says about level, spread, shape and relations, and the statistics of that."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.despiking import Cleaned, Tail, clean
from edge_agent.detectors.auto.contrasts.ewma import SPANS
from edge_agent.detectors.auto.contrasts.layout import (
    GLITCHES,
    GROUPS,
    LEVEL,
    PEAKEDNESS,
    SPREAD,
    Layout,
)
from edge_agent.detectors.auto.contrasts.predictor import Predictor
from edge_agent.stored import bounded, shaped, stored


@dataclass(frozen=True)
class FeatureConstants:
    """They give all stored averages and anchors their meaning, so a model keeps its own."""

    spread_floor: float = bounded("spread_floor", 1e-3, 10, default=c.SPREAD_FLOOR)
    glitch_floor: float = bounded("glitch_floor", 1e-3, 10, default=c.GLITCH_FLOOR)
    correlation_floor: float = bounded("correlation_floor", 0.02, 1, default=c.CORRELATION_FLOOR)
    clip: float = bounded("clip", 1, 3, default=c.CLIP)
    spike: float = bounded("spike", 1, 100, default=c.SPIKE)
    glitch: float = bounded("glitch", 1, 100, default=c.GLITCH)
    peak_weight: float = bounded("peak_weight", 0, 1, default=c.PEAK_WEIGHT)
    spans: tuple[int, ...] = stored("spans", default=tuple(SPANS.tolist()))

    def __post_init__(self) -> None:
        if self.spans != tuple(
            SPANS
        ):  # They fix the arrays' shapes, so a change needs a migration.
            raise ValueError("its averages have other spans")


@dataclass(frozen=True)
class Features:
    """`coverage` is the share of readings in which each channel, then each pair, had a value."""

    predictor: Predictor = stored("predictor")
    layout: Layout = stored("layout")
    coverage: Array = shaped("coverage", "weights", low=1e-6, high=1)
    constants: FeatureConstants = stored("constants", default=FeatureConstants())

    def __post_init__(self) -> None:
        channels, pairs = self.layout.channels, len(self.layout.pairs)
        if (channels, channels + pairs) != (len(self.predictor.wanders), len(self.coverage)):
            raise ValueError("its tests do not suit its channels")

    def clean(self, residuals: Array, tail: Tail) -> tuple[Cleaned, Tail]:
        return clean(residuals, tail, self.predictor.noise_gain, self.constants.spike)

    def of(self, cleaned: Cleaned, mean: Array | None = None) -> Array:
        """(features, readings), as `layout` has them. `mean` is each channel's recent level."""
        constants, layout = self.constants, self.layout
        channels, size = cleaned.level.shape
        first_pair, pairs = GROUPS * channels, len(layout.pairs)
        out = np.empty((layout.width, size))
        own = out[:first_pair].reshape(GROUPS, channels, size)
        paired = out[first_pair : first_pair + 2 * pairs].reshape(2, pairs, size)
        weights = out[first_pair + 2 * pairs :]
        innovation = self.predictor.innovations(cleaned, mean)
        np.minimum(np.maximum(innovation, -constants.clip), constants.clip, out=innovation)
        np.divide(cleaned.level, self.predictor.noise_gain[:, None], out=own[LEVEL])
        energy = np.multiply(innovation, innovation, out=own[SPREAD])
        own[GLITCHES] = cleaned.spike > constants.glitch
        # This is LSDD's Gaussian kernel, less what the spread explains of it.
        np.add(np.exp(-energy), constants.peak_weight * np.minimum(energy, 4), out=own[PEAKEDNESS])
        first, second = layout.pair_indices
        np.multiply(innovation.take(first, 0), innovation.take(second, 0), out=paired[0])
        half = (energy + constants.correlation_floor) / 2
        np.add(half.take(first, 0), half.take(second, 0), out=paired[1])
        if cleaned.usable is None or cleaned.aligned is None:
            weights[:] = 1
        else:
            weights[:channels] = cleaned.usable
            weights[channels:] = cleaned.aligned[first] & cleaned.aligned[second]
            own *= weights[:channels]
            paired *= weights[channels:]
        return out

    def statistics(self, averages: Array) -> tuple[Array, Array]:
        """Near-Gaussian statistics of (..., features), and the weights of the channels and pairs.

        They are the mean level, the logarithms of the variance and of the rate of glitches, the
        kernel's mean, and Fisher's z of each correlation.
        """
        layout, channels = self.layout, self.layout.channels
        out = averages.take(layout.divisor_of, axis=-1, mode="wrap")
        np.maximum(out, 1e-12, out=out)
        np.divide(averages[..., : layout.columns], out, out=out)
        out += self._floors
        logarithmic = out[..., SPREAD * channels : (GLITCHES + 1) * channels]
        related = out[..., GROUPS * channels :]
        np.log(logarithmic, out=logarithmic)
        np.arctanh(related, out=related)
        return out, averages[..., layout.columns + len(layout.pairs) :]

    @cached_property
    def _floors(self) -> Array:
        floors = np.zeros(GROUPS + 1)
        floors[[SPREAD, GLITCHES]] = self.constants.spread_floor, self.constants.glitch_floor
        return floors[self.layout.groups]
