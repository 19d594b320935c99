"""One HTTP request, with a deadline. No error of it holds the address, which may be a secret."""

from __future__ import annotations

import base64
import contextlib
import http.client
import socket
import ssl
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from functools import cache
from http import HTTPStatus
from typing import Self
from urllib.parse import quote, unquote, urlsplit

from edge_agent import __version__
from edge_agent.errors import InputError

TIMEOUT_S = 15.0
_LONGEST_RETRY_AFTER_S = 86400.0
_AFTER_RATE_LIMIT_S = 5.0  # With no Retry-After. ntfy then takes one more request.
_PHRASES = {status.value: status.phrase for status in HTTPStatus}
_HINTS = {401: "check the token", 403: "check the token", 404: "check the address"}


class NotDelivered(Exception):
    """Its text is the cause. It may be tried again after `retry_after_s`."""

    def __init__(self, cause: str, retry_after_s: float = 0.0) -> None:
        super().__init__(cause)
        self.retry_after_s = retry_after_s


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int
    tls: bool
    target: str = field(repr=False)
    authorization: str | None = field(repr=False)

    @classmethod
    def parse(cls, url: str, token: str | None = None) -> Self:
        try:
            parts = urlsplit(url)
            tls = {"http": False, "https": True}[parts.scheme]
            host, port = (parts.hostname or "").encode("idna").decode(), parts.port
            if not host or not host.isprintable() or " " in host:
                raise ValueError
        except (KeyError, ValueError):
            raise InputError("write the address as https://HOST/... or http://...") from None
        if token and not token.isascii():
            raise InputError("the token holds a character that is not ASCII")
        authorization = token and f"Bearer {token}"
        if parts.username is not None and not token:
            login = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            authorization = f"Basic {base64.b64encode(login.encode()).decode()}"
        target = (parts.path or "/") + f"?{parts.query}" * bool(parts.query)
        target = quote(target, safe="%/?&=:@+,;$!*'()[]")
        return cls(host, port or (443 if tls else 80), tls, target, authorization)

    def request(self, body: bytes | None = None, headers: Mapping[str, str] | None = None) -> None:
        """A POST of JSON, or a GET with no body. Raises NotDelivered."""
        headers = {"User-Agent": f"edge-agent/{__version__}", **(headers or {})}
        headers |= {"Content-Type": "application/json"} if body else {}
        headers |= {"Authorization": self.authorization} if self.authorization else {}
        began = time.monotonic()
        try:
            status, retry_after = self._exchange(body, headers)
        except (OSError, http.client.HTTPException) as error:
            is_late = time.monotonic() - began >= TIMEOUT_S
            cause = f"no answer within {TIMEOUT_S:g} s" if is_late else _cause_of(error)
            raise NotDelivered(f"{self.host}: {cause}") from None
        if status // 100 != 2:
            # A redirect could take the secrets elsewhere, and most turn a POST into a GET.
            hint = "give the address that it leads to" if status // 100 == 3 else _HINTS.get(status)
            cause = f"{self.host} answers {status} {_PHRASES.get(status, '')}".rstrip()
            wait_s = max(_seconds_in(retry_after), _AFTER_RATE_LIMIT_S * (status == 429))
            raise NotDelivered(f"{cause}: {hint}" if hint else cause, wait_s)

    def _exchange(self, body: bytes | None, headers: Mapping[str, str]) -> tuple[int, str]:
        link = (
            http.client.HTTPSConnection(self.host, self.port, timeout=TIMEOUT_S, context=_context())
            if self.tls
            else http.client.HTTPConnection(self.host, self.port, timeout=TIMEOUT_S)
        )
        with contextlib.closing(link):
            link.connect()
            # A socket's timeout is for each read, so a server that drips would never meet it.
            deadline = threading.Timer(TIMEOUT_S, _hang_up, [link.sock])
            deadline.daemon = True
            deadline.start()
            try:
                link.request("POST" if body else "GET", self.target, body, headers)
                with link.getresponse() as response:
                    return response.status, response.getheader("Retry-After", "")
            finally:
                deadline.cancel()


@cache
def _context() -> ssl.SSLContext:
    return ssl.create_default_context()


def _hang_up(connection: socket.socket) -> None:
    with contextlib.suppress(OSError):  # It has just been closed.
        connection.shutdown(socket.SHUT_RDWR)


def _cause_of(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is refused ({error.verify_message})"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason})"
    return getattr(error, "strerror", None) or "it hung up, or does not speak HTTP"


def _seconds_in(retry_after: str) -> float:
    """The header holds seconds, or a date."""
    try:
        if retry_after.strip().isdecimal():
            wait_s = float(retry_after)
        else:
            wait_s = parsedate_to_datetime(retry_after).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0.0
    return min(max(wait_s, 0.0), _LONGEST_RETRY_AFTER_S)
