"""Fits a stream's next bundle to its kept readings, without the faults that lie among them."""
