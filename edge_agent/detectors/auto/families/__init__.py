"""The three families of tests, and the running statistics that they need at each reading."""
