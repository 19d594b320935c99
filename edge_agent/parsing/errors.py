"""How a payload fails."""

IF_SAMPLES = "; if they are samples of a waveform, send rate_hz with them"


class BadPayload(ValueError):
    """A line or message holds no reading. The message says why."""


class BurstTooLarge(BadPayload):
    """It was refused unread."""
