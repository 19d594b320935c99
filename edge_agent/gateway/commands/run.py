"""`edge-agent run`: watch streams until told to stop, or until standard input ends."""

from __future__ import annotations

import sys
from argparse import Namespace

from edge_agent.gateway.config import load_config
from edge_agent.gateway.logs import log
from edge_agent.gateway.runtime.agent import Agent
from edge_agent.gateway.runtime.stderr import write_in_background
from edge_agent.gateway.runtime.systemd import Systemd
from edge_agent.gateway.storage.store import FolderInUse, Unreadable


def main(args: Namespace) -> int:
    # The readers need the interpreter after each system call, and a refit must not keep it long.
    sys.setswitchinterval(0.001)
    write_in_background()
    try:
        return Agent(lambda: load_config(vars(args))).run()
    except (FolderInUse, Unreadable) as error:
        if not Systemd().is_listening:
            raise
        # These can pass by themselves, and the unit does not restart after status 2.
        log.error("%s", error)
        return 1
