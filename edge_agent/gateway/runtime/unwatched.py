"""Names the devices that send messages, but nothing that can be watched."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from edge_agent.gateway.config import Section
from edge_agent.gateway.logs import LastingFault, Throttle, log
from edge_agent.gateway.runtime.stream import Stream
from edge_agent.gateway.storage.unwatched import UnwatchedDevice, read_unwatched, write_unwatched

_MOST_DEVICES = 200
_LONGEST_REASON = 400


class Unwatched:
    """A device stays listed, across restarts too, until it gives a reading or leaves the config."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._saved = read_unwatched(folder) if folder else []
        self._devices = {one["stream"]: one for one in self._saved}
        self._logged: set[str] = set()
        self._fault = LastingFault()
        self._throttle = Throttle()

    @property
    def devices(self) -> list[UnwatchedDevice]:
        return [self._devices[name] for name in sorted(self._devices)]

    def configure(self, sections: Iterable[Section]) -> None:
        kept = {name for one in sections for name in self._devices if one.owns(name)}
        self._devices = {name: self._devices[name] for name in kept}
        self._logged &= kept

    def review(self, streams: Iterable[Stream], at_once: bool) -> None:
        """With `at_once`, no more messages are waited for."""
        for stream in streams:
            provisional = stream.reader.provisional
            if stream.received or stream.intake.heard:
                if self._devices.pop(stream.name, None) and stream.name in self._logged:
                    self._logged.remove(stream.name)
                    log.info("%s: it now sends readings", stream.name)
            elif stream.name not in self._logged and (
                provisional.is_overdue or (at_once and provisional.has_had_message)
            ):
                self._add(stream)
        folder, devices = self._folder, self.devices
        if folder and devices != self._saved and write_unwatched(folder, devices, self._fault):
            self._saved = devices

    def _add(self, stream: Stream) -> None:
        if not (stream.device or stream.is_known):
            return  # Its source is split into devices, and this is the rest.
        if len(self._logged) >= _MOST_DEVICES:
            message = f"over {_MOST_DEVICES} devices send nothing to watch, such as {stream.name}"
            return self._throttle.warn("unwatched", message)
        if stream.name not in self._devices and len(self._devices) >= _MOST_DEVICES:
            del self._devices[next(name for name in self._devices if name not in self._logged)]
        reason = stream.intake.complaint[:_LONGEST_REASON] or "it holds no number and no switch"
        sent = stream.reader.sample
        self._devices[stream.name] = {"stream": stream.name, "reason": reason, "sent": sent}
        self._logged.add(stream.name)
        log.warning("%s: nothing to watch in %s: %s", stream.name, sent, reason)
