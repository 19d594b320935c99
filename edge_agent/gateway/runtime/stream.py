"""One stream in the running agent: its intake, its waiting readings and its Monitor.

    no Monitor ── enough readings ──▶ busy (first fit) ──▶ Monitor ◀──▶ busy (refit)

While a stream is busy the worker thread has its Monitor, and the main loop must not touch it.
"""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable
from typing import Any

from edge_agent.errors import FormatError, InputError
from edge_agent.formats.bundle import Bundle
from edge_agent.gateway.config import Section
from edge_agent.gateway.limits import MAX_WAITING_BYTES
from edge_agent.gateway.logs import Throttle, log
from edge_agent.gateway.mqtt.command import Command
from edge_agent.gateway.runtime import early_silence
from edge_agent.gateway.runtime.backlog import Backlog
from edge_agent.gateway.storage.saved_stream import SavedStream
from edge_agent.monitor import RELEARN_NOTICE, Monitor
from edge_agent.monitor.events import Event
from edge_agent.parsing.intake import Block, Intake, Message, Shape
from edge_agent.parsing.text import quoted

_READINGS_IN_A_TURN = 2048  # Then the other streams have theirs.
_LONGEST_FIRST_FIT = 8  # Times `learn_readings`. Beyond it, the oldest readings are let go.

Job = Callable[[], list[Event]]


class OtherModelSource(FormatError):
    """The saved state is sound, but was learned with another bundle or other settings."""


class Stream:
    def __init__(
        self, gateway: str, section: Section, device: str, bundle: Bundle | None, throttle: Throttle
    ) -> None:
        self.section = section
        self.device = device
        self.name = section.stream_name(device)
        self.given_bundle = bundle
        self.intake = Intake(section.shape_with(bundle), self._warn)
        self.backlog = Backlog()
        self.busy = False
        self.commands: list[Command] = []
        self.is_known = not device  # A topic becomes a stream with its first reading.
        self.heard_at = time.monotonic()
        self.shed = 0
        self._gateway = gateway
        self._throttle = throttle
        self._monitor = Monitor(bundle, **self._options) if bundle else None
        self._first_fit_at = section.first_fit.readings
        self._let_go = 0
        self._spent = 0  # Readings that a first fit has used up. Only the main loop removes them.
        self._faults = 0
        self._recovered: Event | None = None  # The end of an early silence, until `advance`.
        self._alerts: list[Event] = []  # The latest open one of each kind, oldest first.
        self._last_command: dict[str, Any] | None = None
        self._muted_until = -math.inf  # On the monotonic clock.

    @property
    def is_muted(self) -> bool:
        return time.monotonic() < self._muted_until

    @property
    def is_collecting(self) -> bool:
        return self._monitor is None

    @property
    def needs_worker(self) -> bool:
        if self.busy or not self.backlog:
            return False
        if self._monitor is None:
            return len(self.backlog) >= self._first_fit_at
        return self._monitor.readings_until_refit == 1

    @property
    def can_advance(self) -> bool:
        return bool(self._monitor and self.backlog and not self.busy and not self.needs_worker)

    @property
    def is_behind(self) -> bool:
        """Whether its readings wait for time to be spent on them, and not for more readings."""
        return self.busy or self.needs_worker or self.can_advance

    def receive(self, messages: list[Message], has_room: bool) -> None:
        heard, index = self.intake.heard, self._gathered
        self._queue(self.intake.feed(messages), has_room)
        self.is_known |= self.intake.heard > heard
        if self.intake.heard > heard or (not self.intake.channels and self.intake.has_numbers):
            self.heard_at = time.monotonic()
            if not self._recovered and (silence := self._early_silence):
                self._recovered = early_silence.end(self._names, index, silence)

    def flush(self) -> None:
        self._queue(self.intake.flush(), has_room=True)

    def interrupt(self) -> None:
        self._queue(self.intake.interrupt(), has_room=True)

    def advance(self, whole_blocks: bool = False) -> list[Event]:
        """Test waiting readings, up to the one that would start a refit."""
        events = [self._recovered] if self._recovered else []
        self._recovered = None
        for _ in range(_READINGS_IN_A_TURN // RELEARN_NOTICE):
            if self._monitor is None or not self.can_advance:
                break
            # An alarm among these readings cannot bring on a refit among them too.
            until_refit = self._monitor.readings_until_refit or math.inf
            count = int(min(RELEARN_NOTICE, until_refit - 1))
            if whole_blocks and len(self.backlog) < count:
                break
            events += self._monitor.update(*self.backlog.take(count))
        return events

    def begin_job(self) -> Job:
        """The slow step that is due, for the worker. The stream is busy until it is done."""
        self.busy = True
        monitor = self._monitor
        if monitor is None:
            sample = self.backlog.peek(self._first_fit_at)
            return lambda: self._fit(sample)
        reading = self.backlog.take(1)
        return lambda: monitor.update(*reading)

    def end_job(self) -> None:
        self.busy = False
        if self._spent:
            self.backlog.take(self._spent)
        self._spent = 0

    def tick(self, quiet_since: float) -> list[Event]:
        """`quiet_since` is the earliest moment from which silence is the sensor's own."""
        now = time.monotonic()
        if self.intake.is_joining and now - self.heard_at > self.section.shape.join_within_s:
            self.flush()
        if self.is_behind or not self.is_known:
            return []
        idle_s = now - max(self.heard_at, quiet_since)
        if self._monitor:
            return self._monitor.tick(time.time(), idle_s)
        limit_s = self.section.silent_after_s
        if self._early_silence or not early_silence.is_too_long(idle_s, self.backlog, limit_s):
            return []
        return [early_silence.begin(self._names, self._gathered, idle_s)]

    def note(self, event: Event) -> None:
        """Keep an alert for the state topic, until it is answered or its fault is over."""
        if event["event"] in ("change", "stuck", "silent"):
            # An unanswered change shows again once a later silence is over.
            others = [alert for alert in self._alerts if alert.get("event") != event["event"]]
            self._alerts = [*others, event]
        elif event["event"] == "recovered":
            ended = event.get("related_id")
            self._alerts = [alert for alert in self._alerts if alert.get("id") != ended]

    def execute(self, order: Command) -> bool:
        try:
            if order.refusal:
                raise InputError(order.refusal)
            if order.command == "forget":
                raise InputError("the config names this stream: remove it there")
            if order.command == "mute":
                self._muted_until = time.monotonic() + order.duration_s
            elif self._monitor is None:
                raise InputError("the stream is still learning from its first readings")
            else:
                self._answer(self._monitor, order.command)
        except InputError as error:
            self._warn("command", f"refused a command: {error}")
            self._last_command = order.reply(str(error))
            return False
        log.info("%s: did as told: %s", self.name, order)
        self._last_command = order.reply(None)
        return True

    def status(self) -> dict[str, Any]:
        """The state topic's content, but for what the whole gateway adds."""
        collecting = {
            "state": "learning",
            "score": 0.0,
            "readings": self._gathered,
            "changes": 0,
            "relearnings": 0,
            "silent": bool(self._early_silence),
            "stuck": [],
        }
        return {
            **(self._monitor.status() if self._monitor else collecting),
            "skipped": self.intake.skipped,
            "shed": self.shed,
            "faults": self._faults,
            "muted_for_s": math.ceil(self._muted_for_s),
            "last_alert": self._alerts[-1] if self._alerts else None,
            "last_command": self._last_command,
        }

    def save(self, with_backlog: bool = False) -> bytes:
        monitor = self._monitor
        backlog = self.backlog if with_backlog or monitor is None else Backlog()
        return SavedStream(
            section=self.section.name,
            device=self.device,
            model_source=self._model_source,
            channels=self.intake.channels,
            time_column=self.intake.time_column,
            header=self.intake.header,
            own_bundle=monitor.bundle.to_bytes() if monitor and not self.given_bundle else None,
            monitor=monitor.save() if monitor else None,
            waiting_values=bytes(backlog.values),
            waiting_times=bytes(backlog.times),
            alerts=tuple(map(json.dumps, self._alerts)),
            muted_until=time.time() + self._muted_for_s,
            muted_for_s=self._muted_for_s,
            skipped=self.intake.skipped,
            shed=self.shed,
        ).to_bytes()

    def resume(self, saved: SavedStream) -> None:
        """Go on from a saved state. Raises FormatError, and then takes at most its header."""
        if saved.model_source != self._model_source:
            self._expect_header(saved)  # The device is the same, whatever the bundle.
            raise OtherModelSource
        bundle = Bundle.from_bytes(saved.own_bundle) if saved.own_bundle else self.given_bundle
        if bundle and (saved.monitor is None or saved.channels != bundle.channels):
            raise FormatError("it is damaged: it does not suit its bundle")
        if bundle and saved.monitor:
            self._monitor = Monitor.resume(bundle, saved.monitor, **self._options)
        shape = self.section.shape_with(bundle)
        shape = Shape(saved.channels, saved.time_column, shape.timezone, shape.join_within_s)
        self.intake = Intake(shape, self._warn)
        self._expect_header(saved)
        self.intake.skipped, self.shed = saved.skipped, saved.shed
        self.backlog = Backlog(saved.waiting_values, saved.waiting_times)
        self._alerts = [json.loads(alert) for alert in saved.alerts]
        left_s = min(saved.muted_until - time.time(), saved.muted_for_s)
        self._muted_until = time.monotonic() + left_s
        self.is_known = True

    def recover(self, error: BaseException) -> None:
        """After a fault in our own code: start afresh, rather than trust a half-changed Monitor."""
        self._faults += 1
        self._warn("fault", f"internal error, starting this stream afresh: {error!r}")
        if self._monitor:
            index = self._monitor.status()["readings"]
            self._monitor = Monitor(self._monitor.bundle, first_index=index, **self._options)
        else:
            self.backlog = Backlog()

    @property
    def _options(self) -> dict[str, Any]:
        silent_after_s = self.section.silent_after_s
        return {"gateway": self._gateway, "stream": self.name, "silent_after_s": silent_after_s}

    @property
    def _names(self) -> dict[str, str]:
        detector = self.section.first_fit.detector
        return {"gateway": self._gateway, "stream": self.name, "detector": detector}

    @property
    def _gathered(self) -> int:
        return self._let_go + len(self.backlog)

    @property
    def _early_silence(self) -> Event | None:
        """With no Monitor, no other alert can be open."""
        return self._alerts[-1] if self._alerts and self._monitor is None else None

    @property
    def _model_source(self) -> str:
        if self.given_bundle:
            return self.given_bundle.checksum
        shape, learning = self.section.shape, self.section.first_fit
        budget = learning.false_alarms
        rate = [budget.every, budget.in_time] if budget else None
        settings = [shape.channels, shape.time_column, shape.timezone]
        return json.dumps([*settings, learning.detector, rate, learning.missing])

    @property
    def _muted_for_s(self) -> float:
        return max(self._muted_until - time.monotonic(), 0.0)

    def _expect_header(self, saved: SavedStream) -> None:
        if saved.header and not self.section.stdin:  # A new pipe brings its own.
            self.intake.expect_header(saved.header)

    def _answer(self, monitor: Monitor, command: str) -> None:
        if command == "restore":
            monitor.restore()
        elif command == "relearn":
            monitor.relearn()
        elif not self._alerts or any(alert.get("event") == "change" for alert in self._alerts):
            monitor.accept()  # For a stuck or silent sensor, accepting only puts the alert away.
        self._alerts = []

    def _queue(self, block: Block | None, has_room: bool) -> None:
        if block is None:
            return
        if not self.is_behind or (has_room and self.backlog.size < MAX_WAITING_BYTES):
            self.backlog.add(block)
        else:
            self.shed += len(block.times)
            self._warn("shed", f"too many readings are waiting: shed {self.shed} so far")

    def _fit(self, sample: Block) -> list[Event]:
        from edge_agent.fitting import fit_bundle

        learning, count = self.section.first_fit, len(sample.times)
        try:
            bundle = fit_bundle(
                sample.values,
                self.intake.channels,
                sample.times,
                detector=learning.detector,
                false_alarms=learning.false_alarms,
                timezone=self.section.shape.timezone,
                time_column=self.intake.time_column,
                missing=learning.missing,
            )
        except InputError as error:
            self._warn("fit", f"cannot learn from {count} readings, so gathering more: {error}")
            if count < _LONGEST_FIRST_FIT * learning.readings and count * 2 < self._most_waiting:
                self._first_fit_at *= 2
            else:
                self._spent = count // 2
                self._let_go += self._spent
            return []
        self._spent = count
        self._monitor = Monitor(bundle, first_index=self._let_go + count, **self._options)
        names = quoted(list(bundle.channels))
        log.info("%s: learned from its first %d readings, now watching %s", self.name, count, names)
        return []

    @property
    def _most_waiting(self) -> int:
        return MAX_WAITING_BYTES // (8 * (len(self.intake.channels) + 1))

    def _warn(self, kind: str, message: str) -> None:
        self._throttle.warn(kind, f"{self.name}: {message}", self.name)
