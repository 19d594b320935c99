"""Reads one value, unit, time or quality, and holds a message's values by name."""
