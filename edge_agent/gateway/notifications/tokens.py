"""The token in a notification's button. It gives one answer to one incident, for three days."""

from __future__ import annotations

import base64
import hmac
import json
import os
import time
from pathlib import Path
from typing import NamedTuple

from edge_agent.errors import InputError
from edge_agent.gateway.logs import LastingFault
from edge_agent.gateway.storage.small_file import write_json

FILE_NAME = "buttons.json"
LIFETIME_S = 3 * 86400  # An alert of Friday night can be answered on Monday.


class ButtonAnswer(NamedTuple):
    stream: str
    incident_id: str
    command: str


class Tokens:
    """The key is kept in the state folder, so that buttons outlive a restart."""

    def __init__(self, folder: Path) -> None:
        path = folder / FILE_NAME
        try:
            self._key = bytes.fromhex(json.loads(path.read_bytes())["key"])
        except (OSError, ValueError, TypeError, KeyError):
            self._key = b""
        if len(self._key) != 32:  # With a new key, all that is lost is the buttons already sent.
            self._key = os.urandom(32)
            write_json(path, {"version": 1, "key": self._key.hex()}, LastingFault(), mode=0o600)

    def issue(self, answer: ButtonAnswer, now_s: float | None = None) -> str:
        until_s = int(time.time() if now_s is None else now_s) + LIFETIME_S
        content = json.dumps([*answer, until_s], ensure_ascii=False, separators=(",", ":"))
        claim = base64.urlsafe_b64encode(content.encode()).decode()
        return f"{claim}.{self._signature(claim)}"

    def verify(self, token: str) -> ButtonAnswer:
        """Raises InputError."""
        claim, _, signature = token.partition(".")
        if not (token.isascii() and hmac.compare_digest(signature, self._signature(claim))):
            raise InputError("this button is not from this gateway")
        *answer, until_s = json.loads(base64.urlsafe_b64decode(claim))
        if time.time() > until_s:
            raise InputError("this button has expired: answer on the page")
        return ButtonAnswer(*answer)

    def _signature(self, claim: str) -> str:
        return hmac.new(self._key, claim.encode(), "sha256").hexdigest()[:32]
