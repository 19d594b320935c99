"""The frame around every stored map: the format's name, its version and a checksum."""

import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import msgpack

from edge_agent.errors import FormatError
from edge_agent.formats.codec import MAX_FILE_BYTES
from edge_agent.formats.migrations import Format

_MAX_LIST = 4096


class Unsealed(NamedTuple):
    """`body` and `checksum` are as they were stored, in this `version` of the format."""

    body: dict[str, Any]
    version: int
    checksum: str


def seal(format: Format, body: Mapping[str, Any]) -> bytes:
    head = {"format": format.name, "version": format.version}
    return msgpack.packb({**head, "checksum": _checksum({**head, **body}), **body})


def unseal(format: Format, data: bytes) -> Unsealed:
    """Check what `seal` wrote, in this release or an earlier one. `format.migrate` comes next."""
    if len(data) > MAX_FILE_BYTES:
        raise FormatError(f"it is larger than the limit of {MAX_FILE_BYTES // 2**20} MB")
    try:
        content = msgpack.unpackb(data, max_array_len=_MAX_LIST, max_map_len=_MAX_LIST)
        if not isinstance(content, dict) or content.get("format") != format.name:
            raise ValueError(format.name)
        stored = content.pop("checksum", None)
        actual = _checksum(content)
    except (ValueError, TypeError, OverflowError, RecursionError, msgpack.UnpackException) as error:
        if format.name.encode() in data[:64]:
            raise FormatError("it is damaged: cut short or garbled") from error
        raise FormatError(f"it is not an {format.name}, or is damaged") from error
    # The version comes first, as a later one may define its checksum differently.
    version = format.check_version(content.pop("version", None))
    if stored != actual:
        raise FormatError("it is damaged: the checksum does not match")
    del content["format"]
    return Unsealed(content, version, actual)


def _checksum(content: Mapping[str, Any]) -> str:
    return hashlib.sha256(msgpack.packb(content)).hexdigest()
