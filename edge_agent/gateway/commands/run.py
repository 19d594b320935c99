"""`edge-agent run`: watch streams until told to stop, or until standard input ends."""

from __future__ import annotations

import sys
from argparse import Namespace

from edge_agent.gateway.config import load_config
from edge_agent.gateway.runtime.agent import Agent
from edge_agent.gateway.runtime.stderr import write_in_background


def main(args: Namespace) -> int:
    # The readers need the interpreter after each system call, and a refit must not keep it long.
    sys.setswitchinterval(0.001)
    write_in_background()
    return Agent(lambda: load_config(vars(args))).run()
