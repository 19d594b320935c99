"""Takes the arrays of samples out of a JSON object or a msgpack map."""

from __future__ import annotations

import contextlib
import json
import math
import struct
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import msgpack
import numpy as np

from edge_agent.arrays import Array
from edge_agent.parsing.errors import BadPayload, BurstTooLarge
from edge_agent.parsing.forms import maps
from edge_agent.parsing.limits import MAX_FIELDS, MAX_NESTING, MAX_PAYLOAD_BYTES, MAX_WAVEFORM_BYTES
from edge_agent.parsing.messages.payloads import RATE_KEYS, map_start
from edge_agent.parsing.text import decoded
from edge_agent.parsing.values.fields import Fields
from edge_agent.parsing.waveforms.packed_floats import split_floats
from edge_agent.transforms.waveform import MOST_SAMPLES

_FEWEST_SAMPLES = 32  # A shorter list is a row of ordinary fields.
_MOST_MB = MAX_WAVEFORM_BYTES // 2**20
_TOO_LARGE = f"it is over the limit for a burst, {MOST_SAMPLES:,} samples or {_MOST_MB} MB"


@dataclass
class Burst:
    """`rest` is the message without its samples and rate. `prefix` is a time or topic before it."""

    rest: Fields
    prefix: bytes = b""
    is_msgpack: bool = False
    rate: object = None
    axes: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, axes: Sequence[str], samples: Array, rest: Fields) -> Burst:
        """Of (samples, axes). It keeps the fields of `rest` that JSON can hold."""
        rest = {key: one for key, one in rest.items() if isinstance(one, str | int | float)}
        return cls(rest, axes=dict(zip(axes, np.ascontiguousarray(samples.T), strict=True)))

    def payload(self, features: Fields) -> bytes:
        """The message in its own form, with these fields in place of the samples."""
        if self.is_msgpack:
            return msgpack.packb(self.rest | features)
        return self.prefix + json.dumps(self.rest | features).encode()


def read_burst(payload: bytes, axes: Collection[str] = ()) -> Burst | None:
    """None if it holds no samples. Any list is taken for samples if it is one of these `axes`.

    Raises BadPayload for one that is too long for the ordinary parser to say what is wrong.
    """
    if (start := map_start(payload)) is None:
        return None
    if len(payload) > MAX_WAVEFORM_BYTES:
        raise BurstTooLarge(_TOO_LARGE)
    is_msgpack = maps.starts_map(payload[0])
    try:
        tree = _from_msgpack(payload) if is_msgpack else _from_json(payload[start:])
    except BurstTooLarge:
        raise
    except BadPayload as error:
        if len(payload) <= MAX_PAYLOAD_BYTES:
            return None
        raise BadPayload(f"{error}: it may be a burst that was cut short") from None
    burst = Burst(tree, payload[:start], is_msgpack)
    _take_samples(burst, tree, "", axes, MAX_NESTING)
    if not burst.axes:
        return None
    maps.flatten(tree)  # It refuses what would be too large or too deep to write again.
    return burst


def _from_json(data: bytes) -> Fields:
    if data.count(b",") + data.count(b"[") > MOST_SAMPLES + MAX_FIELDS:
        raise BurstTooLarge(_TOO_LARGE)
    return maps.parse_json(decoded(data).rstrip("\0"))


def _from_msgpack(data: bytes) -> Fields:
    data, floats = split_floats(data, _FEWEST_SAMPLES)
    items = sum(map(len, floats.values()))

    def counted(container: Any) -> Any:
        nonlocal items
        items += len(container) + 1
        if items > MOST_SAMPLES + MAX_FIELDS:
            raise BurstTooLarge(_TOO_LARGE)
        return container

    return maps.parse_msgpack(data, counted) | floats


def _take_samples(burst: Burst, tree: Fields, path: str, axes: Collection[str], depth: int) -> None:
    for key, value in list(tree.items()):
        name = f"{path}{key}"
        if type(value) is np.ndarray:
            burst.axes[name] = value
            del tree[key]
        elif key in RATE_KEYS:
            burst.rate = "null" if value is None else value
            del tree[key]
        elif type(value) is dict and depth:
            _take_samples(burst, value, f"{name}.", axes, depth - 1)
        elif type(value) is list and (name in axes or _are_samples(value)):
            burst.axes[name] = _as_array(tree.pop(key))


def _are_samples(items: list[object]) -> bool:
    """Text counts too, so that a sensor that quotes its numbers is told so."""
    return len(items) >= _FEWEST_SAMPLES and not {int, float, str}.isdisjoint(map(type, items))


def _as_array(items: list[Any]) -> Array:
    """`struct` is three times as quick as numpy here, and takes no text for a number."""
    for kind in "qd":
        with contextlib.suppress(struct.error, OverflowError):
            packed = struct.pack(f"{len(items)}{kind}", *items)
            return np.frombuffer(packed, kind).astype(np.float64, copy=False)
    return np.full(len(items), math.nan)
