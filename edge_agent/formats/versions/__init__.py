"""The migrations themselves, in a file for each version that they lead to."""
