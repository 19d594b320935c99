"""Serves the page over HTTP. It replies only under names of this machine."""

from __future__ import annotations

import errno
import gzip
import ipaddress
import socket
import socketserver
import sys
import threading
from collections.abc import Sequence
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from edge_agent.errors import InputError
from edge_agent.gateway import live
from edge_agent.gateway.logs import Throttle, describe_error
from edge_agent.gateway.storage.reader import Overview, StateReader
from edge_agent.gateway.web import list_page, parts, stream_page
from edge_agent.gateway.web.access import Access
from edge_agent.pages.markup import tag

_MOST_CONNECTIONS = 32
_MOST_FORM_BYTES = 4096
_IF_TAKEN = ". Give --listen another port. For the service, see PAGE in `man edge-agent`"
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:; "
    "script-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'self'; "
    "frame-ancestors 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_FROM_ANY_SITE = {
    "Access-Control-Allow-Origin": "*",
    "Access-Control-Allow-Headers": "Authorization",
}
_REFRESH = files("edge_agent.gateway.web").joinpath("refresh.js").read_text(encoding="utf-8")


class Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = _MOST_CONNECTIONS

    def __init__(
        self, listen: str, reader: StateReader, names: Sequence[str], access: Access
    ) -> None:
        """`names` are further ones that browsers may know it by, such as a proxy's."""
        self.reader, self.access = reader, access
        self.rendering = threading.Lock()  # One page at a time bounds the memory.
        self.throttle = Throttle()
        self._connections = threading.BoundedSemaphore(_MOST_CONNECTIONS)
        host, port = _address(listen)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            # At boot the address of a Wi-Fi or VPN may come later. systemd retries an OSError.
            kind = OSError if error.errno == errno.EADDRNOTAVAIL else InputError
            hint = _IF_TAKEN if error.errno == errno.EADDRINUSE else ""
            raise kind(f"cannot listen on {listen}: {error.strerror}{hint}") from None
        address, port = self.socket.getsockname()[:2]
        self.is_local = ipaddress.ip_address(address).is_loopback
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{port}/"
        own = [] if self.is_local else [socket.gethostname(), f"{socket.gethostname()}.local"]
        self._names = {_host_in(name) for name in ("localhost", host, *own, *names)} - {""}

    def is_known_as(self, host_header: str) -> bool:
        """Another site can point a name of its own at this address, and so read the page."""
        host = _host_in(host_header)
        try:
            return (
                host in self._names or ipaddress.ip_address(host).is_loopback or not self.is_local
            )
        except ValueError:
            return False

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._connections.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._connections.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        error = sys.exception()
        if error and not isinstance(error, OSError):  # That is a browser which has gone.
            self.throttle.warn("error", f"internal error: {describe_error(error)}")


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 10
    server_version, sys_version = "edge-agent", ""

    def do_GET(self) -> None:
        if not (self._check_host() and self._check_password()):
            return None
        path, _, query = self.path.partition("?")
        if path == "/refresh.js":
            return self._send(HTTPStatus.OK, _REFRESH, "text/javascript")
        try:
            with self.server.rendering:
                status, text = self._page(path, dict(parse_qsl(query)))
        except InputError as error:
            status, text = HTTPStatus.SERVICE_UNAVAILABLE, _notice(str(error))
        except Exception as error:
            cause = f"internal error: {describe_error(error)}"
            self.server.throttle.warn("error", cause)
            status, text = HTTPStatus.INTERNAL_SERVER_ERROR, _notice(cause)
        self._send(status, text, "text/html")

    do_HEAD = do_GET

    def do_POST(self) -> None:
        if not self.server.access.allows_answers or self.path not in ("/answer", "/button"):
            return self._refuse()
        size = self.headers.get("Content-Length", "0")
        if not (size.isdecimal() and len(size) < 9 and int(size) <= _MOST_FORM_BYTES):
            return self._send(HTTPStatus.BAD_REQUEST, "That is no answer.\n", "text/plain")
        form = dict(parse_qsl(self.rfile.read(int(size)).decode(errors="replace")))
        try:
            if self._check_host():
                self._take_button() if self.path == "/button" else self._take_form(form)
        except live.AgentTimeout:
            text = "The agent is stopped or busy, and has not confirmed that. Try again."
            self._send_refusal(HTTPStatus.SERVICE_UNAVAILABLE, text)

    def do_OPTIONS(self) -> None:
        """ntfy's web app asks before it sends a button's token, which is all that route trusts."""
        if self.server.access.allows_answers and self.path == "/button":
            return self._send(HTTPStatus.OK, "", "text/plain", _FROM_ANY_SITE)
        return self._refuse()

    def _refuse(self) -> None:
        text = "That is not allowed here. Answers need --allow-answers.\n"
        self._send(HTTPStatus.METHOD_NOT_ALLOWED, text, "text/plain", {"Allow": "GET, HEAD"})

    do_PUT = do_PATCH = do_DELETE = _refuse

    def _check_host(self) -> bool:
        if not (is_known := self.server.is_known_as(self.headers.get("Host", ""))):
            text = "This is not a name of the gateway. If it is yours, give it as --allow-host.\n"
            self._send(HTTPStatus.FORBIDDEN, text, "text/plain")
        return is_known

    def _check_password(self) -> bool:
        if not (is_admitted := self.server.access.admits(self.headers)):
            ask = {"WWW-Authenticate": 'Basic realm="edge-agent", charset="UTF-8"'}
            self._send(HTTPStatus.UNAUTHORIZED, "The page needs its password.\n", "text/plain", ask)
        return is_admitted

    def _take_button(self) -> None:
        token = self.headers.get("Authorization", "").removeprefix("Bearer ")
        refusal = live.press(self.server.reader.folder, token)
        status = HTTPStatus.FORBIDDEN if refusal else HTTPStatus.OK
        self._send(status, f"{refusal or 'done'}\n", "text/plain", _FROM_ANY_SITE)

    def _take_form(self, form: dict[str, str]) -> None:
        if not self._check_password():
            return None
        if not self.server.access.is_own_form(self.headers, form):
            text = "That did not come from the present page. Open it again, and answer."
            return self._send_refusal(HTTPStatus.FORBIDDEN, text)
        stream = form.get("stream", "")
        if refusal := live.order(self.server.reader.folder, stream, form.get("command", "")):
            return self._send_refusal(HTTPStatus.CONFLICT, f"Not done: {refusal}.")
        self._send(HTTPStatus.SEE_OTHER, "", "text/plain", {"Location": parts.link_to(stream)})

    def _send_refusal(self, status: HTTPStatus, text: str) -> None:
        """Its address takes no GET, so it is not refreshed."""
        if self.path == "/button":  # That route has not asked for the password.
            return self._send(status, f"{text}\n", "text/plain", _FROM_ANY_SITE)
        try:
            overview = self.server.reader.overview()
        except InputError:
            overview = None
        self._send(status, _notice(text, overview, refreshes=False), "text/html")

    def log_message(self, format: str, *args: Any) -> None:
        """An open page asks every few seconds, which would fill the journal."""

    def _page(self, path: str, query: dict[str, str]) -> tuple[HTTPStatus, str]:
        reader, name = self.server.reader, query.get("name")
        if path == "/":
            return HTTPStatus.OK, list_page.render(reader)
        token = self.server.access.form_token if self.server.access.allows_answers else None
        view = stream_page.View(query.get("span", "day"), query.get("incident"), token)
        if path == "/stream" and name and view.span in stream_page.SPANS_S:
            overview = reader.overview(name)
            if overview.streams:
                return HTTPStatus.OK, stream_page.render(reader, overview, view)
            text = "The agent has nothing of this stream now. It shows once it sends a reading."
            return HTTPStatus.NOT_FOUND, _notice(text, reader.overview())
        return HTTPStatus.NOT_FOUND, _notice("There is no such page.", reader.overview())

    def _send(
        self, status: HTTPStatus, text: str, kind: str, more: dict[str, str] | None = None
    ) -> None:
        body = text.encode(errors="replace")
        headers = _HEADERS | {"Content-Type": f"{kind}; charset=utf-8"} | (more or {})
        if "gzip" in self.headers.get("Accept-Encoding", ""):
            body, headers["Content-Encoding"] = gzip.compress(body, 1), "gzip"
        self.send_response(status)
        for key, value in (headers | {"Content-Length": str(len(body))}).items():
            self.send_header(key, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)


def _notice(text: str, overview: Overview | None = None, refreshes: bool = True) -> str:
    back = tag("p", tag("a", "‹ All streams", href="./"))
    notice = tag("p", text, class_="verdict warning", id="notice")
    return parts.page("edge-agent", overview, back, notice, refreshes=refreshes)


def _address(listen: str) -> tuple[str, int]:
    """A port alone is on 127.0.0.1."""
    host, _, port = listen.rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) < 6 and int(port) < 2**16):
        raise InputError(f"--listen takes ADDRESS:PORT, such as 127.0.0.1:8080, not {listen!r}")
    return host.strip("[]") or "127.0.0.1", int(port)


def _host_in(header: str) -> str:
    try:
        return "" if "@" in header else (urlsplit(f"//{header}").hostname or "").rstrip(".")
    except ValueError:
        return ""
