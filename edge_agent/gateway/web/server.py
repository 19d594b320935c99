"""Serves the page over HTTP. It only reads, and only under names of this machine."""

from __future__ import annotations

import gzip
import ipaddress
import socket
import socketserver
import sys
import threading
from collections.abc import Sequence
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from edge_agent.errors import InputError
from edge_agent.gateway.logs import Throttle, describe_error
from edge_agent.gateway.storage.reader import StateReader
from edge_agent.gateway.web import list_page, parts, stream_page
from edge_agent.pages.markup import tag

_MOST_CONNECTIONS = 32
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:; "
    "script-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_REFRESH = """\
// Fetches the page anew. A slow gateway is asked less often, so that it has time for its work.
async function refresh() {
  const began = Date.now();
  if (!document.hidden && getSelection().isCollapsed) {
    try {
      const answer = await fetch(location.href, { signal: AbortSignal.timeout(30000) });
      const page = new DOMParser().parseFromString(await answer.text(), "text/html");
      for (const { id } of document.querySelectorAll("details[open]")) {
        page.getElementById(id)?.setAttribute("open", "");
      }
      document.querySelector("main").replaceChildren(...page.querySelector("main").childNodes);
      document.title = page.title;
      document.body.classList.remove("stale");
    } catch {
      document.body.classList.add("stale");
    }
  }
  setTimeout(refresh, Math.min(Math.max(3000, 10 * (Date.now() - began)), 60000));
}
setTimeout(refresh, 3000);
"""


class Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = _MOST_CONNECTIONS

    def __init__(self, listen: str, reader: StateReader, names: Sequence[str]) -> None:
        """`names` are further ones that browsers may know it by, such as a proxy's."""
        self.reader = reader
        self.rendering = threading.Lock()  # One page at a time bounds the memory.
        self.throttle = Throttle()
        self._connections = threading.BoundedSemaphore(_MOST_CONNECTIONS)
        host, port = _address(listen)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise InputError(f"cannot listen on {listen}: {error.strerror}") from None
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
        if not self.server.is_known_as(self.headers.get("Host", "")):
            text = "This is not a name of the gateway. If it is yours, give it as --allow-host.\n"
            return self._send(HTTPStatus.FORBIDDEN, text, "text/plain")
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

    def _refuse(self) -> None:
        self._send(HTTPStatus.METHOD_NOT_ALLOWED, "The page is read-only.\n", "text/plain")

    do_POST = do_PUT = do_PATCH = do_DELETE = _refuse

    def log_message(self, format: str, *args: Any) -> None:
        """An open page asks every few seconds, which would fill the journal."""

    def _page(self, path: str, query: dict[str, str]) -> tuple[HTTPStatus, str]:
        reader, name = self.server.reader, query.get("name")
        if path == "/":
            return HTTPStatus.OK, list_page.render(reader)
        view = stream_page.View(query.get("span", "day"), query.get("incident"))
        if path == "/stream" and name and view.span in stream_page.SPANS_S:
            overview = reader.overview(name)
            if overview.streams:
                return HTTPStatus.OK, stream_page.render(reader, overview, view)
        return HTTPStatus.NOT_FOUND, _notice("There is no such page or stream.")

    def _send(self, status: HTTPStatus, text: str, kind: str) -> None:
        body = text.encode(errors="replace")
        headers = _HEADERS | {"Content-Type": f"{kind}; charset=utf-8", "Allow": "GET, HEAD"}
        if "gzip" in self.headers.get("Accept-Encoding", ""):
            body, headers["Content-Encoding"] = gzip.compress(body, 1), "gzip"
        self.send_response(status)
        for key, value in (headers | {"Content-Length": str(len(body))}).items():
            self.send_header(key, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)


def _notice(text: str) -> str:
    back = tag("p", tag("a", "‹ All streams", href="./"))
    return parts.page("edge-agent", back, tag("p", text, class_="verdict warning"))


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
