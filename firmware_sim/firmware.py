"""What a device sends, good and bad, and when. The faults add to the readings and remove none."""

from __future__ import annotations

import itertools
import random
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

from firmware_sim import formats
from firmware_sim.signals import Signal

FAULTS = ("noise", "banner", "cut", "unplug", "clock")

_BANNER = (b"rst:0x1 (POWERON_RESET),boot:0x13", b"edge-sim firmware 1.0", b"sensors ready")
_NOISE = bytes(byte for byte in range(256) if byte not in b"\r\n")
_READINGS_WITH_UNSET_CLOCK = 10


@dataclass(frozen=True)
class Send:
    payload: bytes
    is_text: bool = True  # On a serial line it then gets a line end.
    row: list[str] | None = None  # If it is a reading.


class Unplug:
    pass


@dataclass(frozen=True)
class Firmware:
    """One of `faults` strikes before every `fault_every`-th reading, each in its turn."""

    signal: Signal
    form: str = "csv"
    rate: float = 0.0  # Readings a second, or 0 for as fast as they are taken.
    faults: tuple[str, ...] = ()
    fault_every: int = 100
    seed: int = 0

    def play(self) -> Iterator[Send | Unplug]:
        rng = random.Random(self.seed)
        turns = itertools.cycle(self.faults)
        booted_at = -_READINGS_WITH_UNSET_CLOCK
        yield from self._boot(banner="banner" in self.faults)
        due = time.monotonic()
        for index, row in enumerate(self.signal.rows()):
            fault = next(turns, None) if index and index % self.fault_every == 0 else None
            if fault == "noise":
                yield Send(b"\xff" + bytes(rng.choices(_NOISE, k=rng.randint(1, 60))))
            elif fault == "cut":
                yield from self._cut(row)
            elif fault == "clock":
                booted_at = index
            elif fault == "unplug":
                yield Unplug()
                due = time.monotonic()
            if fault in ("banner", "unplug"):
                yield from self._boot(banner=fault == "banner")
            if index - booted_at < _READINGS_WITH_UNSET_CLOCK:
                row = self._with_unset_clock(row, index - booted_at)
            if self.rate:
                time.sleep(max(due - time.monotonic(), 0))
                due += 1 / self.rate
            yield Send(formats.encode(self.signal, self.form, row), self.form != "msgpack", row)

    def _boot(self, banner: bool) -> Iterator[Send]:
        yield from map(Send, _BANNER if banner else ())
        if header := formats.header(self.signal, self.form):
            yield Send(header)

    def _cut(self, row: list[str]) -> Iterator[Send]:
        """A line that ends early. A lone number or a msgpack map is not cut: nobody could tell."""
        if self.form == "json":
            yield Send(formats.encode(self.signal, self.form, row)[:-3])
        elif self.form != "msgpack" and self.signal.axes:
            yield Send(formats.encode(self.signal, self.form, row).partition(b",")[0])
        elif self.form != "msgpack" and len(row) > 1:
            yield Send(formats.encode(self.signal, self.form, row[:-1])[:-1] or b"?")

    def _with_unset_clock(self, row: list[str], uptime_s: int) -> list[str]:
        stamp = datetime.fromtimestamp(uptime_s, UTC).strftime("%Y-%m-%dT%H:%M:%S")
        return [stamp if at == self.signal.time_at else field for at, field in enumerate(row)]
