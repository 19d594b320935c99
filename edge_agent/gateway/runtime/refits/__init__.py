"""How a stream refits its bundle from its kept readings. docs/history.md gives the rules."""
