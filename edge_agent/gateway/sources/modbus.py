"""Polls a Modbus unit, and hands on each answer as a JSON message.

Each unit has a thread. Units on one line or at one address share a `Bus`, and take turns on it.
"""

from __future__ import annotations

import json
import math
import struct
import time
from collections.abc import Sequence

import numpy as np

from edge_agent.gateway.config import Section
from edge_agent.gateway.config.modbus import Modbus, Register
from edge_agent.gateway.inbox import Inbox
from edge_agent.gateway.logs import describe_error, log
from edge_agent.gateway.sources.modbus_bus import Bus, NoAnswer, Refusal
from edge_agent.gateway.sources.ports import Source
from edge_agent.parsing.text import quoted

_MOST_IN_A_REQUEST = 125
_MISSED_POLLS = 3  # These give missing values. After them the stream is left to fall silent.
_GOOD_POLLS = 10  # A line that drops every other answer has one fault, not thousands.
_RESTS_FOR_A_TIMEOUT = 10  # So that a dead unit takes a tenth of its neighbours' line at most.


class ModbusSource(Source):
    def __init__(self, section: Section, unit: Modbus, inbox: Inbox) -> None:
        super().__init__(section, inbox)
        self._unit = unit
        self._requests = _requests(unit.registers)
        self._missed = self._good_polls = 0
        self._has_answered = False

    def _run(self) -> None:
        unit, due = self._unit, time.monotonic()
        log.info("polling unit %d on %s every %gs", unit.unit, unit.link, unit.period_s)
        with Bus.shared(unit.link) as bus:
            while not self._stopping.wait(max(due - time.monotonic(), 0)):
                try:
                    rest_s = self._poll(bus) if self.may_read.is_set() else 0.0
                except Exception as error:  # Whatever a unit answers, polling must go on.
                    rest_s = unit.timeout_s
                    self._note(f"internal error: {describe_error(error)}")
                self._tried.set()
                # Polls that were missed are not made up for.
                due = max(due + unit.period_s, time.monotonic() + rest_s)

    def _poll(self, bus: Bus) -> float:
        """Gives how long to leave the line to others."""
        values: dict[str, float | None] = {one.name: None for one in self._unit.registers}
        problem, rest_s, answers = None, 0.0, 0
        for registers in self._requests:
            first, last = registers[0], registers[-1]
            try:
                words = bus.read(self._unit, first.table, first.address, last.end - first.address)
            except Refusal as refusal:
                names = quoted([one.name for one in registers])
                problem = problem or f"unit {self._unit.unit} answers {refusal} for {names}"
            except NoAnswer as failure:
                problem = str(failure)
                if failure.has_waited and self._missed >= _MISSED_POLLS:
                    rest_s = _RESTS_FOR_A_TIMEOUT * self._unit.timeout_s
                break
            else:
                answers += 1
                for one in registers:
                    own = words[one.address - first.address : one.end - first.address]
                    values[one.name] = value_of(one, own, self.section.first_fit.missing)
        self._note(problem)
        self._missed = 0 if answers else self._missed + 1
        if self._missed <= _MISSED_POLLS and (answers or self._has_answered):
            self._has_answered = True
            self._deliver([json.dumps(values).encode()])
        return rest_s

    def _note(self, problem: str | None) -> None:
        """One line when a fault begins, and one when it has stayed away for a while."""
        self._good_polls = 0 if problem else self._good_polls + 1
        if problem and not self.fault:
            self.fault.report(f"{self.section.name}: {problem}")
        elif self._good_polls == _GOOD_POLLS:
            self.fault.clear(f"{self.section.name}: unit {self._unit.unit} answers again")


def value_of(
    register: Register, words: Sequence[int], missing: Sequence[float] = ()
) -> float | None:
    """A manual gives the code for no value as the register holds it, with or without a sign."""
    ordered = words if register.word_order == "big" else words[::-1]
    data = struct.pack(f">{len(words)}H", *ordered)
    (raw,) = struct.unpack(f">{register.code}", data)
    # The fewest digits that still tell a float32 from its neighbours.
    number = float(str(np.float32(raw))) if register.type == "float32" else raw
    # A float's bits are a code only where they are given for that one register.
    bits = float(int.from_bytes(data))
    codes = (*register.missing, *(() if register.type.startswith("float") else missing))
    if float(number) in (*register.missing, *missing) or bits in codes:
        return None
    # Without the digits that a scale of 0.1 only seems to have.
    value = float(f"{number * register.scale + register.offset:.15g}")
    return value if math.isfinite(value) else None


def _requests(registers: Sequence[Register]) -> list[list[Register]]:
    """Neighbours are read together. Many devices refuse a request that spans a gap."""
    requests: list[list[Register]] = []
    for one in sorted(registers, key=lambda one: (one.table, one.address)):
        last = requests[-1] if requests else None
        follows = last and (last[-1].table, last[-1].end) == (one.table, one.address)
        if last and follows and one.end - last[0].address <= _MOST_IN_A_REQUEST:
            last.append(one)
        else:
            requests.append([one])
    return requests
