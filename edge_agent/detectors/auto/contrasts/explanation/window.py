"""The window of readings around a change, and what they say of it in the sensors' units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.despiking import LAG, WARM_UP, Cleaned, Tail, clean
from edge_agent.detectors.auto.contrasts.parameters import Parameters
from edge_agent.detectors.auto.robust import present, short_term_noise
from edge_agent.detectors.explain import CLEAR_STEP, Kind, Moved, Summary


@dataclass(frozen=True)
class Window:
    """Arrays are (channels, readings). `unassigned` readings at the end suited no regime."""

    model: Parameters
    values: Array
    times: Array
    residuals: Array
    unassigned: int

    @classmethod
    def of(cls, model: Parameters, values: Array, times: Array, as_evidence: bool = False) -> Self:
        return cls(model, values, times, *model.residuals(values, times, as_evidence=as_evidence))

    @property
    def size(self) -> int:
        return len(self.times)

    @cached_property
    def regimes(self) -> Array:
        return self.model.baseline.regimes_of(self.model.load.removed(self.values))[0]

    @cached_property
    def unit(self) -> Array:
        """(channels,): a residual of 1 in the sensor's units, at the last reading."""
        return self.model.baseline.noise[:, self.regimes[-1]]

    @cached_property
    def cleaned(self) -> Cleaned:
        """Each value is in its own row, without the usual lag, and the last ones are judged too."""
        features, parts = self.model.features, np.zeros((4, *self.residuals.shape))
        for channel, row in enumerate(self.residuals):
            if len(rows := np.flatnonzero(~np.isnan(row))):
                lead_in, lead_out = [median_of(row[rows[:5]])] * WARM_UP, [row[rows[-1]]] * LAG
                padded = np.concatenate([lead_in, row[rows], lead_out])[None]
                noise = features.predictor.noise_gain[[channel]]
                cleaned, _ = clean(padded, Tail.empty(1), noise, features.constants.spike)
                parts[:, channel, rows] = np.array(cleaned[:4])[:, 0, WARM_UP + LAG :]
        return Cleaned(*parts)

    @cached_property
    def levels(self) -> Array:
        """The residuals without spikes."""
        return self.cleaned.level + 0 * self.residuals

    @cached_property
    def innovations(self) -> Array:
        return self.model.features.predictor.innovations(self.cleaned) + 0 * self.residuals

    def feature(self, column: int) -> Array:
        features = self.model.features
        means = np.array([median_of(row[: len(row) // 2 + 1]) for row in self.residuals])
        owners = self.residuals[features.layout.owners[column]]
        return features.of(self.cleaned, means)[column] + 0 * owners.sum(axis=0)

    def is_step(self, channel: int, onset: int) -> bool:
        """Whether the channel's step stands clear of what came before."""
        before, after = (
            Summary.of(one[:, None]) for one in np.split(self.levels[channel], [onset])
        )
        step = abs(after.mean[0] - before.mean[0])
        return bool(onset >= 8 and step >= CLEAR_STEP * max(before.deviation[0], 1))

    def evident_kind(self, channel: int, onset: int) -> Kind | None:
        """What the readings plainly show, whichever test failed."""
        if self.is_step(channel, onset):
            return "level"
        # More noise can pass for a brief step, so the readings before that count too.
        predictor, count = self.model.features.predictor, max(self.size - onset, 6 * c.TICK)
        latest = self.levels[channel, -count:]
        is_noisier = short_term_noise(latest) > c.NOISIER * predictor.noise_gain[channel]
        return "spread" if is_noisier and not predictor.wanders[channel] else None

    def measure(self, channel: int, kind: Kind, onset: int, partner: int | None = None) -> Moved:
        wanders = self.model.features.predictor.wanders[channel]
        levels = self._levels_in_units(channel)
        if kind == "level":
            # A wandering channel was at its normal only just before the onset.
            earlier = present(levels[:onset])[-max(self.size - onset, 3) if wanders else 0 :]
            return self.level(channel, onset, float(earlier.mean()) if len(earlier) else 0.0)

        def value(side: slice) -> float:
            if partner is not None:
                pair = (self.innovations if wanders else self.levels)[[channel, partner], side]
                return Summary.of(pair.T).value(kind, 0, 1)
            if kind == "shape":
                return median_of(self.values[channel, side])
            if wanders:
                return short_term_noise(levels[side])
            return Summary.of(levels[side, None]).value(kind, 0)

        return Moved(channel, kind, value(slice(onset)), value(slice(onset, None)), partner)

    def level(self, channel: int, onset: int, usual: float) -> Moved:
        """`usual` is the residual before the onset, in the sensor's units.

        With a cycle or regimes, `before` is what the channel would read now without the change.
        """
        levels = self._levels_in_units(channel)[onset:]
        rows = np.flatnonzero(~np.isnan(levels))
        if not len(rows):
            last = median_of(present(self.values[channel])[-3:])
            return Moved(channel, "level", last, last)
        # A mean over several regimes would be a value that the sensor never gave.
        regimes = self.regimes[onset:][rows]
        shifts = np.bincount(regimes, levels[rows] - usual) / np.sqrt(
            np.maximum(np.bincount(regimes), 1)
        )
        rows = rows[regimes == regimes[np.abs(shifts[regimes]).argmax()]]
        values, levels = self.values[channel, onset:][rows], levels[rows]
        after = float(
            np.clip(median_of(values - levels) + levels.mean(), values.min(), values.max())
        )
        before = float(np.clip(after - levels.mean() + usual, -1e50, 1e50))
        cycles = self.model.baseline.cycles_at(channel, self.times[onset:][rows])
        return Moved(channel, "level", before, after, expected=median_of(cycles))

    def _levels_in_units(self, channel: int) -> Array:
        return self.levels[channel] * self.model.baseline.noise[channel, self.regimes]
