"""What survives a restart: events, each stream's state, and its kept readings."""
