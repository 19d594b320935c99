"""Detectors on real recordings, and `auto` on signals that behave as real sensors do."""
