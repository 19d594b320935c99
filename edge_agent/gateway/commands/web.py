"""`edge-agent web`: serves the page of a state folder."""

from __future__ import annotations

import contextlib
import signal
from argparse import Namespace
from pathlib import Path

from edge_agent.errors import InputError
from edge_agent.gateway.commands.looking import reader_for
from edge_agent.gateway.config.secrets import Secret
from edge_agent.gateway.logs import log
from edge_agent.gateway.web.access import Access
from edge_agent.gateway.web.server import Server


def main(args: Namespace) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if args.allow_answers and not args.password_file:
        raise InputError("--allow-answers needs --password-file, or anybody could mute your alerts")
    password = Secret(file=Path(args.password_file)).read() if args.password_file else None
    access = Access(password, args.allow_answers)
    with Server(args.listen, reader_for(args), args.allow_host or [], access) as server:
        log.info("the page is at %s", server.url)
        if not (server.is_local or password):
            log.warning("whoever can reach that address can read the page: it has no password")
        with contextlib.suppress(KeyboardInterrupt):
            server.serve_forever()
    return 0
