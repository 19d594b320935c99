"""One stream in the running agent: it moves readings from its backlog to its Monitor.

    Receiver ─▶ Backlog ─▶ Monitor, or FirstFit until there is one ─▶ Alerts

Only the main loop calls it. A slow step leaves as a job, and comes back as that job's result.
`states.py` has its states.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

from edge_agent.errors import InputError
from edge_agent.formats.bundle import Bundle
from edge_agent.gateway.config import Section
from edge_agent.gateway.limits import MAX_WAITING_BYTES
from edge_agent.gateway.logs import Throttle, describe_error, log
from edge_agent.gateway.mqtt.command import Command
from edge_agent.gateway.runtime.alerts import Alerts, incident_of
from edge_agent.gateway.runtime.backlog import Backlog
from edge_agent.gateway.runtime.controls import Controls
from edge_agent.gateway.runtime.failures import Failures
from edge_agent.gateway.runtime.first_fit import FirstFit
from edge_agent.gateway.runtime.receiver import Receiver
from edge_agent.gateway.runtime.states import (
    STREAM_TRANSITIONS,
    FailureState,
    StateMachine,
    StreamState,
    StreamTrigger,
)
from edge_agent.monitor import RELEARN_NOTICE, Monitor
from edge_agent.monitor.events import Event, EventBuilder, Moment
from edge_agent.parsing.intake import Block, Intake, Message
from edge_agent.parsing.text import quoted

_READINGS_IN_A_TURN = 2048  # Then the other streams have theirs.
_BUSY = (StreamState.FITTING, StreamState.REFITTING)


class Stream:
    def __init__(
        self, gateway: str, section: Section, device: str, bundle: Bundle | None, throttle: Throttle
    ) -> None:
        self.section = section
        self.device = device
        self.name = section.stream_name(device)
        self.given_bundle = bundle
        self.is_known = not device  # A topic becomes a stream with its first reading.
        self.shed = 0
        detector = bundle.detector if bundle else section.first_fit.detector
        self._events = EventBuilder(gateway, self.name, detector)
        self._throttle = throttle
        self._machine = StateMachine(STREAM_TRANSITIONS, StreamState.COLLECTING)
        self._first_fit = FirstFit(section)
        self._next_index = 0  # Of the oldest reading in the backlog.
        self.receiver = Receiver(section.shape_with(bundle), self._warn, self._note_error)
        self.backlog = Backlog()
        self.alerts = Alerts()
        self.controls = Controls(self.alerts)
        self.failures = Failures(self._events, self.alerts)
        self.monitor: Monitor | None = None
        if bundle:
            self.start_monitor(bundle)

    @property
    def state(self) -> StreamState:
        return self._machine.state

    @property
    def intake(self) -> Intake:
        return self.receiver.intake

    @property
    def busy(self) -> bool:
        return self._machine.state in _BUSY

    @property
    def needs_worker(self) -> bool:
        if self.busy or not self.backlog:
            return False
        if self.monitor is None:
            return len(self.backlog) >= self._first_fit.size
        return self.monitor.readings_until_refit == 1

    @property
    def can_advance(self) -> bool:
        return bool(self.monitor and self.backlog and not self.busy and not self.needs_worker)

    @property
    def is_behind(self) -> bool:
        """Whether its readings wait for time to be spent on them, and not for more readings."""
        return self.busy or self.needs_worker or self.can_advance

    def start_monitor(self, bundle: Bundle, saved: bytes | None = None) -> None:
        options: dict[str, Any] = {
            "gateway": self._events.gateway,
            "stream": self.name,
            "silent_after_s": self.section.silent_after_s,
        }
        if saved is None:
            self.monitor = Monitor(bundle, first_index=self._next_index, **options)
        else:
            self.monitor = Monitor.resume(bundle, saved, **options)
            self._next_index = self.monitor.status()["readings"]
        self._machine.fire(StreamTrigger.MONITOR_SET)

    def receive(self, messages: list[Message], has_room: bool) -> None:
        block, alive = self.receiver.feed(messages)
        self.is_known |= self.intake.heard > 0
        if alive and self.monitor is None and (silence := self.alerts.find("silent")):
            at = Moment(self._received, time.time())
            self.alerts.add([self._events.silence_over(at, incident_of(silence))])
        self._queue(block, has_room)

    def flush(self, interrupted: bool = False) -> None:
        """Stop waiting for the rest of a reading. An `interrupted` stream will go on later."""
        self._queue(self.receiver.flush(interrupted), has_room=True)

    def advance(self, whole_blocks: bool = False) -> list[Event]:
        """Test waiting readings, up to the one that would start a refit. Returns all new events."""
        for _ in range(_READINGS_IN_A_TURN // RELEARN_NOTICE):
            if self.monitor is None or not self.can_advance:
                break
            # An alarm among these readings cannot bring on a refit among them too.
            until_refit = self.monitor.readings_until_refit or math.inf
            count = int(min(RELEARN_NOTICE, until_refit - 1))
            if whole_blocks and len(self.backlog) < count:
                break
            self._test(self.monitor, self._take(count))
        return [] if self.busy else self.alerts.take_new()

    def begin_job(self) -> Callable[[], object] | None:
        """The slow step that is due. The stream is busy until `end_job`, unless this is None."""
        job: Callable[[], object]
        if self.monitor is None:
            sample = self.backlog.peek(self._first_fit.size)
            job = self._first_fit.job(sample, self.intake.channels, self.intake.time_column)
        else:
            try:
                job = self.monitor.pending_refit(*self._take(1))
            except Exception as error:
                self._recover(error)
                return None
        self._machine.fire(StreamTrigger.JOB_BEGUN)
        return job

    def end_job(self, result: Any, error: Exception | None = None) -> None:
        """Adopt what the job returned, or else note what it raised."""
        self._machine.fire(StreamTrigger.JOB_ENDED)
        if error:
            return self._recover(error)
        try:
            if self.monitor:
                self.alerts.add(self.monitor.finish_refit(result))
            else:
                self._adopt_first_fit(result)
        except Exception as adoption_error:
            self._recover(adoption_error)

    def tick(self, quiet_since: float) -> list[Event]:
        """`quiet_since` is the earliest moment from which silence is the sensor's own."""
        if self.receiver.is_join_overdue:
            self.flush()
        if self.is_behind or not self.is_known:
            return []
        idle_s = time.monotonic() - max(self.receiver.heard_at, quiet_since)
        if self.monitor:
            try:
                self.alerts.add(self.monitor.tick(time.time(), idle_s))
            except Exception as error:
                self._recover(error)
        elif not self.alerts.find("silent") and self._first_fit.is_silence(idle_s, self.backlog):
            at = Moment(max(self._received - 1, 0), time.time())
            self.alerts.add([self._events.silence(at, idle_s)])
        return self.alerts.take_new()

    def execute(self, command: Command) -> bool:
        """Whether it was carried out."""
        refusal = None
        try:
            self.controls.execute(command, self.monitor)
            log.info("%s: did as told: %s", self.name, command)
        except InputError as error:
            refusal = str(error)
            self._warn("command", f"refused a command: {error}")
        except Exception as error:
            refusal = f"internal error: {describe_error(error)}"
            self._recover(error)
        self.controls.last_reply = command.reply(refusal)
        return refusal is None

    def status(self) -> dict[str, Any]:
        """The state topic's content, but for what the whole gateway adds."""
        collecting = {
            "state": "learning",
            "score": 0.0,
            "readings": self._received,
            "changes": 0,
            "relearnings": 0,
            "silent": bool(self.alerts.find("silent")),
            "stuck": [],
            "incidents": [],
        }
        return {
            **(self.monitor.status() if self.monitor else collecting),
            **({"state": "failing"} if self.failures.is_failing else {}),
            "skipped": self.intake.skipped,
            "shed": self.shed,
            "faults": self.failures.count,
            "muted_for_s": math.ceil(self.controls.muted_for_s),
            "last_alert": self.alerts.open[-1] if self.alerts.open else None,
            "last_command": self.controls.last_reply,
        }

    @property
    def _received(self) -> int:
        return self._next_index + len(self.backlog)

    def _queue(self, block: Block | None, has_room: bool) -> None:
        if block is None:
            return
        if not self.is_behind or (has_room and self.backlog.size < MAX_WAITING_BYTES):
            self.backlog.add(block)
        else:
            self.shed += len(block.times)
            self._warn("shed", f"too many readings are waiting: shed {self.shed} so far")

    def _take(self, count: int) -> Block:
        block = self.backlog.take(count)
        self._next_index += len(block.times)
        return block

    def _test(self, monitor: Monitor, block: Block) -> None:
        try:
            self.alerts.add(monitor.update(*block))
        except Exception as error:
            return self._recover(error)
        if self.failures.state is not FailureState.WORKING:
            at = Moment(self._next_index - 1, float(block.times[-1]))
            self.failures.note_tested(at, len(block.times), monitor.bundle.model.relearn_size)

    def _adopt_first_fit(self, result: Bundle | InputError) -> None:
        count = self._first_fit.size
        if isinstance(result, InputError):
            self._warn("fit", f"cannot learn from {count} readings, so gathering more: {result}")
            if not self._first_fit.grow(len(self.intake.channels)):
                self._take(count // 2)
            return
        self._take(count)
        self.start_monitor(result)
        names = quoted(list(result.channels))
        log.info("%s: learned from its first %d readings, now watching %s", self.name, count, names)

    def _recover(self, error: Exception) -> None:
        """Start afresh after an internal error, rather than trust a half-changed Monitor."""
        self._note_error(error)
        if self.monitor:
            self.start_monitor(self.monitor.bundle)
        elif self.failures.is_failing and self.backlog:
            # Until then the same readings are fitted again, which shows at once if it recurs.
            self._take(self._first_fit.size)

    def _note_error(self, error: Exception) -> None:
        cause = describe_error(error)
        self._warn("fault", f"internal error: {cause}")
        self.failures.note_error(Moment(max(self._next_index - 1, 0), time.time()), cause)
        self.is_known |= self.failures.is_failing

    def _warn(self, kind: str, message: str) -> None:
        self._throttle.warn(kind, f"{self.name}: {message}", self.name)
