"""How a stream refits its bundle from its kept readings. docs/learning.md gives the rules."""
