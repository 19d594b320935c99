"""Bounds on what the outside world can make the agent hold. docs/agent.md lists them."""

MAX_BURST_BYTES = 32 * 1024 * 1024  # Messages that have come faster than they are tested.

# Readings that wait while their stream is refitted.
PAUSE_SOURCE_BYTES = 512 * 1024  # A port or pipe is not read until its stream has caught up.
MAX_WAITING_BYTES = 16 * 1024 * 1024  # A broker serves other streams too, so we shed instead.
MAX_WAITING_BYTES_IN_ALL = 64 * 1024 * 1024

# The retained state is sent every few seconds, so it lists only the gravest incidents.
MAX_SHOWN_INCIDENTS = 32
MAX_SHOWN_CHANNELS = 16
MAX_COMMANDS_WAITING = 16  # For one stream.
