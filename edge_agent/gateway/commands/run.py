"""`edge-agent run`: watch streams until told to stop, or until standard input ends."""

from __future__ import annotations

import sys
from argparse import Namespace

from edge_agent.gateway.config import load_config
from edge_agent.gateway.runtime.agent import Agent


def main(args: Namespace) -> int:
    # The readers need the interpreter after each system call, and a refit must not keep it long.
    sys.setswitchinterval(0.001)
    return Agent(lambda: load_config(vars(args))).run()
