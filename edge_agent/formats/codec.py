"""Turns dataclasses into msgpack values and back, checking every type, shape and range.

Each field is declared as `edge_agent.stored` describes. It may be a bool, int, float, str, bytes,
Literal or Enum, an array, a dataclass, `X | None` or `tuple[X, ...]`. Every key must be there, so a
field's default never hides a loss.
"""

import math
import types
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import numpy as np

from edge_agent.arrays import Array
from edge_agent.errors import FormatError

T = TypeVar("T")

MAX_FILE_BYTES = 32 * 2**20
_TAG = "family"
_MAX_DIMENSION = 2**22
_LARGEST = {int: 2**53, float: 1e200}


def encode(value: Any, declared: Mapping[str, Any] = types.MappingProxyType({})) -> Any:
    if is_dataclass(value):
        names = {cls: name for name, cls in declared.get("choices", {}).items()}
        tag = {_TAG: names[type(value)]} if type(value) in names else {}
        return tag | {
            f.metadata["key"]: encode(getattr(value, f.name), f.metadata) for f in fields(value)
        }
    if isinstance(value, np.ndarray):
        stored = np.dtype(declared["dtype"]).newbyteorder("<")
        data = value.astype(stored, copy=False).tobytes()
        return {"type": stored.str, "shape": list(value.shape), "data": data}
    if isinstance(value, tuple | list):
        return [encode(item, declared) for item in value]
    if isinstance(value, Enum):
        return value.value
    return value.item() if isinstance(value, np.generic) else value


def decode(cls: type[T], data: Any, channels: int) -> T:
    """Build `cls` from what `encode` gave, or raise FormatError."""
    return _decode(cls, data, {}, {"channels": channels}, cls.__name__)


def decode_like(template: T, data: Any, channels: int) -> T:
    """As `decode`, and every array must have the shape that it has in `template`."""
    if isinstance(template, tuple):
        if not isinstance(data, list) or len(data) != len(template):
            raise _damaged("the detector's state", "does not suit its model")
        return cast(T, tuple(map(decode_like, template, data, [channels] * len(data))))
    result = decode(type(template), data, channels)
    if _shapes(result) != _shapes(template):
        raise _damaged(type(template).__name__, "does not suit its model")
    return result


def _shapes(value: Any) -> Any:
    if is_dataclass(value):
        return [_shapes(getattr(value, field.name)) for field in fields(value)]
    if isinstance(value, tuple | list):
        return [_shapes(item) for item in value]
    return value.shape if isinstance(value, np.ndarray) else None


def _damaged(path: str, problem: str) -> FormatError:
    return FormatError(f"it is damaged: {path} {problem}")


def _from_later_release(finding: str) -> FormatError:
    """The checksum has matched by now, so what is unknown was written on purpose."""
    return FormatError(f"{finding}, which this release does not know: upgrade edge-change-agent")


_hints = cache(get_type_hints)


def _decode(
    hint: Any, data: Any, declared: Mapping[str, Any], sizes: dict[str, int], path: str
) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if hint is Any:
        return data
    if origin in (Union, types.UnionType):
        return None if data is None else _decode(arguments[0], data, declared, sizes, path)
    if origin is tuple:
        if not isinstance(data, list):
            raise _damaged(path, "is not a list")
        # Items may differ in size, so each binds the names that are still free for itself.
        return tuple(_decode(arguments[0], item, declared, dict(sizes), path) for item in data)
    if "choices" in declared:
        if not isinstance(data, dict):
            raise _damaged(path, "is not a map")
        data = dict(data)
        hint = _choose(declared["choices"], data.pop(_TAG, None), f"{path}.{_TAG}")
    if "dims" in declared:
        return _decode_array(data, declared, sizes, path)
    if isinstance(hint, type) and is_dataclass(hint):
        return _decode_dataclass(hint, data, sizes, path)
    if origin is Literal:
        return _choose({choice: choice for choice in arguments}, data, path)
    if isinstance(hint, type) and issubclass(hint, Enum):
        return _choose({member.value: member for member in hint}, data, path)
    if hint is float and type(data) is int:
        data = float(data)
    if type(data) is not hint:
        raise _damaged(path, f"is not of type {hint.__name__}")
    if hint in _LARGEST:
        low, high = declared.get("low", -_LARGEST[hint]), declared.get("high", _LARGEST[hint])
        if not (low <= data <= high or (declared.get("gaps") and math.isnan(data))):
            raise _damaged(path, "is out of range")
    return data


def _choose(choices: Mapping[Any, Any], data: Any, path: str) -> Any:
    for stored, value in choices.items():
        if type(data) is type(stored) and data == stored:
            return value
    raise _from_later_release(f"{path} is {data!r:.40}")


def _decode_dataclass(cls: Any, data: Any, sizes: dict[str, int], path: str) -> Any:
    if not isinstance(data, dict):
        raise _damaged(path, "is not a map")
    declared = {field.metadata["key"]: field for field in fields(cls)}
    if unknown := [key for key in data if key not in declared]:
        raise _from_later_release(f"{path} has the key {unknown[0]!r:.40}")
    values = {}
    for key, field in declared.items():
        where = f"{path}.{key}"
        if key not in data:
            raise _damaged(where, "is missing")
        hint = _hints(cls)[field.name]
        values[field.name] = _decode(hint, data[key], field.metadata, sizes, where)
    try:
        return cls(**values)
    except ValueError as error:
        raise _damaged(path, f"is inconsistent ({error})") from error


def _decode_array(
    data: Any, declared: Mapping[str, Any], sizes: dict[str, int], path: str
) -> Array:
    stored = np.dtype(declared["dtype"]).newbyteorder("<")
    if not isinstance(data, dict) or data.get("type") != stored.str:
        raise _damaged(path, f"is not an array of {stored.name}")
    shape, raw = data.get("shape"), data.get("data")
    if not isinstance(shape, list) or len(shape) != len(declared["dims"]):
        raise _damaged(path, "has the wrong shape")
    for size, dim in zip(shape, declared["dims"], strict=True):
        if type(size) is not int or not 0 <= size <= _MAX_DIMENSION:
            raise _damaged(path, "has the wrong shape")
        if size != (sizes.setdefault(dim, size) if isinstance(dim, str) else dim):
            raise _damaged(path, "has the wrong shape")
    # An empty array could claim any size in its other dimensions for free.
    if math.prod(max(size, 1) for size in shape) > MAX_FILE_BYTES:
        raise _damaged(path, "is too large")
    if not isinstance(raw, bytes) or len(raw) != math.prod(shape) * stored.itemsize:
        raise _damaged(path, "has the wrong length")
    if stored.kind == "b":
        return np.frombuffer(raw, np.uint8).reshape(shape) != 0
    array = np.frombuffer(raw, stored).reshape(shape).astype(declared["dtype"])
    with np.errstate(invalid="ignore"):  # Widening a signalling NaN.
        wide = array.astype(np.float64, copy=False)
        allowed = (wide >= declared["low"]) & (wide <= declared["high"])
    if declared["gaps"]:
        allowed |= np.isnan(wide)
    if not allowed.all():
        raise _damaged(path, "is out of range")
    return array
