"""The main loop. Each turn takes all that has arrived, and gives each stream its part as one block.

    inbox ─▶ route ─▶ decode ─▶ Monitor ─▶ commit events and state ─▶ print, publish, notify
                                  └─ a reading that starts a refit goes to the worker

Only this thread touches the streams, the store and the outbox. `states.py` has its life cycle.
"""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

from edge_agent.errors import InputError
from edge_agent.formats.bundle import Bundle
from edge_agent.gateway import live
from edge_agent.gateway.config import Config
from edge_agent.gateway.config.notify import MQTT
from edge_agent.gateway.inbox import EndOfInput, Inbox, Lines, Published
from edge_agent.gateway.limits import (
    MAX_COMMANDS_WAITING,
    MAX_WAITING_BYTES_IN_ALL,
    PAUSE_SOURCE_BYTES,
)
from edge_agent.gateway.logs import Throttle, describe_error, log
from edge_agent.gateway.mqtt.command import Command
from edge_agent.gateway.mqtt.link import Acknowledged, Connection, Disconnected
from edge_agent.gateway.mqtt.topics import stream_topic
from edge_agent.gateway.mqtt.update import UPDATE
from edge_agent.gateway.notifications.links import Links
from edge_agent.gateway.notifications.outlets import Outlets, open_outlets
from edge_agent.gateway.notifications.tokens import Tokens
from edge_agent.gateway.runtime import slow_steps
from edge_agent.gateway.runtime.fleet import Fleet
from edge_agent.gateway.runtime.heartbeat import Heartbeat
from edge_agent.gateway.runtime.journaling import Journaling
from edge_agent.gateway.runtime.local_commands import LocalCommands
from edge_agent.gateway.runtime.notifications import Notifications
from edge_agent.gateway.runtime.printer import Printer
from edge_agent.gateway.runtime.publisher import Publisher
from edge_agent.gateway.runtime.shared_settings import SharedSettings
from edge_agent.gateway.runtime.states import (
    AGENT_TRANSITIONS,
    AgentState,
    AgentTrigger,
    StateMachine,
    StreamState,
)
from edge_agent.gateway.runtime.stream import Stream
from edge_agent.gateway.runtime.summary import fresh_readings, summary_of
from edge_agent.gateway.runtime.systemd import Systemd
from edge_agent.gateway.runtime.unwatched import Unwatched
from edge_agent.gateway.runtime.updates import Updates
from edge_agent.gateway.runtime.worker import JobDone, Worker
from edge_agent.gateway.sources.inputs import Inputs, Signal, post_signals
from edge_agent.gateway.sources.routing import Address
from edge_agent.gateway.storage.announced import Announced
from edge_agent.gateway.storage.archive import Archive
from edge_agent.gateway.storage.database import PastEvent
from edge_agent.gateway.storage.outbox import Outbox
from edge_agent.gateway.storage.shelves import DiskShelf, MemoryShelf
from edge_agent.gateway.storage.store import DiskStore, Store
from edge_agent.monitor import Monitor
from edge_agent.monitor.events import Event
from edge_agent.parsing.stream.intake import Message
from edge_agent.parsing.text import excerpt, quoted

_TICK_S = 0.25
_TICK_PER_STREAM_S = 0.0005  # A tick visits every stream, so with many it comes less often.
_MOST_TURNS_GATHERING = 8
_REFIT_WAIT_S = 20.0  # At a stop. Its stream then resumes from its last save.
_BURST_WAIT_S = 5.0
_FLUSH_AT_STOP_S = 2.0
_FLUSH_AT_END_S = 5.0
_STARTS_JOBS = (AgentState.RUNNING, AgentState.FINISHING)
_STOPPING = (AgentState.DRAINING, AgentState.CLOSING)
_COMMANDS_OFF = "commands are off: set allow_commands = true in the agent's config"


class Agent:
    """`load` gives the config, at the start and again at each SIGHUP."""

    def __init__(self, load: Callable[[], Config]) -> None:
        self._load = load
        self._inbox = Inbox()
        post_signals(self._inbox, reloads=True)
        self._config, self._bundles, self._outlets = self._read_settings()
        folder = self._config.state
        self._store = DiskStore(folder) if folder else Store()
        shelf = DiskShelf(folder) if folder else MemoryShelf()
        self._archive = Archive(shelf, self._store, self._config.keep)
        self._journal = Journaling(folder, self._store, self._archive) if folder else None
        self._listener = live.LiveServer(folder, self._inbox) if folder else None
        self._outbox = Outbox(self._store, self._config.outbox_limit)
        self._fleet = Fleet(self._store, self._archive)
        self._publisher = Publisher(self._config, self._outbox, self._fleet, Announced(folder))
        self._notifications = Notifications(self._store, self._inbox, self._publisher)
        self._heartbeat = Heartbeat(self._inbox)
        self._local_commands = LocalCommands(self._fleet)
        self._updates = Updates(self._fleet, self._store, self._publisher.answer_update)
        self._unwatched = Unwatched(folder)
        self._shared: list[SharedSettings] = []
        self._printer = Printer(self._store, self._inbox)
        self._inputs = Inputs(self._inbox, self._fleet.has_channels)
        self._worker = Worker(self._inbox, "relearn")
        self._refitter = Worker(self._inbox, "refit")  # A relearning must not wait for a refit.
        self._systemd = Systemd()
        self._throttle = Throttle()
        self._active: dict[Stream, None] = {}  # Those that may have work to do in this turn.
        self._for_worker: dict[Stream, None] = {}
        self._has_events = False  # That are not committed yet.
        self._next_tick = 0.0
        self._turns = 0
        self._has_room = True
        self._life = StateMachine(AGENT_TRANSITIONS, AgentState.RUNNING)

    def run(self) -> int:
        self._apply_settings()
        self._systemd.send("READY=1")
        log.info("gateway %s is ready", self._config.name)
        while not self._is_done():
            self._turn()
        return self._shut_down()

    def _read_settings(self) -> tuple[Config, dict[str, Bundle], Outlets]:
        config = self._load()
        if config.broker:
            config.broker.check_files()
        bundles = config.load_bundles()
        for name, bundle in bundles.items():
            try:
                Monitor(bundle)  # A stream relies on being able to start afresh.
            except Exception as error:
                cause = describe_error(error)
                raise InputError(f"the bundle of {name!r} cannot run here: {cause}") from None
        return config, bundles, open_outlets(config)

    def _apply_settings(self) -> None:
        config = self._config
        self._active, self._for_worker = {}, {}
        self._archive.keep = config.keep
        self._fleet.configure(config, self._bundles)
        self._unwatched.configure(config.sections)
        self._shared = [SharedSettings(one) for one in config.sections if one.may_have_devices]
        self._archive.tidy(at_once=True)
        self._active = dict.fromkeys(self._fleet)
        self._publisher.config, self._outbox.limit = config, config.outbox_limit
        self._publisher.announce_all()
        tokens = Tokens(config.state) if config.notify.answer_buttons and config.state else None
        self._local_commands.tokens, self._heartbeat.endpoint = tokens, self._outlets.heartbeat
        links = Links(config.notify.page_url, tokens)
        self._notifications.configure(config, self._outlets.receivers, links)
        self._inputs.configure(config, as_gateway=True)
        for stream in self._fleet:
            if stream.section.device_by and stream.intake.header:
                self._inputs.router.expect_header(stream.section.name, stream.intake.header)

    def _reload(self) -> None:
        self._life.fire(AgentTrigger.RELOADED)
        self._systemd.send("RELOADING=1")
        try:
            config, bundles, outlets = self._read_settings()
            if (config.name, config.state) != (self._config.name, self._config.state):
                raise InputError("a new name or state folder needs a restart")
        except InputError as error:
            log.error("refused to reload, going on as before: %s", error)
        else:
            if config.broker != self._config.broker:
                self._publisher.publish_status("offline")
            self._config, self._bundles, self._outlets = config, bundles, outlets
            self._apply_settings()
            log.info("reloaded the config and the bundles")
        self._systemd.send("READY=1")

    def _is_done(self) -> bool:
        if self._life.state is AgentState.FINISHING:
            workers = self._worker, self._refitter
            # With no broker, standard output is where the events are to go, however slow it is.
            is_printing = self._printer.is_busy and not self._config.broker
            is_working = self._active or self._for_worker or any(one.is_busy for one in workers)
            return not (is_working or is_printing)
        return self._life.state is AgentState.DRAINING

    def _turn(self) -> None:
        until_tick_s = min(self._next_tick - time.monotonic(), self._systemd.period_s)
        self._take_in(self._inputs.take(0 if self._active else until_tick_s))
        active, self._active = self._active, {}
        # A small block costs nearly as much as a full one, and in a burst its rest is at hand.
        self._turns += 1
        gathering = self._inbox.has_burst and self._turns % _MOST_TURNS_GATHERING != 0
        for stream in active:
            self._work_on(stream, whole_blocks=gathering and bool(stream.section.patterns))
        for stream in self._updates.advance() if self._life.state in _STARTS_JOBS else ():
            self._publisher.changed(stream, urgent=True)
            self._active[stream] = None
        if time.monotonic() >= self._next_tick:
            self._next_tick = time.monotonic() + _TICK_S + _TICK_PER_STREAM_S * len(self._fleet)
            self._tick()
        is_closing = self._life.state is AgentState.CLOSING
        if self._notifications.group(at_once=is_closing) or self._has_events:
            self._has_events = False
            self._store.commit()
        self._printer.print_committed()
        if self._printer.has_lost_reader and self._config.broker is None:
            self._life.fire(AgentTrigger.STOP)  # Nobody is left to tell.
        self._publisher.send_events()
        self._notifications.send()
        self._publisher.send_states()
        if not self._worker.is_busy:
            if self._life.state is AgentState.RELOAD_PENDING:
                self._reload()
            elif self._for_worker and self._life.state in _STARTS_JOBS:
                self._begin_job(next(iter(self._for_worker)))
        self._systemd.feed_watchdog()

    def _take_in(self, items: list[object]) -> None:
        batches: dict[Address, list[Message]] = {}
        ended = []
        for item in items:
            if isinstance(item, Lines | Published):
                for topic, payload in self._inputs.router.sort(item, batches):
                    self._on_control_message(topic.decode(errors="replace"), payload)
            elif isinstance(item, EndOfInput):
                ended.append(item.section)
            else:
                self._dispatch(item)
        closing = self._life.state is AgentState.CLOSING
        for address, messages in () if closing else batches.items():
            if stream := self._fleet.find(address, len(messages)):
                self._active[stream] = None
                stream.receive(messages, self._has_room or not stream.section.patterns)
        while self._fleet.gone:
            self._withdraw(self._fleet.gone.pop())
        for section in ended:
            for stream in self._fleet.of_section(section):
                stream.flush()
                self._active[stream] = None
            if len(self._config.sections) == 1:
                self._life.fire(AgentTrigger.INPUT_ENDED)

    def _dispatch(self, notice: object) -> None:
        match notice:
            case Signal.STOP:
                self._life.fire(AgentTrigger.STOP)
            case Signal.RELOAD:
                self._life.fire(AgentTrigger.RELOAD_ASKED)
            case Connection() if notice.link is self._inputs.link:
                self._publisher.connected(notice)
            case Disconnected(connection) if connection is self._publisher.connection:
                self._publisher.disconnected()
            case Acknowledged():
                self._publisher.acknowledged(notice)
            case JobDone(worker, outcome):
                worker.finish(outcome)
            case live.Question(name, replies):
                replies.put(self._answer(name))
            case live.BundleQuestion(name, replies):
                bundle = named.bundle if (named := self._fleet.named(name)) else None
                replies.put(bundle and bundle.to_bytes())
            case live.CommandRequest() | live.ButtonPress():
                if stream := self._local_commands.receive(notice):
                    self._active[stream] = None

    def _answer(self, name: str | None) -> dict[str, Any]:
        streams = [one for one in self._fleet if one.is_known and name in (None, one.name)]
        return {
            "gateway": self._config.name,
            "queued_events": len(self._outbox),
            "broker": self._config.broker
            and ("connected" if self._publisher.connection else "away"),
            "broker_fault": self._inputs.broker_fault or self._publisher.denial,
            "input_faults": self._inputs.faults(self._config, bool(self._publisher.connection)),
            "disk_fault": self._store.fault.latest,
            "crash": self._journal and self._journal.crash,
            "receivers": self._notifications.status(),
            "heartbeat_fault": self._heartbeat.fault,
            "streams": list(map(summary_of, streams)),
            "unwatched": [] if name else self._unwatched.devices,
            "fresh": fresh_readings(streams[0]) if name and streams else {},
        }

    def _on_control_message(self, topic: str, payload: bytes) -> None:
        """A message that is no reading: a command, an update, or someone's status."""
        if self._life.state is AgentState.CLOSING:
            return
        name = topic.rpartition("/")[0].rpartition("/")[2]
        if topic == stream_topic(self._config.name, name, UPDATE):
            return self._updates.receive(name, payload) if self._config.allow_updates else None
        if topic != stream_topic(self._config.name, name, "command"):
            return self._publisher.hear(topic, payload)
        stream = self._fleet.named(name)
        if stream is None:
            self._throttle.warn("command", f"ignoring a command for the unknown {excerpt(name)}")
        elif payload and len(stream.controls.waiting) < MAX_COMMANDS_WAITING:
            command = Command.parse(payload)
            allowed = self._config.allow_commands
            stream.controls.waiting.append(
                command if allowed else replace(command, refusal=_COMMANDS_OFF)
            )
            self._active[stream] = None

    def _work_on(self, stream: Stream, whole_blocks: bool) -> None:
        if not stream.busy:
            if (events := stream.advance(whole_blocks)) or stream.has_news:
                self._emit(stream, events)
            while stream.controls.waiting:
                command = stream.controls.waiting.pop(0)
                if command.name == "forget" and not command.refusal and stream.device:
                    return self._forget(stream)
                if stream.execute(command):
                    self._notifications.add(stream, [])
                    self._fleet.save(stream)
                    self._store.commit()
                elif events := stream.alerts.take_new():
                    self._emit(stream, events)
                self._local_commands.reply(stream)
                self._publisher.changed(stream, urgent=True)
            if stream.needs_refitter:
                self._begin_refit(stream)
            if stream.needs_worker:
                self._for_worker[stream] = None
            elif stream.can_advance:
                self._active[stream] = None
        self._fleet.touch(stream)
        self._publisher.changed(stream)
        if source := self._inputs.sources.get(stream.section.name):
            source.pause_for(
                stream.name, stream.is_behind and stream.backlog.size > PAUSE_SOURCE_BYTES
            )

    def _forget(self, stream: Stream) -> None:
        self._fleet.forget(stream)
        self._withdraw(stream)
        log.info("%s: forgotten", stream.name)

    def _withdraw(self, stream: Stream) -> None:
        self._active.pop(stream, None)
        self._for_worker.pop(stream, None)
        if source := self._inputs.sources.get(stream.section.name):
            source.pause_for(stream.name, False)
        self._publisher.withdraw(stream.name)
        self._notifications.keep_open(stream.name, [])

    def _begin_job(self, stream: Stream) -> None:
        del self._for_worker[stream]
        # A command may have called the refit off.
        if stream.needs_worker and (step := slow_steps.begin(stream)):
            self._worker.submit(step.job, partial(self._end_job, stream, step))
        else:
            self._emit(stream, stream.alerts.take_new())
            self._active[stream] = None

    def _end_job(
        self, stream: Stream, step: slow_steps.Step, result: object, error: Exception | None
    ) -> None:
        step.adopt(result, error)
        self._emit(stream, stream.alerts.take_new())
        self._active[stream] = None

    def _begin_refit(self, stream: Stream) -> None:
        if self._refitter.is_busy:
            stream.wait_for_refitter()
        elif job := stream.begin_refit():
            self._refitter.submit(job, partial(self._end_refit, stream))

    def _end_refit(self, stream: Stream, outcome: Any, error: Exception | None) -> None:
        stream.refits.finish(outcome, error)
        if self._fleet.named(stream.name) is stream:
            self._active[stream] = None

    def _tick(self) -> None:
        waiting_bytes, is_stopping = 0, self._life.state in _STOPPING
        for stream in self._fleet:
            is_connected = bool(self._publisher.connection) or not stream.section.patterns
            events = stream.tick(can_hear=is_connected and not is_stopping)
            if events or ((stream.mute.has_events_due or stream.has_news) and not stream.busy):
                self._emit(stream, events)
            if stream.backlog and stream.is_behind:
                waiting_bytes += stream.backlog.size
                if not stream.busy and stream not in self._for_worker:
                    self._active[stream] = None
        self._has_room = waiting_bytes < MAX_WAITING_BYTES_IN_ALL
        self._review_devices(at_once=False)
        self._inbox.fit_to(len(self._fleet))
        self._inputs.check_baud_rates(self._has_readings)
        self._publisher.repeat_denied_status()
        self._publisher.announced.save()
        if self._is_watching():
            self._heartbeat.beat()
        self._fleet.save_overdue()
        self._archive.tidy()
        self._store.commit()
        if self._journal:
            self._journal.write_if_due(self._fleet, self._config.save_every_s)

    def _is_watching(self) -> bool:
        """With the broker away, its streams cannot even be reported as silent."""
        needs_broker = any(section.patterns for section in self._config.sections)
        return bool(self._publisher.connection) or not needs_broker

    def _review_devices(self, at_once: bool) -> None:
        self._unwatched.review(self._fleet, at_once)
        for shared in self._shared:
            for stream in shared.review(self._fleet, at_once):
                self._fleet.touch(stream)
                self._publisher.changed(stream)

    def _has_readings(self, section: str) -> bool:
        return any(stream.intake.has_numbers for stream in self._fleet.of_section(section))

    def _emit(self, stream: Stream, events: list[Event]) -> None:
        """Queue the events, with the state that follows them, for the next commit."""
        topic = stream_topic(self._config.name, stream.name, "alert") if self._config.broker else ""
        for event in events if self._config.keep.duration_s else ():  # Muted ones too.
            self._store.add_past_event(_as_past(event))
        self._has_events, stream.has_news = True, False
        events = stream.let_out(events)
        self._notifications.add(stream, events)
        for event in events:
            line = json.dumps(event)
            self._outbox.add(event["id"], topic, line)
            self._printer.add(event["id"], line, is_published=bool(topic))
        self._fleet.save(stream)
        self._publisher.changed(stream, urgent=True)

    def _shut_down(self) -> int:
        input_ended = self._life.state is AgentState.FINISHING
        self._systemd.send("STOPPING=1")
        self._life.fire(AgentTrigger.STOP)
        self._inputs.stop_sources()
        for stream in self._fleet:
            stream.refits.stop()
            self._active[stream] = None
        self._turn()
        self._turn_until(lambda: not self._inbox.has_burst, _BURST_WAIT_S)
        self._life.fire(AgentTrigger.DRAINED)
        for stream in self._fleet:
            stream.flush(interrupted=True)
            self._active[stream] = None
        self._turn_until(lambda: not (self._active or self._worker.is_busy), _REFIT_WAIT_S)
        self._review_devices(at_once=True)
        self._fleet.save_all()
        readings, skipped = map(self._fleet.count, ("readings", "skipped"))
        for stream in self._fleet:
            is_learning = stream.state is StreamState.COLLECTING and stream.section.has_detector
            if input_ended and stream.is_known and is_learning:
                log.warning("%s: the input ended while it was still learning", stream.name)
        log.info("stopping after %d readings; %d lines or messages were skipped", readings, skipped)
        flush_s = _FLUSH_AT_END_S if input_ended else _FLUSH_AT_STOP_S
        if link := self._inputs.link:
            self._turn_until(lambda: bool(self._publisher.connection or link.fault), flush_s)
        self._finish_notifications(flush_s)
        if link:
            self._disconnect(flush_s)
        printed = -1
        while printed < self._printer.printed:  # For as long as the reader keeps taking them.
            printed = self._printer.printed
            self._turn_until(lambda: not self._printer.is_busy, _FLUSH_AT_STOP_S)
        self._store.commit(insist=True)
        if self._journal:
            self._journal.close()
        if self._listener:
            self._listener.close()
        self._store.close()
        return self._exit_status()

    def _exit_status(self) -> int:
        failing = [stream.name for stream in self._fleet if stream.failures.is_failing]
        if failing:
            log.error("%d of the streams kept failing: %s", len(failing), quoted(failing[:10]))
        unsaved = bool(self._store.fault)
        is_kept = self._store.is_durable and not unsaved
        # What the topic has not got is among the outbox's events, or has reached the broker so.
        unsent = [name for name in self._notifications.waiting if name != MQTT]
        if unsent and is_kept:
            log.warning("notifications for %s wait for the next run", ", ".join(unsent))
        elif unsent:
            log.error("notifications never reached %s, and are not saved", ", ".join(unsent))
        if self._outbox and is_kept:
            log.warning("%d events wait in the outbox for the next run", len(self._outbox))
        elif self._outbox:
            where = "the broker" if self._config.broker else "standard output"
            log.error("%d events never reached %s, and are not saved", len(self._outbox), where)
            return 1
        return 1 if unsaved or failing or (unsent and not is_kept) else 0

    def _finish_notifications(self, flush_s: float) -> None:
        """For as long as the receivers keep taking them."""
        notifications, waiting = self._notifications, None
        while notifications.is_flowing and notifications.waiting != waiting:
            waiting = notifications.waiting
            self._turn_until(lambda: not notifications.is_flowing, flush_s)

    def _disconnect(self, flush_s: float) -> None:
        publisher, queued = self._publisher, math.inf
        while 0 < len(self._outbox) < queued:  # For as long as the broker keeps taking them.
            queued = len(self._outbox)
            self._turn_until(lambda: not self._outbox, flush_s)
        publisher.send_states(everything=True)
        publisher.publish_status("offline")
        self._turn_until(
            lambda: publisher.has_published_offline or not publisher.connection, flush_s
        )
        publisher.announced.save()
        self._inputs.stop_link()

    def _turn_until(self, is_done: Callable[[], bool], timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        while not is_done() and time.monotonic() < deadline:
            self._turn()


def _as_past(event: Event) -> PastEvent:
    now_s = time.time()
    time_s = datetime.fromisoformat(event["time"]).timestamp() if event["time"] else now_s
    return PastEvent(event["id"], event["stream"], time_s, now_s, json.dumps(event).encode())
