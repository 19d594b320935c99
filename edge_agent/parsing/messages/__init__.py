"""Cuts bytes into payloads, tells each one's form, and gives its fields."""
