"""Takes the bundles that `edge-calibrate deploy` sends.

    WAITING ── the stream is free, and it suits ─▶ SWAPPING ─▶ DECIDED ── saved ─▶ answered

The broker retains an update, and gives it again at each connection. So a stream remembers the last
one with its state: a crash before the save takes it anew, and one after it only answers again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial

from edge_agent.errors import InputError
from edge_agent.formats.bundle import Bundle
from edge_agent.gateway.logs import Throttle, describe_error, log
from edge_agent.gateway.mqtt.update import MAX_BUNDLE_BYTES, TOO_BIG, Update, UpdateReply
from edge_agent.gateway.runtime.fleet import Fleet
from edge_agent.gateway.runtime.stream import Stream
from edge_agent.gateway.storage.saved_stream import Deployment
from edge_agent.gateway.storage.store import Store
from edge_agent.monitor import Monitor
from edge_agent.parsing.text import excerpt, quoted
from edge_agent.transforms.formulas import source_of


class _Step(Enum):
    WAITING = auto()
    SWAPPING = auto()
    DECIDED = auto()


@dataclass
class _Pending:
    update: Update
    stream: Stream
    step: _Step = _Step.WAITING


class Updates:
    """`reply` takes a stream's name and the answer."""

    def __init__(
        self, fleet: Fleet, store: Store, reply: Callable[[str, UpdateReply], None]
    ) -> None:
        self._fleet, self._store, self._reply = fleet, store, reply
        self._pending: dict[str, _Pending] = {}
        self._next: dict[str, Update] = {}  # It came while the one before was under way.
        self._throttle = Throttle()

    def receive(self, name: str, payload: bytes) -> None:
        if not payload:  # `deploy` has taken it off the broker.
            return
        update = Update.parse(payload)
        if update is None:
            self._throttle.warn("update", f"ignoring what is no update, for {excerpt(name)}")
        elif (stream := self._fleet.named(name)) and stream.is_known:
            self._next[name] = update
        else:
            known = sorted(one.name for one in self._fleet if one.is_known)
            listed = f": it has {quoted(known[:10])}" if known else ""
            self._reply(name, UpdateReply(update.id, f"the gateway has no such stream{listed}"))

    def advance(self) -> Iterator[Stream]:
        """Take each update as far as it can go now. Gives the streams that have work from it."""
        for name in self._next.keys() - self._pending.keys():
            update = self._next.pop(name)
            if stream := self._fleet.named(name):
                self._pending[name] = _Pending(update, stream)
        for name, pending in list(self._pending.items()):
            stream = pending.stream
            if self._fleet.named(name) is not stream:  # A reload has rebuilt it.
                self._next.setdefault(name, self._pending.pop(name).update)
            elif pending.step is _Step.WAITING and stream.can_take_bundle:
                self._begin(pending)
                yield stream
            elif pending.step is _Step.DECIDED and not stream.busy:
                self._answer(self._pending.pop(name))
                yield stream

    def _begin(self, pending: _Pending) -> None:
        update, stream = pending.update, pending.stream
        old = stream.bundle
        if update.id == stream.deployment.last_id:
            pending.step = _Step.DECIDED
            return
        if update.replaces and stream.deployment.last_id not in update.replaces:
            # It never took the deploy that this is to undo, and must not undo an older one.
            return self._decide(pending, old, None)
        try:
            bundle = _bundle_for(update, stream)
        except InputError as error:
            return self._decide(pending, old, str(error))
        if old and old.checksum == bundle.checksum:
            self._decide(pending, old, None)
        elif stream.intake.channels in ((), bundle.channels):
            pending.step = _Step.SWAPPING
            stream.swap_bundle(bundle, partial(self._decide, pending, old))
        else:
            stream.start_afresh(bundle)
            self._decide(pending, old, None)

    def _decide(self, pending: _Pending, old: Bundle | None, error: str | None) -> None:
        """The record changes together with the bundle, so that no save holds one alone."""
        update, stream = pending.update, pending.stream
        record = replace(stream.deployment, last_id=update.id, last_error=error, last_notes=())
        new = stream.bundle
        if error:
            self._throttle.warn("refused", f"{stream.name}: refused an update: {error}", update.id)
        elif new and new is not old:
            log.info("%s: now running the bundle %s", stream.name, new.checksum[:16])
            record = replace(_after(update, record, old), last_notes=tuple(_notes(old, new)))
        stream.set_deployment(record)
        pending.step = _Step.DECIDED

    def _answer(self, pending: _Pending) -> None:
        stream, store = pending.stream, self._store
        self._fleet.save(stream)
        store.commit(insist=True)
        record, notes = stream.deployment, stream.deployment.last_notes
        if not record.last_error and (store.fault or not store.is_durable):
            cause = "its state cannot be written" if store.fault else "it has no state folder"
            notes = (*notes, f"a restart will lose it, as {cause}")
        checksum = stream.watches.events.bundle
        self._reply(stream.name, UpdateReply(pending.update.id, record.last_error, checksum, notes))


def _bundle_for(update: Update, stream: Stream) -> Bundle:
    """Checked as a file would be, and against the stream. Raises InputError."""
    if update.action not in ("deploy", "undo"):
        raise InputError(f"it does not know {excerpt(update.action)}: upgrade edge-change-agent")
    if not stream.section.has_detector:
        raise InputError('its config has detector = "none", so it takes no bundle')
    content = stream.deployment.previous if update.action == "undo" else update.bundle
    if content is None:
        raise InputError("there is no earlier bundle to go back to")
    if len(update.bundle) > MAX_BUNDLE_BYTES:
        raise InputError(TOO_BIG)
    try:
        bundle = Bundle.from_bytes(content)
        Monitor(bundle)
    except InputError as error:
        raise InputError(f"cannot use the bundle: {error}") from error
    except Exception as error:
        raise InputError(f"the bundle cannot run here: {describe_error(error)}") from error
    if update.action == "deploy":
        _check_channels(bundle, stream)
        own = stream.intake.channels or bundle.channels
        section = stream.section.suited_to(own) if stream.device else stream.section
        section.check_settings(bundle.channels, bundle.context)
        section.check_waveform(bundle)
    return bundle


def _check_channels(bundle: Bundle, stream: Stream) -> None:
    own = stream.intake.channels
    if own in ((), bundle.channels):
        return
    known = {*map(source_of, own), *stream.deployment.fields}
    if lacking := [one for one in bundle.channels if source_of(one) not in known]:
        raise InputError(f"the stream has no channel {quoted(lacking)}: it has {quoted(list(own))}")
    if not stream.intake.reads_by_name:
        raise InputError(
            "its readings have not named their channels, so a bundle must have just these, "
            f"in this order: {quoted(list(own))}"
        )


def _after(update: Update, record: Deployment, old: Bundle | None) -> Deployment:
    fields = tuple(sorted({*record.fields, *map(source_of, old.channels if old else ())}))
    if update.action == "undo":
        return replace(record, is_deployed=record.was_deployed, previous=None, fields=fields)
    previous = old.to_bytes() if old else None
    return replace(
        record, is_deployed=True, was_deployed=record.is_deployed, previous=previous, fields=fields
    )


def _notes(old: Bundle | None, new: Bundle) -> Iterator[str]:
    if old and old.channels != new.channels:
        yield "its channels differ, so incidents of changes and the answers to them are dropped"
    if old and (gone := [str(limit) for limit in old.limits if limit not in new.limits]):
        yield f"it lacks the old bundle's limit {quoted(gone)}"
