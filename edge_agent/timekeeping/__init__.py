"""Decides each reading's time. docs/clocks.md has the outcome of each fault of a clock."""
