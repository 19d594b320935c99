"""Reads a msgpack map's arrays of floats in place. Unpacking would make an object of each."""

import msgpack
import numpy as np

from edge_agent.arrays import Array

_NIL = b"\xc0"
_HEADER_BYTES = {0xDC: 3, 0xDD: 5}
_FLOATS: dict[int, np.dtype[np.floating]] = {0xCA: np.dtype(">f4"), 0xCB: np.dtype(">f8")}


def split_floats(data: bytes, fewest: int) -> tuple[bytes, dict[str, Array]]:
    """The map with nil in place of those arrays, and the arrays. A damaged map is left whole."""
    unpacker, parts, arrays, kept = msgpack.Unpacker(max_buffer_size=len(data)), [], {}, 0
    unpacker.feed(data)
    try:
        for _ in range(unpacker.read_map_header()):
            key = unpacker.tell()
            unpacker.skip()
            start = unpacker.tell()
            unpacker.skip()
            floats = _floats(data, start, unpacker.tell())
            if 0xA0 <= data[key] <= 0xBF and floats is not None and len(floats) >= fewest:
                with np.errstate(invalid="ignore"):  # A signalling NaN.
                    arrays[data[key + 1 : start].decode()] = floats.astype(np.float64)
                parts += [data[kept:start], _NIL]
                kept = unpacker.tell()
    except (ValueError, msgpack.UnpackException):
        return data, {}
    return b"".join([*parts, data[kept:]]), arrays


def _floats(data: bytes, start: int, end: int) -> Array | None:
    """None unless these bytes are an array of floats that are all of one width."""
    first = start + _HEADER_BYTES.get(data[start], end)
    if first >= end or (kind := _FLOATS.get(data[first])) is None:
        return None
    markers = data[first : end : 1 + kind.itemsize]
    if markers.count(data[first]) < len(markers):
        return None
    return np.ndarray(len(markers), kind, data, first + 1, (1 + kind.itemsize,))
