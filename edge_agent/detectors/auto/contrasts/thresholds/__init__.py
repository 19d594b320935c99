"""Turns what the contrasts did in quiet times, and the budget, into their thresholds."""
