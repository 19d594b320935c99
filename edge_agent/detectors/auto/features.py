"""What each reading says about level, spread, shape and relations.

There is one column for each test: five groups with a column for each channel, then one column
for each pair of channels that is watched.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from edge_agent.arrays import Array, run_lengths
from edge_agent.detectors.auto.baseline import LARGEST_RESIDUAL
from edge_agent.detectors.auto.noise import median_of_five, present, short_term_noise, trimmed_rms
from edge_agent.detectors.explain import Summary
from edge_agent.stored import bounded, shaped, stored

LEVEL, SPREAD, SPIKES, PEAKEDNESS, SKEW, RELATION = range(6)
GROUPS = RELATION  # How many groups have a column for each channel.
LAG = 2  # A value is judged once the two after it have arrived.
IN_STEP = LAG + 2  # So many rows without a gap put a value in step with other channels.
WARM_UP = 6

_MOST_PAIRS = 48
_SAME_NOISE = 1.3
_SLOW_SHARE = 0.02


@dataclass(frozen=True)
class Constants:
    """What the features, and so all stored averages and anchors, mean. A model keeps its own."""

    # Added before the logarithm, to make it near Gaussian and to keep a calm channel from zero.
    spread_floor: float = bounded("spread_floor", 1e-3, 10, default=0.25)
    spike_floor: float = bounded("spike_floor", 1e-3, 10, default=0.05)
    # Keeps a correlation from 1, where its transform is infinite.
    correlation_floor: float = bounded("correlation_floor", 0.015, 1, default=0.02)
    clip: float = bounded("clip", 1, 3, default=3.0)
    spike: float = bounded("spike", 1, 100, default=4.0)
    # Only a spike this large is counted as one, rather than as noise.
    glitch: float = bounded("glitch", 1, 100, default=10.0)
    peak_weight: float = bounded("peak_weight", 0, 1, default=0.26)
    skew_offset: float = bounded("skew_offset", 0, 1, default=0.19)
    spans: tuple[int, ...] = stored("spans", default=tuple(4 << power for power in range(10)))


@dataclass(frozen=True)
class Tail:
    """The last four values of each channel, and the last two that were cleaned of spikes."""

    values: Array = shaped("values", "channels, 4", low=-LARGEST_RESIDUAL, high=LARGEST_RESIDUAL)
    cleaned: Array = shaped("cleaned", "channels, 2", low=-LARGEST_RESIDUAL, high=LARGEST_RESIDUAL)
    blind: Array = shaped("blind", "channels", dtype=np.int64, low=0, high=WARM_UP)
    unbroken: Array = shaped("unbroken", "channels", dtype=np.int64, low=0, high=WARM_UP)

    @property
    def in_step(self) -> bool:
        return not np.count_nonzero(self.blind) and not np.count_nonzero(self.unbroken - WARM_UP)

    @classmethod
    def empty(cls, channels: int) -> Self:
        none = np.zeros(channels, np.int64)
        return cls(np.zeros((channels, 4)), np.zeros((channels, 2)), none + WARM_UP, none)


class Cleaned(NamedTuple):
    """Each is (channels, readings). `usable` and `aligned` are None where all is so."""

    level: Array
    previous: Array
    earlier: Array
    spike: Array  # How far the value stood out from its neighbours, in units of noise.
    usable: Array | None
    aligned: Array | None  # The value is from exactly LAG rows back, so it pairs with others.


def clean(
    residuals: Array, tail: Tail, noise: Array, limit: float = Constants.spike
) -> tuple[Cleaned, Tail]:
    """Replace each spike by the median of five. Each channel passes over its missing values."""
    missing = np.isnan(residuals)
    if not np.count_nonzero(missing) and tail.in_step:
        padded = np.concatenate([tail.values, residuals], axis=1)
        level, spike = _despike(padded, noise, limit)
        levels = np.concatenate([tail.cleaned, level], axis=1)
        tail = Tail(padded[:, -4:].copy(), levels[:, -2:].copy(), tail.blind, tail.unbroken)
        return Cleaned(level, levels[:, 1:-1], levels[:, :-2], spike, None, None), tail

    channel = np.arange(len(residuals))[:, None]
    packed = residuals[channel, np.argsort(missing, axis=1, kind="stable")]
    padded = np.concatenate([tail.values, np.where(np.isnan(packed), 0.0, packed)], axis=1)
    level, spike = _despike(padded, noise, limit)
    levels = np.concatenate([tail.cleaned, level], axis=1)
    seen = np.cumsum(~missing, axis=1)
    total, at = seen[:, -1:], np.maximum(seen - 1, 0)
    usable = ~missing & (seen > tail.blind[:, None])
    unbroken = run_lengths(~missing.T, missing.T, tail.unbroken).T
    cleaned = Cleaned(
        level[channel, at],
        levels[channel, at + 1],
        levels[channel, at],
        spike[channel, at],
        usable,
        usable & (unbroken > IN_STEP),
    )
    return cleaned, Tail(
        padded[channel, total + np.arange(4)],
        levels[channel, total + np.arange(2)],
        np.maximum(tail.blind - total[:, 0], 0),
        np.minimum(unbroken[:, -1], WARM_UP),
    )


def levels_of(residuals: Array) -> tuple[Array, Cleaned]:
    """A whole recording without its spikes, with NaN where it has no value."""
    cleaned, _ = clean(residuals, Tail.empty(len(residuals)), np.ones(len(residuals)))
    return np.where(np.asarray(cleaned.usable), cleaned.level, np.nan), cleaned


def _despike(padded: Array, noise: Array, limit: float) -> tuple[Array, Array]:
    value, (median, step) = padded[:, 2:-2], median_of_five(padded)
    excess = (np.abs(value - median) - step) / noise[:, None]
    return np.where(excess > limit, median, value), excess


@dataclass(frozen=True)
class Texture:
    """How a channel's next value follows from its last, and how that surprise is measured.

    `memory` is the autoregression's coefficient, or 1 for a channel that wanders. `noise` is the
    short-term noise over that of the recording, and `surprise` the innovation's deviation over it.
    """

    memory: Array = shaped("memory", "channels", low=-1, high=1)
    noise: Array = shaped("noise", "channels", low=1, high=1e21)
    surprise: Array = shaped("surprise", "channels", low=1e-3, high=1e21)
    pairs: Array = shaped("pairs", "pairs, 2", dtype=np.int64, low=0, high=2**16)
    constants: Constants = stored("constants", default=Constants())

    def __post_init__(self) -> None:
        channels = len(self.memory)
        if (self.pairs >= channels).any() or len(self.pairs) > max(_MOST_PAIRS, channels):
            raise ValueError("its pairs do not suit its channels")

    @classmethod
    def fit(cls, residuals: Array) -> Self:
        ones = np.ones(len(residuals))
        levels, cleaned = levels_of(residuals)
        memory = np.array([_memory(present(column)) for column in levels])
        texture = cls(memory, ones, ones, np.zeros((0, 2), np.int64))
        innovations = np.where(np.isnan(levels), np.nan, texture.innovations(cleaned))
        surprise = np.array([max(trimmed_rms(column), 0.9) for column in innovations])
        clipped = np.clip(innovations / surprise[:, None], -Constants.clip, Constants.clip)
        return replace(texture, surprise=surprise, pairs=_pairs(Summary.of(clipped.T).correlation))

    def relearned(self, residuals: Array, moved: Array) -> Self:
        """Take the moved channels' noise where it has clearly changed.

        It never falls below the recording's, as wander need not shrink with the noise.
        """
        noise = np.array([max(short_term_noise(column), 1) for column in residuals])
        changed = np.maximum(noise, self.noise) > _SAME_NOISE * np.minimum(noise, self.noise)
        return replace(self, noise=np.where(moved & changed, noise, self.noise))

    def merged(self, other: Self, channels: Array) -> Self:
        return replace(
            self,
            memory=np.where(channels, other.memory, self.memory),
            noise=np.where(channels, other.noise, self.noise),
            surprise=np.where(channels, other.surprise, self.surprise),
        )

    def wandering(self, channels: Array) -> Self:
        surprise = np.where(
            channels, np.sqrt(6), self.surprise
        )  # Of white noise, differenced twice.
        return replace(self, memory=np.where(channels, 1, self.memory), surprise=surprise)

    @cached_property
    def groups(self) -> Array:
        """The group of each column."""
        return np.repeat(np.arange(GROUPS + 1), [len(self.memory)] * GROUPS + [len(self.pairs)])

    @cached_property
    def owners(self) -> Array:
        """(columns, 2): the channels that each column depends on."""
        channels = np.tile(np.arange(len(self.memory)), GROUPS)
        return np.vstack([np.column_stack([channels, channels]), self.pairs])

    @cached_property
    def _pair_indices(self) -> Array:
        # On a 32-bit processor `take` refuses the int64 in which the pairs are stored.
        return self.pairs.T.astype(np.intp)

    def columns_of(self, channels: Array) -> Array:
        """Which columns depend on any of these channels."""
        return channels[self.owners[:, 0]] | channels[self.owners[:, 1]]

    def innovations(self, cleaned: Cleaned, mean: Array | None = None) -> Array:
        """What was not expected of each value, in its usual size.

        A steady channel is expected to return to its recent `mean`, and a wandering one to keep
        its slope, so that neither a drift nor a ramp is taken for noise.
        """
        on_previous, on_earlier, on_mean, size = self._prediction
        expected = on_previous * cleaned.previous + on_earlier * cleaned.earlier
        if mean is not None:
            expected += on_mean * mean[:, None]
        return (cleaned.level - expected) / size

    @cached_property
    def _prediction(self) -> tuple[Array, ...]:
        slope = 1.0 * (self.memory == 1)
        terms = (self.memory + slope, -slope, 1 - self.memory, self.surprise * self.noise)
        return tuple(term[:, None] for term in terms)

    def features(self, cleaned: Cleaned, mean: Array | None = None) -> Array:
        """(features, readings): the columns, each pair's energy, then channel and pair weights."""
        channels, size = cleaned.level.shape
        constants = self.constants
        first_pair, pairs = GROUPS * channels, len(self.pairs)
        out = np.empty((first_pair + channels + 3 * pairs, size))
        own = out[:first_pair].reshape(GROUPS, channels, size)
        paired = out[first_pair : first_pair + 2 * pairs].reshape(2, pairs, size)
        weights = out[first_pair + 2 * pairs :]
        surprise = np.minimum(
            np.maximum(self.innovations(cleaned, mean), -constants.clip), constants.clip
        )
        np.divide(cleaned.level, self.noise[:, None], out=own[LEVEL])
        energy = np.multiply(surprise, surprise, out=own[SPREAD])
        own[SPIKES] = cleaned.spike > constants.glitch
        # A Gaussian kernel and its derivative, less what the level and the spread explain of them.
        kernel = np.exp(-energy)
        np.add(kernel, constants.peak_weight * np.minimum(energy, 4), out=own[PEAKEDNESS])
        np.multiply(surprise, kernel - constants.skew_offset, out=own[SKEW])
        first, second = self._pair_indices
        np.multiply(surprise.take(first, 0), surprise.take(second, 0), out=paired[0])
        half = (energy + constants.correlation_floor) / 2
        np.add(half.take(first, 0), half.take(second, 0), out=paired[1])
        if np.count_nonzero(replaced := cleaned.spike > constants.spike):
            paired *= ~(replaced[first] | replaced[second])  # Its partner may have kept its value.
        if cleaned.usable is None or cleaned.aligned is None:
            weights[:] = 1
        else:
            weights[:channels] = cleaned.usable
            weights[channels:] = cleaned.aligned[first] & cleaned.aligned[second]
            own *= weights[:channels]
            paired *= weights[channels:]
        return out


def _memory(levels: Array) -> float:
    """The lag-one autocorrelation, or 1 if the mean itself moves about."""
    if len(levels) < 32:
        return 1.0
    if not (variance := levels.var()):
        return 0.0
    centred = levels - levels.mean()
    memory = float(np.clip(centred[1:] @ centred[:-1] / len(levels) / variance, -0.9, 1))
    block = min(len(levels) // 8, 256)
    means = levels[: len(levels) // block * block].reshape(-1, block).mean(axis=1)
    expected = (1 + memory) / max(1 - memory, 1e-9) / block
    wanders = memory > 0.8 or means.var() / variance > 2.5 * expected + _SLOW_SHARE
    return 1.0 if wanders else memory


def _pairs(correlation: Array) -> Array:
    """All pairs if they are few. Otherwise each channel's closest partner, then the strongest."""
    strength = np.abs(correlation.astype(float)) - 2 * np.eye(len(correlation))
    strength[np.arange(len(strength)), strength.argmax(axis=1)] += 1
    first, second = np.triu_indices(len(strength), 1)
    order = np.argsort(-np.maximum(strength, strength.T)[first, second], kind="stable")
    chosen = np.sort(order[: max(_MOST_PAIRS, len(strength))])
    return np.column_stack([first[chosen], second[chosen]]).astype(np.int64)
