"""Decides which fields name devices, which are sensors, and what kind each sensor is."""
