"""Runs in the guest, and appends each notification to a file."""

from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        with Path("/root/notifications").open("ab") as file:
            file.write(self.rfile.read(int(self.headers["Content-Length"])) + b"\n")
        self.send_response(200)
        self.end_headers()


HTTPServer(("127.0.0.1", 9000), Handler).serve_forever()
