"""Servers on loopback that take notifications: a webhook that can misbehave, and the real ntfy."""

import contextlib
import json
import shutil
import threading
import time
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from tests.support.mosquitto import free_port, is_listening
from tests.support.processes import Process, wait_until

NTFY = shutil.which("ntfy") or shutil.which(
    "ntfy", path=Path(__file__).parents[2] / ".cache/ntfy/bin"
)
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Webhook(ThreadingHTTPServer):
    """`reply` is a status, or "drip" for an answer that never ends. `taken` got a 200."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.reply, self.reply_headers, self.requests, self.taken = 200, {}, [], []
        self.url = f"http://127.0.0.1:{self.server_port}/hook/s3cret"
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.reply = 200
        self.server_close()

    def events(self, name):
        return [event for one in self.taken for event in one["events"] if event["event"] == name]

    def wait_for(self, count):
        wait_until(lambda: len(self.taken) >= count, lambda: f"{count}, and not {self.taken}")
        return self.taken


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server, size = self.server, int(self.headers.get("Content-Length", 0))
        body, reply = json.loads(self.rfile.read(size) or "null"), server.reply
        server.requests.append((self.command, self.path, self.headers, body))
        if reply == "drip":
            with contextlib.suppress(OSError):
                while server.reply == "drip":
                    self.wfile.write(b"H")
                    time.sleep(0.05)
            return
        server.taken += [body] * (reply == 200)
        self.send_response(reply)
        for key, value in server.reply_headers.items():
            self.send_header(key, value)
        self.end_headers()

    do_GET = do_POST

    def log_message(self, *_):
        pass


class Ntfy(Process):
    def __init__(self, folder, *flags):
        port = free_port()
        # Its cache in memory refuses a poll that meets a write.
        settings = {
            "listen-http": f"127.0.0.1:{port}",
            "cache-file": str(folder / f"ntfy-{port}.db"),
            "cache-startup-queries": "pragma journal_mode = WAL;",
        }
        (folder / "ntfy.yml").write_text(json.dumps(settings))
        super().__init__([NTFY, "serve", "--config", folder / "ntfy.yml", *flags])
        self.url = f"http://127.0.0.1:{port}/alerts"
        self.wait_for(lambda: is_listening(port), "ntfy to listen")

    def messages(self):
        with DIRECT.open(f"{self.url}/json?poll=1") as response:
            return [json.loads(line) for line in response]

    def wait_for_messages(self, count):
        wait_until(lambda: time.sleep(0.1) or len(self.messages()) >= count, f"{count} messages")
        return self.messages()
