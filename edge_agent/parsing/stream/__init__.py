"""Applies the other rooms to one stream, a message at a time."""
