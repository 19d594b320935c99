"""Makes whole readings of parts, counts copies once, and works channels out from fields."""
