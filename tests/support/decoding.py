"""Payloads through an Intake, with its readings and warnings at hand."""

from edge_agent.parsing.stream.intake import Intake, concatenate
from edge_agent.parsing.stream.shape import Shape

ARRIVAL = 1.8e9


class Decoded:
    def __init__(self, *payloads, channels=("a", "b"), **shape):
        self.warnings = []
        self.intake = Intake(Shape(channels, **shape), lambda _, text: self.warnings.append(text))
        messages = [
            one if isinstance(one, tuple) else (_bytes(one), ARRIVAL, None) for one in payloads
        ]
        block = concatenate(list(filter(None, [self.intake.feed(messages), self.intake.flush()])))
        self.values, self.times = (
            (block.values.tolist(), block.times.tolist()) if block else ([], [])
        )


def _bytes(payload):
    return payload if isinstance(payload, bytes) else payload.encode()
