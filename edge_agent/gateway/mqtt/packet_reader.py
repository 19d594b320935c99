"""Stands between the socket and paho, which reads each packet with three system calls.

This reads in bulk instead, and takes out the QoS 0 messages, which need no answer: that is
every reading. It cuts an oversized message short, where paho would hold all 256 MB of it, and
notes why a publish was refused, which paho 1.6 does not tell. Other packets go on to paho.
"""

from __future__ import annotations

from edge_agent.gateway.mqtt.update import MAX_BUNDLE_BYTES, is_update_topic
from edge_agent.parsing.limits import MAX_PAYLOAD_BYTES, MAX_WAVEFORM_BYTES
from edge_agent.parsing.messages.payloads import map_start

_PUBLISH, _PUBACK = 3, 4
# The longest topic, and more than the longest payload.
_MAX_PACKET_BYTES = 2**16 + MAX_PAYLOAD_BYTES + 1024


class PacketReader:
    def __init__(self, has_properties: bool) -> None:
        self.messages: list[tuple[bytes, bytes, bool]] = []
        self.refusals: dict[int, int] = {}  # From message id to reason code.
        self.for_paho = bytearray()
        self._has_properties = has_properties
        self._rest = b""
        self._to_discard = 0

    def feed(self, chunk: bytes) -> None:
        """Raises ValueError or IndexError if the bytes are not MQTT."""
        discarded = min(self._to_discard, len(chunk))
        self._to_discard -= discarded
        data = self._rest + chunk[discarded:]
        start, size = 0, len(data)
        while start + 2 <= size:
            kind, length, body = data[start], data[start + 1], start + 2
            if length > 127:
                try:
                    length, body = _read_length(data, start + 1)
                except IndexError:
                    break
            end = body + min(length, _MAX_PACKET_BYTES)
            if end > size:
                break
            if length > _MAX_PACKET_BYTES:
                end = body + min(length, _MAX_PACKET_BYTES + self._allowance(kind, data, body))
                if end > size:
                    break
            if kind & 0xF6 == _PUBLISH << 4:
                at = body + 2 + (data[body] << 8 | data[body + 1])
                topic = data[body + 2 : at]
                if self._has_properties:
                    skipped, at = _read_length(data, at) if data[at] else (0, at + 1)
                    at += skipped
                self.messages.append((topic, data[at:end], kind & 1 == 1))
            else:
                self._pass_on(kind, data[body:end])
            start = body + length
        self._rest = data[start:]
        self._to_discard += max(start - size, 0)

    def _allowance(self, kind: int, data: bytes, body: int) -> int:
        """How much longer than others this packet may be. Only its start need have come."""
        if kind >> 4 != _PUBLISH:
            return 0
        at = body + 2 + (data[body] << 8 | data[body + 1])
        if is_update_topic(data[body + 2 : at]):
            return MAX_BUNDLE_BYTES
        at += 2 * bool(kind & 6)
        if self._has_properties:
            skipped, at = _read_length(data, at)
            at += skipped
        return 0 if map_start(data[at : at + 1024]) is None else MAX_WAVEFORM_BYTES

    def _pass_on(self, kind: int, body: bytes) -> None:
        if kind >> 4 == _PUBACK and len(body) > 2 and body[2] >= 0x80:
            self.refusals[body[0] << 8 | body[1]] = body[2]
            body = body[:2]  # paho would drop the connection over a code that it does not expect.
        self.for_paho.append(kind)
        length = len(body)
        while length > 127:
            self.for_paho.append(length & 127 | 128)
            length >>= 7
        self.for_paho.append(length)
        self.for_paho += body


def _read_length(data: bytes, at: int) -> tuple[int, int]:
    """MQTT's variable-length integer, and the position after it."""
    length = 0
    for shift in (0, 7, 14, 21):
        byte = data[at]
        at += 1
        length |= (byte & 127) << shift
        if byte < 128:
            return length, at
    raise ValueError("a length of more than four bytes")
