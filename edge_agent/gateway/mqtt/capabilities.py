"""What a broker allows. Under MQTT 5 it says most of that when it accepts a connection."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

IN_FLIGHT = 20
LARGEST_PACKET = 2**28
_PACKET_OVERHEAD = 10  # The headers of a PUBLISH, apart from its topic.
_NO_RETAIN, _NO_QOS = 154, 155


@dataclass(frozen=True)
class Capabilities:
    keepalive_s: int
    in_flight: int = IN_FLIGHT
    has_qos_1: bool = True
    has_retain: bool = True
    packet_bytes: int = LARGEST_PACKET

    def as_granted(self, connack: Any) -> Self:
        """With the properties of a CONNACK. paho leaves out those that it did not carry."""
        return replace(
            self,
            keepalive_s=getattr(connack, "ServerKeepAlive", self.keepalive_s),
            in_flight=min(getattr(connack, "ReceiveMaximum", IN_FLIGHT), self.in_flight),
            has_qos_1=self.has_qos_1 and getattr(connack, "MaximumQoS", 1) > 0,
            has_retain=self.has_retain and getattr(connack, "RetainAvailable", 1) > 0,
            packet_bytes=getattr(connack, "MaximumPacketSize", LARGEST_PACKET),
        )

    def after_refusal(self, code: int) -> Self:
        """A broker refuses a connection whose will asks for what it lacks."""
        return replace(
            self,
            has_qos_1=self.has_qos_1 and code != _NO_QOS,
            has_retain=self.has_retain and code != _NO_RETAIN,
        )

    def room_on(self, topic: str) -> int:
        """The most bytes of payload."""
        return self.packet_bytes - len(topic.encode()) - _PACKET_OVERHEAD

    def drawbacks(self) -> list[str]:
        lacks = {
            "it has no QoS 1, so a subscriber that is away misses events": self.has_qos_1,
            "it retains no message, so a new subscriber must wait for the state": (self.has_retain),
        }
        return [text for text, has_it in lacks.items() if not has_it]
