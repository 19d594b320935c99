"""What survives a restart: queued events and each stream's state."""
