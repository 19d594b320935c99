"""Sorts the messages of one port or topic by the device that each names in a field."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from edge_agent.parsing.errors import BadPayload
from edge_agent.parsing.limits import MAX_NAME_LENGTH
from edge_agent.parsing.messages.payloads import Text, names_a_rate, parse
from edge_agent.parsing.messages.records import RowNamer
from edge_agent.parsing.stream.intake import Message
from edge_agent.parsing.text import escape, excerpt, quoted
from edge_agent.parsing.values.fields import Fields, label_of

_MOST_REMEMBERED = 10_000


def may_be_rtl_433(payload: bytes) -> bool:
    return b'"model"' in payload and b'"time"' in payload


def _without_samples(payload: bytes) -> bytes:
    if not names_a_rate(payload):
        return payload
    from edge_agent.parsing.waveforms.bursts import read_burst  # Few gateways need it.

    burst = read_burst(payload)
    return burst.payload({}) if burst else payload


class DeviceSplitter:
    """With no `keys`, it splits only what rtl_433 writes: every sensor within a radio's reach."""

    def __init__(self, keys: Sequence[str], form: str, warn: Callable[[str, str], None]) -> None:
        self._keys = list(keys)
        self._form = form
        self._warn = warn
        self._namer = RowNamer()
        self._headers: dict[str, str] = {}  # The one that each device has been given.

    def expect_header(self, header: str) -> None:
        self._namer.fields_of(Text(header))

    def split(self, messages: list[Message]) -> dict[str, list[Message]]:
        """By device, as a part of a stream's name. "" has those that are of no device."""
        found: dict[str, list[Message]] = {}
        for message in messages:
            try:
                device = self._device_of(message[0])
            except BadPayload as error:
                if self._keys:
                    self._warn("skipped", f"skipped {excerpt(message[0])}: {error}")
                    continue
                device = ""
            if device is None:
                continue
            own, header = found.setdefault(device, []), self._namer.header
            if header and self._headers.get(device) != header:
                if len(self._headers) >= _MOST_REMEMBERED:
                    self._headers.clear()
                self._headers[device] = header
                own.append((header.encode(), message[1], None))
            own.append(message)
        return found

    def _device_of(self, payload: bytes) -> str | None:
        """None for a header, or a blank line."""
        if not self._keys and not may_be_rtl_433(payload):
            return ""
        parsed = parse(_without_samples(payload), self._form)
        if isinstance(parsed, Text):
            fields = self._namer.fields_of(parsed) if self._keys else {}
            if fields is None:
                return None
            parsed = [fields]
        devices = set(map(self._name, parsed))
        if len(devices) != 1:
            raise BadPayload("it is not of one device")
        if not (device := devices.pop()):
            raise BadPayload(f"it has no field {quoted(self._keys)} to name its device")
        if len(device.encode()) > MAX_NAME_LENGTH // 2:
            raise BadPayload("its device's name is too long")
        return device

    def _name(self, fields: Fields) -> str:
        keys = self._keys
        if not keys and "model" in fields and not fields.keys().isdisjoint(("id", "channel")):
            keys = ["model", "id" if "id" in fields else "channel"]
        labels = filter(None, (label_of(fields.get(key)) for key in keys))
        return ".".join(escape(label, "." if len(keys) > 1 else "") for label in labels)
