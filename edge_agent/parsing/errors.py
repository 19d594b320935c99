"""How a payload fails."""


class BadPayload(ValueError):
    """A line or message holds no reading. The message says why."""


class BurstTooLarge(BadPayload):
    """It was refused unread."""
