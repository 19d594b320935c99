"""One stream in the running agent: it moves readings from its backlog to its watches.

    Reader ─▶ Backlog ─▶ Watches, and FirstFit until they have a bundle ─▶ Alerts
           └▶ Recorder ─▶ kept readings ─▶ RefitScheduler ─▶ a new bundle for the watches

Only the main loop calls it. `slow_steps.py` has what it leaves to the worker, and `states.py` its
states.
"""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from edge_agent.errors import InputError
from edge_agent.formats.bundle import Bundle
from edge_agent.gateway.config import Refusals, Section
from edge_agent.gateway.limits import MAX_WAITING_BYTES
from edge_agent.gateway.logs import Throttle, describe_error, log
from edge_agent.gateway.mqtt.command import ANSWERS, Command
from edge_agent.gateway.runtime.alerts import Alerts
from edge_agent.gateway.runtime.backlog import Backlog
from edge_agent.gateway.runtime.clock_steps import ClockSteps
from edge_agent.gateway.runtime.controls import Controls
from edge_agent.gateway.runtime.corrections import correct_kinds
from edge_agent.gateway.runtime.failures import Failures
from edge_agent.gateway.runtime.fallback import Checkpoint, plain_status
from edge_agent.gateway.runtime.first_fit import FirstFit
from edge_agent.gateway.runtime.mute import Mute
from edge_agent.gateway.runtime.new_fields import NewFields, without_bundle
from edge_agent.gateway.runtime.recorder import Recorder
from edge_agent.gateway.runtime.refits.scheduler import RefitPhase, RefitScheduler
from edge_agent.gateway.runtime.state_topic import shown_incidents
from edge_agent.gateway.runtime.states import (
    STREAM_TRANSITIONS,
    StateMachine,
    StreamState,
    StreamTrigger,
)
from edge_agent.gateway.runtime.stream_reader import Received, StreamReader
from edge_agent.gateway.storage.archive import Archive
from edge_agent.gateway.storage.closings import Closing
from edge_agent.gateway.storage.saved_stream import Deployment, RefitState
from edge_agent.limits import Limit
from edge_agent.monitor import RELEARN_NOTICE
from edge_agent.monitor.events import Event, EventBuilder, Moment
from edge_agent.monitor.watches import Watches
from edge_agent.parsing.channels.review import REVIEW_EVERY
from edge_agent.parsing.stream.intake import Block, Intake, Message
from edge_agent.parsing.text import quoted

_READINGS_IN_A_TURN = 2048  # Then the other streams have theirs.
_MOST_UNSAVED_CLOSINGS = 256
_BUSY = (StreamState.FITTING, StreamState.REFITTING)


class Swap(NamedTuple):
    bundle: Bundle
    on_done: Callable[[str | None], None]
    only_if_calm: bool


class Stream:
    def __init__(
        self,
        gateway: str,
        section: Section,
        device: str,
        bundle: Bundle | None,
        throttle: Throttle,
        archive: Archive | None = None,
    ) -> None:
        self.section = section
        self.device = device
        self.name = section.stream_name(device)
        self.given_bundle = bundle
        self.is_known = not device  # A topic becomes a stream with its first reading.
        self.has_news = False  # It has changed with no event, and should be saved at once.
        self.shed = 0
        detector = bundle.detector if bundle else section.first_fit.detector
        events = EventBuilder(gateway, self.name, detector)
        self._throttle = throttle
        self.machine = StateMachine(STREAM_TRANSITIONS, StreamState.COLLECTING)
        self.first_fit = FirstFit(section)
        self.next_index = 0  # Of the oldest reading in the backlog.
        self.reader = StreamReader(
            section.shape_with(bundle, device),
            self.warn,
            self._note_error,
            section.limited_channels,
        )
        self.new_fields = NewFields(self.name, self.reader)
        self.backlog = Backlog()
        self.clock_steps = ClockSteps()
        self.alerts = Alerts()
        self.closings: deque[Closing] = deque(maxlen=_MOST_UNSAVED_CLOSINGS)
        self.mute = Mute()
        self.refusals = Refusals([], [])
        self.shared_refusals = Refusals([], [])  # Of settings that suit no device of its table.
        self._logged_refusals: list[str] = []
        self.controls = Controls(self.alerts, self.mute)
        self.failures = Failures(events, self.alerts)
        self.recorder = Recorder(self.name, archive or Archive.in_memory(), section.refit)
        self.refits = RefitScheduler(self.name, section, self.recorder)
        self.deployment = Deployment()
        self.swap: Swap | None = None
        self.go_on_with(Watches(events, section.options_for(())[0]))
        if bundle:
            self.start_watching(bundle)
            self.refits.note_bundle(bundle)
        else:
            self.set_channels(section.shape.channels)

    @property
    def state(self) -> StreamState:
        return self.machine.state

    @property
    def bundle(self) -> Bundle | None:
        return self.watches.bundle

    @property
    def tested(self) -> int:
        """How many of the readings that wait for its first fit have been held to the limits."""
        return max(self.watches.history.count - self.next_index, 0)

    @property
    def intake(self) -> Intake:
        return self.reader.intake

    @property
    def busy(self) -> bool:
        return self.machine.state in _BUSY

    @property
    def needs_worker(self) -> bool:
        if self.busy or not (self.backlog or self.swap):
            return False
        if self.swap:
            return True
        if self.bundle is None:
            return len(self.backlog) >= self.first_fit_size
        return self.watches.readings_until_refit == 1

    @property
    def needs_refitter(self) -> bool:
        return self.refits.phase is RefitPhase.RESTING and self._has_readings and not self._free(1)

    @property
    def can_advance(self) -> bool:
        return self._has_readings and (self.refits.phase is RefitPhase.READY or self._free(1) > 0)

    @property
    def is_behind(self) -> bool:
        """Whether its readings wait for time to be spent on them, and not for more readings."""
        return self.busy or self.needs_worker or self._has_readings

    @property
    def can_take_bundle(self) -> bool:
        return not (self.busy or self.swap)

    @property
    def received(self) -> int:
        return self.next_index + len(self.backlog)

    @property
    def first_fit_size(self) -> int:
        """It takes in all that the limits have seen, or they would see some again."""
        size = self.first_fit.next_size(self.backlog, self.refits.is_on)
        return max(size, self.tested)

    @property
    def readings_to_learn(self) -> int:
        """Until it has a bundle that is not a coarse one."""
        learned, wanted = self._learned
        return max(wanted - learned, 0)

    def set_channels(self, channels: tuple[str, ...]) -> None:
        """For a stream with no bundle. Until its channels are known, all its settings stand."""
        if not channels or channels != self.watches.events.channels:
            self.suit_settings(self.watches, channels)
            self.note_unset(self.watches.set_channels(channels))

    def start_watching(self, bundle: Bundle) -> None:
        self.suit_settings(self.watches, bundle.channels, bundle.context)
        self.note_unset(self.watches.set_bundle(bundle))
        self.machine.fire(StreamTrigger.BUNDLE_SET)

    def go_on_with(self, watches: Watches) -> None:
        """Also with a copy that the worker, or a saved state, has brought up to date."""
        self.watches, self.failures.events = watches, watches.events
        watches.on_error = self._note_error

    def suit_settings(
        self, watches: Watches, channels: tuple[str, ...], context: tuple[str, ...] = ()
    ) -> None:
        """Give the watches those of its settings that suit these channels, and log the others."""
        section = self.section.suited_to(channels) if self.device else self.section
        watches.options, self.refusals = section.options_for(channels, context)
        self._log_refusals()

    def note_unset(self, limits: list[Limit]) -> None:
        for limit in limits:
            message = "%s: the limit %r is no longer set, so its incident is closed"
            log.warning(message, self.name, str(limit))

    def swap_bundle(
        self, bundle: Bundle, on_done: Callable[[str | None], None], only_if_calm: bool = False
    ) -> None:
        """Go on under another bundle, with the same limits, open incidents, answers and counters.

        The worker does it between two readings. `on_done` then gets None, or the reason why the
        old bundle stays. With `only_if_calm` it stays if the new one would alarm on the latest
        readings. The new bundle is saved with the stream, and lasts until its config changes.
        """
        self.reader.settle()
        if self.swap:
            on_done("another bundle is being swapped in")
        elif self.intake.channels not in ((), bundle.channels):
            on_done(f"the stream has the channels {quoted(list(self.intake.channels))}")
        else:
            self.swap = Swap(bundle, on_done, only_if_calm)

    def start_afresh(self, bundle: Bundle) -> None:
        """Go on under a bundle of other channels. Only its limits and its silence carry over."""
        if self.tested:
            self.take(self.tested)
        if self.backlog:  # These have the old channels.
            self.set_channels(self.intake.channels)
            self._test(self.take(len(self.backlog)))
        self.reader.read_for(self.section.shape_with(bundle))
        self.start_watching(bundle)
        self.refits.start_afresh(bundle, self.next_index)
        self.forget_closed()

    def set_deployment(self, deployment: Deployment) -> None:
        """Call it once the bundle that it speaks of is in use."""
        was_deployed, self.deployment = self.deployment.is_deployed, deployment
        if (bundle := self.bundle) and (was_deployed or deployment.is_deployed):
            self.reader.read_for(self.section.shape_with(bundle))
            self.refits.note_source(bundle, deployment.is_deployed)

    def begin_refit(self) -> Callable[[], object] | None:
        """The job of a stream that `needs_refitter`. Its outcome goes to `refits.finish`."""
        return self.refits.begin(self.watches, self.next_index, self._next_time_s)

    def wait_for_refitter(self) -> None:
        """Another stream has it, so go on and ask again later."""
        self.refits.wait(self._next_time_s)

    def receive(self, messages: list[Message], has_room: bool) -> None:
        received = self.reader.feed(messages)
        self.clock_steps.note(self.reader.steps, messages, received.block)
        if received.is_alive and self.bundle is None:
            self.alerts.add(self.watches.end_silence(Moment(self.received, time.time())))
        if received.replaces:
            self._gather_anew(received)
        else:
            self._queue(received.block, has_room)
        self.is_known |= self.intake.heard > 0
        self.has_news |= self.new_fields.announce()

    def flush(self, interrupted: bool = False) -> None:
        """Stop waiting for the rest of a reading. An `interrupted` stream will go on later."""
        if interrupted:
            self._gather_anew(self.reader.choose_early(at_once=True))
        self._queue(self.reader.flush(interrupted), has_room=True)
        self.is_known |= bool(self.backlog)

    def advance(self, whole_blocks: bool = False) -> list[Event]:
        """Test waiting readings, up to the one that would start a refit. Returns all new events."""
        self.test_gathered()
        for _ in range(_READINGS_IN_A_TURN // RELEARN_NOTICE):
            if self.bundle is None or not self.can_advance:
                break
            # An alarm among these readings cannot bring on a refit among them too.
            until_refit = self.watches.readings_until_refit or math.inf
            until_review = (
                REVIEW_EVERY - self.next_index % REVIEW_EVERY if self.intake.watch else math.inf
            )
            count = int(min(RELEARN_NOTICE, until_refit - 1, until_review))
            if whole_blocks and len(self.backlog) < count:
                break
            if count := self._free(count):
                self._test(self.take(count))
                if self.next_index % REVIEW_EVERY == 0:
                    self._correct_kinds()
            else:
                self.swap_bundle(*self.refits.offer(), only_if_calm=True)
        return [] if self.busy else self.alerts.take_new()

    def tick(self, can_hear: bool) -> list[Event]:
        """While its broker is away or the agent stops, a silence is not the sensor's own."""
        self._gather_anew(self.reader.choose_early())
        self._log_refusals()
        if self.reader.is_overdue and not (self.reader.is_holding and self.is_behind):
            self.flush(interrupted=True)
        self.test_gathered()
        # Time passes for the watches only once they have had every reading. A first fit leaves
        # them alone, but any other job of the worker replaces them.
        is_up_to_date = self.tested == len(self.backlog) and self.state is not StreamState.REFITTING
        if not (is_up_to_date and self.is_known) or self.reader.is_holding:
            return []
        idle_s = time.monotonic() - self.reader.heard_at if can_hear else 0.0
        try:
            limit_s = None if self.bundle else self.first_fit.silent_after_s(idle_s, self.backlog)
            self.alerts.add(self.watches.tick(time.time(), idle_s, limit_s))
        except Exception as error:
            (self._note_error if self.busy else self.recover)(error)
        return self.alerts.take_new()

    def execute(self, command: Command) -> bool:
        """Whether it was carried out."""
        refusal = None
        try:
            is_for_all = (command.name, command.incident_id) == ("relearn", None)
            if is_for_all and self.new_fields.names and not command.refusal:
                self._adopt_fields()
            else:
                self.controls.execute(command, self.watches)
            if self.bundle and command.name in ANSWERS:
                self.refits.note_answer(self.bundle, self.next_index, is_for_all)
            log.info("%s: did as told: %s", self.name, command)
        except InputError as error:
            refusal = str(error)
            self.warn("command", f"refused a command: {error}")
        except Exception as error:
            refusal = f"internal error: {describe_error(error)}"
            self.recover(error)
        self.controls.last_reply = command.reply(refusal)
        self.forget_closed(command.name if refusal is None and command.name in ANSWERS else None)
        return refusal is None

    def let_out(self, events: list[Event]) -> list[Event]:
        """Those of its new events that no mute holds back, after any that one has held."""
        events = self.mute.let_through(events)
        self.forget_closed()
        return events

    def forget_closed(self, answer: str | None = None) -> None:
        """Let go of the alerts whose incident has closed with no event."""
        incidents = [*self._watching()["incidents"], *self.failures.incidents()]
        open_ids = {incident["id"] for incident in incidents}
        now_s = time.time() + self.recorder.state.clock_offset_s
        self.closings.extend(Closing(one, now_s, answer) for one in self.alerts.keep(open_ids))
        self.mute.keep(open_ids)

    def status(self) -> dict[str, Any]:
        """The state topic's content, but for what the whole gateway adds."""
        watching = self._watching()
        incidents = [*watching["incidents"], *self.failures.incidents()]
        return {
            **watching,
            **({"state": "failing"} if self.failures.is_failing else {}),
            **shown_incidents(incidents),
            "progress": min(watching["progress"], self._progress),
            "deployed": self.deployment.is_deployed,
            "refits": self.refits.state.refits,
            "refused_limits": self.refusals.limits + self.shared_refusals.limits,
            "refused_settings": self.refusals.others + self.shared_refusals.others,
            "new_fields": self.new_fields.names,
            "gone_channels": self.new_fields.gone_channels,
            "skipped": self.intake.skipped,
            "shed": self.shed,
            "faults": self.failures.count,
            "muted_for_s": math.ceil(self.mute.left_s),
            "last_alert": self.alerts.gravest({incident["id"] for incident in incidents}),
            "last_command": self.controls.last_reply,
        }

    def take(self, count: int) -> Block:
        self.reader.settle()  # These can no longer be read again.
        block = self.backlog.take(count)
        self.recorder.add(self.intake.channels, self.next_index, block)
        self.next_index += len(block.times)
        if self.intake.watch:
            self.intake.watch.review.note_tested(len(self.backlog))
        if self.section.refit and len(block.times):
            self.refits.note_tested(block.times)
        return block

    def test_gathered(self) -> None:
        """Hold the first fit's readings to the limits. Later ones wait for its bundle."""
        if self.bundle or self.busy:
            return
        self.set_channels(self.intake.channels)
        if (start := self.tested) < (end := min(len(self.backlog), self.first_fit_size)):
            block = self.backlog.peek(end - start, start)
            self.recorder.add(self.intake.channels, self.next_index + start, block)
            self._test(block)

    def recover(self, error: Exception, lost: Block | None = None) -> None:
        """Start the detector afresh after an internal error. `lost` readings are tested anew."""
        self._note_error(error)
        if self.bundle:
            self.watches.restart_detector()
            if lost:
                self._test(lost)
        elif self.failures.is_failing and self.backlog:
            # Until then the same readings are fitted again, which shows at once if it recurs.
            self.take(self.tested)

    def warn(self, kind: str, message: str) -> None:
        self._throttle.warn(kind, f"{self.name}: {message}", self.name)

    @property
    def _progress(self) -> float:
        """Towards its first bundle that is not a coarse one."""
        learned, wanted = self._learned
        is_done = self.bundle is not None and learned >= wanted
        return 1.0 if is_done else min(100 * learned // wanted, 99) / 100

    @property
    def _learned(self) -> tuple[int, int]:
        """How many readings it has for that bundle, and how many it needs."""
        wanted = self.section.first_fit.readings
        if self.bundle is None:
            return len(self.backlog), max(wanted, self.first_fit_size)
        is_own = self.bundle is not self.given_bundle and not self.deployment.is_deployed
        learned = self.next_index - self.refits.state.learn_from
        is_coarse = is_own and max(self.bundle.origin.rows, learned) < wanted
        return learned if is_coarse else wanted, wanted

    @property
    def _has_readings(self) -> bool:
        """Whether readings wait for its detector, and not for the worker."""
        return bool(self.bundle and self.backlog and not self.busy and not self.needs_worker)

    @property
    def _next_time_s(self) -> float:
        return float(self.backlog.first_times(1)[0])

    def _watching(self) -> dict[str, Any]:
        try:
            status = self.watches.status()
        except Exception as error:
            (self._note_error if self.busy else self.recover)(error)
            status = plain_status(self.watches)
        return status if self.bundle else status | {"readings": self.received}

    def _free(self, count: int) -> int:
        """How many of the next readings may be tested before a refit must take a step."""
        if not self.refits.is_on:
            return count
        return self.refits.free_readings(self.backlog.first_times(count))

    def _log_refusals(self) -> None:
        if self.reader.is_provisional and not self.reader.provisional.is_overdue:
            return  # The channel may be in the next message.
        for refusal in (one for one in self.refusals.all if one not in self._logged_refusals):
            log.error("%s: refused a setting, and going on without: %s", self.name, refusal)
        self._logged_refusals = self.refusals.all

    def _gather_anew(self, received: Received | None) -> None:
        """Its first messages have been read again. The limits go on from where they were."""
        if received is None:
            return
        self.clock_steps.note(self.reader.steps, [], None)
        tested, self.backlog = self.tested, Backlog()
        if received.block:
            self.backlog.add(received.block)
        if len(self.backlog) < tested and self.reader.is_holding:  # They have waited before.
            self._queue(self.reader.flush(interrupted=True), has_room=True)
        has_changed = self.intake.channels != self.watches.events.channels
        self.set_channels(self.intake.channels)
        # A new channel's first value may have joined the last reading, which is then tested again.
        self.watches.history.count = self.next_index + max(
            min(tested, len(self.backlog)) - has_changed, 0
        )
        self.watches.history.forget()
        self.is_known |= self.intake.heard > 0
        self.has_news |= self.is_known and (has_changed or not self.reader.is_provisional)
        self._log_refusals()

    def _adopt_fields(self) -> None:
        """Gather for a first fit again. Only its limits and its silence carry over."""
        if self.swap:
            raise InputError("a new bundle is being swapped in: answer again in a moment")
        self.flush(interrupted=True)
        if self.tested:
            self.take(self.tested)
        self.go_on_with(without_bundle(self.watches, self.section.first_fit.detector))
        self.set_channels(self.intake.channels)
        if self.backlog:  # These have the old channels.
            self._test(self.take(len(self.backlog)))
        self.new_fields.adopt()
        self._gather_for_a_first_fit()

    def _correct_kinds(self) -> None:
        if not self.swap and correct_kinds(self.name, self.intake, self.backlog, self.watches):
            self.go_on_with(without_bundle(self.watches, self.section.first_fit.detector))
            self._gather_for_a_first_fit()
            self.forget_closed()
            self.has_news = True

    def _gather_for_a_first_fit(self) -> None:
        self.set_channels(self.intake.channels)
        if self.state is StreamState.MONITORING:
            self.machine.fire(StreamTrigger.BUNDLE_DROPPED)
        self.first_fit = FirstFit(self.section)
        self.refits.call_off()
        self.refits.state = RefitState(learn_from=self.next_index, refits=self.refits.state.refits)

    def _queue(self, block: Block | None, has_room: bool) -> None:
        if block is None:
            return
        if not self.is_behind or (has_room and self.backlog.size < MAX_WAITING_BYTES):
            self.backlog.add(block)
        else:
            self.shed += len(block.times)
            self.warn("shed", f"too many readings are waiting: shed {self.shed} so far")

    def _test(self, block: Block) -> None:
        for part in self.clock_steps.split(self.watches, block):
            self._test_part(part)

    def _test_part(self, block: Block) -> None:
        before, errors = Checkpoint(self.watches), self.failures.count
        for attempt in (self.watches.update, before.retest):
            try:
                self.alerts.add(attempt(*block))
                break
            except Exception as error:
                self._note_error(error)
        is_watched = self.bundle or not self.section.has_detector
        if self.failures.awaits_clean_run and errors == self.failures.count and is_watched:
            relearn_size = self.bundle.model.relearn_size if self.bundle else 0
            self.failures.note_tested(self.watches.now, len(block.times), relearn_size)

    def _note_error(self, error: Exception) -> None:
        cause = describe_error(error)
        self.warn("fault", f"internal error: {cause}")
        self.failures.note_error(Moment(max(self.next_index - 1, 0), time.time()), cause)
        self.is_known |= self.failures.is_failing
