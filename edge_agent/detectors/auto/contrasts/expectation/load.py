"""What some channels should read, given the others: a pump's flow at its present speed.

A *follower* is predicted from up to three *drivers*, by a line in them and a `Surface` on top. That
has kernels only where they do clearly better. No driver is a follower.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from edge_agent.arrays import LARGEST_READING, Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.expectation.surface import Surface
from edge_agent.stored import shaped, stored

_TERMS = f"followers, {c.MOST_DRIVERS}"


@dataclass(frozen=True)
class Load:
    """A driver is scaled so that its recorded range is -1 to 1.

    `weights` are those of its first three powers, and an unused place repeats the first driver
    with weights of 0. Bundles of format 2 have no surfaces, and they alone use the higher powers,
    which go straight on beyond the range.
    """

    followers: Array = shaped("followers", "followers", dtype=np.int64, low=0, high=2**16)
    drivers: Array = shaped("drivers", _TERMS, dtype=np.int64, low=0, high=2**16)
    middles: Array = shaped("middles", _TERMS, low=-1e33, high=1e33)
    gains: Array = shaped("gains", _TERMS, low=0, high=1e33)
    weights: Array = shaped("weights", f"{_TERMS}, 3", low=-1e40, high=1e40)
    surfaces: tuple[Surface, ...] = stored("surfaces", default=())

    def __post_init__(self) -> None:
        followers = self.followers.tolist()
        if len(set(followers)) < len(followers) or set(followers) & set(
            self.drivers.ravel().tolist()
        ):
            raise ValueError("a channel has two parts in the load")
        if any(one.row >= len(followers) for one in self.surfaces):
            raise ValueError("a surface has no follower")

    @classmethod
    def none(cls) -> Self:
        terms = np.zeros((0, c.MOST_DRIVERS))
        return cls(
            np.zeros(0, np.int64), terms.astype(np.int64), terms, terms, np.zeros((*terms.shape, 3))
        )

    def removed(self, values: Array) -> Array:
        """(channels, readings), with each follower less what its drivers explain."""
        if not len(self.followers):
            return values
        scaled, inside = self._scaled(values)
        first, second, third = self._weights
        curve = ((third * inside + second) * inside + first) * inside
        left = values.copy()
        left[self.followers] -= (curve + self._slopes(inside) * (scaled - inside)).sum(axis=1)
        for surface in self.surfaces:
            follower = self.followers[surface.row]
            left[follower] = surface.removed(left[follower], scaled[surface.row])
        return np.minimum(np.maximum(left, -LARGEST_READING), LARGEST_READING)

    def drivers_of(self, channel: int) -> tuple[int, ...]:
        return tuple(dict.fromkeys(self.drivers[self.followers == channel].ravel().tolist()))

    def surface_of(self, channel: int) -> Surface | None:
        return next((one for one in self.surfaces if self.followers[one.row] == channel), None)

    def form_of(self, channel: int) -> str | None:
        """How it is predicted, if it is a follower."""
        if channel not in self.followers:
            return None
        is_cubic = self.weights[self.followers == channel][..., 1:].any()
        has_kernels = (surface := self.surface_of(channel)) and surface.centres.size
        return "kernel ridge" if has_kernels else "cubic" if is_cubic else "line"

    def main_drivers_of(self, channel: int) -> tuple[int, ...]:
        """Those that account for a good part of its movement."""
        rows = self.followers == channel
        sway = np.abs(self.weights[rows]).sum(axis=2)
        return tuple(self.drivers[rows][sway >= sway.max(initial=0) * c.MAIN_DRIVER].tolist())

    def followers_of(self, channel: int) -> tuple[int, ...]:
        return tuple(self.followers[(self.drivers == channel).any(axis=1)].tolist())

    def with_followers(self, channels: Array) -> Array:
        """These channels, and those whose residual depends on them."""
        marked = channels.copy()
        marked[self.followers] |= channels[self.drivers].any(axis=1)
        return marked

    def response(self, channel: int, values: Array) -> Array:
        """(channels, readings): how `removed` would move if this channel alone read 1 more."""
        moved = np.zeros(values.shape)
        moved[channel] = 1
        scaled, inside = self._scaled(values)
        slopes = self._slopes(inside)
        for surface in self.surfaces:
            added = surface.slopes(scaled[surface.row])
            slopes[surface.row, : len(added)] += added
        slopes *= self.gains[..., None]
        moved[self.followers] -= np.where((self.drivers == channel)[..., None], slopes, 0).sum(
            axis=1
        )
        return moved

    @cached_property
    def _weights(self) -> tuple[Array, ...]:
        return tuple(self.weights[..., power, None] for power in range(3))

    def _scaled(self, values: Array) -> tuple[Array, Array]:
        scaled = (values[self.drivers] - self.middles[..., None]) * self.gains[..., None]
        return scaled, np.minimum(np.maximum(scaled, -1), 1)

    def _slopes(self, inside: Array) -> Array:
        first, second, third = self._weights
        return (3 * third * inside + 2 * second) * inside + first
