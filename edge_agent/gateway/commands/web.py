"""`edge-agent web`: serves a read-only page of a state folder."""

from __future__ import annotations

import contextlib
import signal
from argparse import Namespace

from edge_agent.gateway.commands.looking import reader_for
from edge_agent.gateway.logs import log
from edge_agent.gateway.web.server import Server


def main(args: Namespace) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with Server(args.listen, reader_for(args), args.allow_host or []) as server:
        log.info("the page is at %s", server.url)
        if not server.is_local:
            log.warning("whoever can reach that address can read the page: it has no password")
        with contextlib.suppress(KeyboardInterrupt):
            server.serve_forever()
    return 0
