"""A new bundle on its way to a stream, and the agent's answer. docs/fleet.md has the topics.

An update is a line of JSON, and then the bundle's bytes. So one that was cut short for its size
can still be answered.
"""

from __future__ import annotations

import json
import re
from typing import NamedTuple, Self

from edge_agent.gateway.mqtt.topics import ROOT

UPDATE, ANSWER = "update", "update-answer"
MAX_BUNDLE_BYTES = 4 * 2**20
TOO_BIG = (
    f"the bundle is over an update's limit of {MAX_BUNDLE_BYTES // 2**20} MB: copy it as a file"
)

_MAX_HEADER_BYTES = 256
_TOPIC = re.compile(f"{ROOT}/[^/]+/[^/]+/{UPDATE}".encode())


def is_update_topic(topic: bytes) -> bool:
    return _TOPIC.fullmatch(topic) is not None


class Update(NamedTuple):
    """`action` is "deploy" or "undo"."""

    id: str
    action: str
    bundle: bytes = b""

    def to_payload(self) -> bytes:
        return json.dumps({"id": self.id, "action": self.action}).encode() + b"\n" + self.bundle

    @classmethod
    def parse(cls, payload: bytes) -> Self | None:
        header, _, bundle = payload.partition(b"\n")
        try:
            fields = json.loads(header[:_MAX_HEADER_BYTES])
            update = cls(fields["id"], fields["action"], bundle)
        except (ValueError, LookupError, TypeError):
            return None
        return update if all(type(one) is str and one.isprintable() for one in update[:2]) else None


class Answer(NamedTuple):
    """`error` is None if it was adopted. `bundle` is the checksum of the one in use."""

    id: str
    error: str | None
    bundle: str | None = None
    notes: tuple[str, ...] = ()

    def to_payload(self) -> str:
        return json.dumps(self._asdict())

    @classmethod
    def parse(cls, payload: bytes) -> Self | None:
        try:
            fields = json.loads(payload)
            error, bundle = (
                None if fields[key] is None else str(fields[key]) for key in ("error", "bundle")
            )
            return cls(str(fields["id"]), error, bundle, tuple(map(str, fields["notes"])))
        except (ValueError, LookupError, TypeError, RecursionError):
            return None
