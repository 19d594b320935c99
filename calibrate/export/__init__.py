"""A bundle as C: `library/` is the fixed runtime, and the rest writes a model's data beside it."""
