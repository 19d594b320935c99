"""`edge-agent init`: listen to the given ports and broker, and write a config for what is there."""

from edge_agent.gateway.commands.init.command import main

__all__ = ["main"]
