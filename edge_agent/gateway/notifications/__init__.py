"""Notifications are for people. Each holds the events of one moment, from any streams.

events ─▶ a queue for each receiver ─▶ group ─▶ word ─▶ commit ─▶ send, until it is taken
"""
