"""The agent's settings. systemd/agent.toml explains each key."""

from edge_agent.gateway.config.loading import load_config
from edge_agent.gateway.config.settings import Config, FirstFitSettings, Keep, Refusals, Section

__all__ = ["Config", "FirstFitSettings", "Keep", "Refusals", "Section", "load_config"]
