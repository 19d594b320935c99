"""The simulator stands in for firmware, so it shares no code with the agent, not even errors."""


class UsageError(ValueError):
    """A flag or file cannot be used. The command prints it and exits with status 2."""


class Failure(RuntimeError):
    """Something outside failed, such as the broker. The command exits with status 1."""
