"""Signals, and firmware that plays them on a serial line or a broker."""
