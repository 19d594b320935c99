"""The one way in which a payload fails."""


class BadPayload(ValueError):
    """A line or message holds no reading. The message says why."""
