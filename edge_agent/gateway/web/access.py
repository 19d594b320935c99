"""Who may read the page, and who may answer on it."""

from __future__ import annotations

import base64
import hmac
import os
import time
from dataclasses import dataclass, field
from email.message import Message

_AFTER_WRONG_PASSWORD_S = 1.0


@dataclass(frozen=True)
class Access:
    """The `form_token` is in each form. Another site cannot read it, and so cannot forge one."""

    password: str | None = field(default=None, repr=False)
    allows_answers: bool = False
    form_token: str = field(default_factory=lambda: os.urandom(16).hex(), repr=False)

    def admits(self, headers: Message) -> bool:
        """By HTTP's basic scheme, with any user name."""
        if self.password is None:
            return True
        scheme, _, login = headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "basic":
            return False
        try:
            given = base64.b64decode(login).partition(b":")[2]
        except ValueError:
            given = b""
        if hmac.compare_digest(given, self.password.encode()):
            return True
        time.sleep(_AFTER_WRONG_PASSWORD_S)  # With the bound on connections, this slows guessing.
        return False

    def is_own_form(self, headers: Message, form: dict[str, str]) -> bool:
        has_token = hmac.compare_digest(form.get("token", "").encode(), self.form_token.encode())
        return has_token and headers.get("Sec-Fetch-Site", "same-origin") == "same-origin"
