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

_MAX_HEADER_BYTES, _MOST_UNDOS = 512, 16
_TOPIC = re.compile(f"{ROOT}/[^/]+/[^/]+/{UPDATE}".encode())


def is_update_topic(topic: bytes) -> bool:
    return _TOPIC.fullmatch(topic) is not None


class Update(NamedTuple):
    """`action` is "deploy" or "undo".

    `replaces` has the ids of a deploy that was still on the broker when this undo took its place,
    and of the undos since. A stream that has seen none of them has nothing to undo.
    """

    id: str
    action: str
    bundle: bytes = b""
    replaces: tuple[str, ...] = ()

    @property
    def lineage(self) -> tuple[str, ...]:
        """What an undo in this one's place `replaces`. It is cut short so that the header fits."""
        ids = (*self.replaces, self.id) if self.bundle or self.replaces else ()
        return ids[:1] + ids[1:][-_MOST_UNDOS:]

    def to_payload(self) -> bytes:
        header = {"id": self.id, "action": self.action, "replaces": self.replaces}
        return json.dumps(header).encode() + b"\n" + self.bundle

    @classmethod
    def parse(cls, payload: bytes) -> Self | None:
        header, _, bundle = payload.partition(b"\n")
        try:
            fields = json.loads(header[:_MAX_HEADER_BYTES])
            update = cls(
                fields["id"], fields["action"], bundle, tuple(map(str, fields["replaces"]))
            )
        except (ValueError, LookupError, TypeError, RecursionError):
            return None
        return update if all(type(one) is str and one.isprintable() for one in update[:2]) else None


class UpdateReply(NamedTuple):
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
