"""All streams of the agent: how they come to be, resume from the store, and are saved."""

from __future__ import annotations

import json
import time
from collections import Counter
from collections.abc import Iterator

from edge_agent.errors import FormatError
from edge_agent.formats.bundle import Bundle
from edge_agent.gateway.config import Config, Section
from edge_agent.gateway.logs import Throttle, log
from edge_agent.gateway.runtime import snapshot
from edge_agent.gateway.runtime.admission import Admission
from edge_agent.gateway.runtime.limits_only import LimitsOnlyStream
from edge_agent.gateway.runtime.stream import Stream
from edge_agent.gateway.runtime.summary import summary_of
from edge_agent.gateway.sources.routing import Address
from edge_agent.gateway.storage.archive import Archive
from edge_agent.gateway.storage.saved_stream import SavedStream
from edge_agent.gateway.storage.store import Store, Unreadable

JOURNAL_WRITES_IN_A_SAVE = 60

_SAVES_IN_A_TURN = 20
# A snapshot is many times the size of an hour's readings. So most saves write only those, and a
# stream that is resumed tests them again.
_SAVES_IN_A_SNAPSHOT = 8


class Fleet:
    def __init__(self, store: Store, archive: Archive) -> None:
        self.refused = 0  # Messages for streams beyond `max_streams`.
        self.gone: list[Stream] = []  # Others have taken their place. The agent withdraws them.
        self._store = store
        self._archive = archive
        self._admission = Admission()
        self._counts: Counter[str] = Counter()  # Of the streams that are gone or rebuilt.
        self._light_saves: Counter[str] = Counter()  # Since each stream's last snapshot.
        self._streams: dict[Address, Stream] = {}
        self._unconfirmed: dict[Address, None] = {}  # Topics that may never have held a reading.
        self._unsaved_since: dict[Stream, float] = {}
        self._never_saved: set[Stream] = set()
        self._has_started = False
        self._throttle = Throttle()

    def __iter__(self) -> Iterator[Stream]:
        return iter(self._streams.values())

    def __len__(self) -> int:
        return len(self._streams)

    def named(self, name: str) -> Stream | None:
        return next((stream for stream in self if stream.name == name), None)

    def count(self, what: str) -> int:
        """All the `readings`, or the `skipped`, since the agent started."""
        return self._counts[what] + sum(getattr(stream.intake, what) for stream in self)

    def configure(self, config: Config, bundles: dict[str, Bundle]) -> None:
        """Keep the streams whose settings stay, and rebuild the others. No stream may be busy."""
        self._config, self._bundles = config, bundles
        self._sections = {section.name: section for section in config.sections}
        piped_headers = {}
        for address in [at for at, stream in self._streams.items() if self._is_outdated(stream)]:
            stream = self._streams.pop(address)
            if stream.section.stdin and stream.intake.header:
                piped_headers[address] = stream.intake.header
            if stream.is_known:
                stream.flush(interrupted=True)
                self._put(stream, with_backlog=True)
            self._retire(stream)
        for section in config.sections:
            address = Address(section.name)
            rebuilt = None if section.names_devices else self.find(address)
            if rebuilt and section.stdin and address in piped_headers:  # It is still the same pipe.
                rebuilt.intake.expect_header(piped_headers[address])
        # A device that was known before is expected again, and its silence is reported.
        for name in self._store.stream_names():
            for section in config.sections:
                if (device := section.device_of(name)) and self._was_device_of(section, name):
                    self.find(Address(section.name, device))
        self._has_started = True

    def find(self, address: Address, messages: int = 0) -> Stream | None:
        """The stream, which is made on first sight unless there are too many."""
        if stream := self._streams.get(address):
            return stream
        section = self._sections.get(address.section)
        if section is None or not (
            section.may_have_devices if address.device else not section.names_devices
        ):
            return None  # It was read just before a reload.
        if section.excludes(address.device):
            return None
        if (
            address.device
            and len(self) >= self._config.max_streams
            and not self._make_room(address, messages)
        ):
            self.refused += messages
            self._throttle.warn(
                "full",
                f"ignoring the new stream {section.stream_name(address.device)!r}: there are "
                f"max_streams ({len(self)}) already ({self.refused} messages ignored so far)",
            )
            return None
        own = section.for_device(address.device)
        bundle = self._bundles.get(own.label)
        stream = (Stream if own.has_detector else LimitsOnlyStream)(
            self._config.name, own, address.device, bundle, self._throttle, self._archive
        )
        try:
            self._resume(stream)
        except Unreadable as error:
            if not self._has_started:
                raise
            # Starting afresh would overwrite all that it has learned.
            self.refused += messages
            self._throttle.warn(
                "unreadable", f"{stream.name}: not watched for now: {error}", stream.name
            )
            return None
        self._counts["skipped"] -= stream.intake.skipped  # Those are from before.
        self._streams[address] = stream
        if not stream.is_known:
            self._unconfirmed[address] = None
        whole = self._streams.get(Address(section.name))
        if address.device and whole and whole.is_known and not _has_channels(whole):
            # Its source has turned out to be a radio's, so it will never have readings of its own.
            whole.is_known = False
            self.gone.append(whole)
            self._unsaved_since.pop(whole, None)
            self._store.put_state(whole.name, None)
        return stream

    def has_channels(self, address: Address) -> bool:
        return address in self._streams and _has_channels(self._streams[address])

    def of_section(self, name: str) -> list[Stream]:
        return [stream for stream in self if stream.section.name == name]

    def forget(self, stream: Stream) -> None:
        del self._streams[Address(stream.section.name, stream.device)]
        self._retire(stream)
        self._store.put_state(stream.name, None)
        self._archive.forget(stream.name)

    def touch(self, stream: Stream) -> None:
        """Note that the stream has moved on from what is saved."""
        if stream not in self._unsaved_since and stream.intake.heard and self._store.is_durable:
            self._unsaved_since[stream] = time.monotonic()

    def save(self, stream: Stream, with_backlog: bool = False) -> None:
        """Its events must be in the store already, since this may commit."""
        if self._store.is_durable:
            self._put(stream, with_backlog)

    def save_overdue(self) -> None:
        if self._store.lost_states:
            self._store.lost_states = False
            self._unsaved_since = {stream: -1e18 for stream in self if stream.is_known}
            self._light_saves = Counter({one.name: _SAVES_IN_A_SNAPSHOT for one in self})
        if self._store.fault:
            return  # They would only pile up in memory.
        now, unsaved = time.monotonic(), self._unsaved_since.items()
        due = [one for one, since in unsaved if now - since > self._wait_s(one) and not one.busy]
        for stream in due[:_SAVES_IN_A_TURN]:
            stream.recorder.flush()
            self._light_saves[stream.name] += 1
            can_replay = stream.recorder.can_replay and not stream.reader.is_provisional
            if can_replay and self._light_saves[stream.name] < _SAVES_IN_A_SNAPSHOT:
                del self._unsaved_since[stream]
            else:
                self.save(stream)

    def save_all(self) -> None:
        for stream in self:
            stream.recorder.flush()
            is_unsaved = stream in self._unsaved_since or stream.name in self._light_saves
            if (is_unsaved or stream.backlog) and not stream.busy:
                self.save(stream, with_backlog=True)
        self._store.commit(insist=True)

    def _wait_s(self, stream: Stream) -> float:
        """The journal is of no use to a stream that has no record, or no settled channels."""
        if stream in self._never_saved:
            return 0.0
        is_young = stream.reader.is_provisional
        return self._config.save_every_s / (JOURNAL_WRITES_IN_A_SAVE if is_young else 1)

    def _put(self, stream: Stream, with_backlog: bool) -> None:
        self._never_saved.discard(stream)
        while stream.closings and self._config.keep.duration_s:
            self._store.add_past_event(stream.closings.popleft().as_row(stream.name))
        self._unsaved_since.pop(stream, None)
        del self._light_saves[stream.name]
        stream.recorder.flush()
        stream.recorder.note_snapshot()
        summary = json.dumps(summary_of(stream)).encode()
        self._store.put_state(stream.name, snapshot.save(stream, with_backlog), summary)
        self._store.commit_if_much()

    def _retire(self, stream: Stream) -> None:
        stream.refits.call_off()
        self._never_saved.discard(stream)
        self._unsaved_since.pop(stream, None)
        del self._light_saves[stream.name]
        self._counts.update(readings=stream.intake.readings, skipped=stream.intake.skipped)

    def _is_outdated(self, stream: Stream) -> bool:
        section = self._sections.get(stream.section.name)
        if section is None or section.excludes(stream.device):
            return True
        own = section.for_device(stream.device)
        old, new = stream.given_bundle, self._bundles.get(own.label)
        same_bundle = (old and old.checksum) == (new and new.checksum)
        return not same_bundle or stream.section != own

    def _was_device_of(self, section: Section, name: str) -> bool:
        try:
            saved = SavedStream.from_bytes(self._store.get_state(name) or b"")
        except (FormatError, Unreadable) as error:
            if isinstance(error, Unreadable) and not self._has_started:
                raise
            return False  # It is reported when the device next speaks.
        is_device = bool(saved.device) and section.stream_name(saved.device) == name
        return is_device and saved.section == section.name

    def _make_room(self, newcomer: Address, messages: int) -> bool:
        while self._unconfirmed:
            address = next(iter(self._unconfirmed))
            del self._unconfirmed[address]
            if address in self._streams and not self._streams[address].is_known:
                self._retire(self._streams.pop(address))
                return True
        if gone := self._admission.displaced(newcomer, messages, self):
            message = f"{gone.name}: forgotten, as it no longer sends and max_streams is reached"
            self._throttle.warn("displaced", message, gone.name)
            self.forget(gone)
            self.gone.append(gone)
        return gone is not None

    def _resume(self, stream: Stream) -> None:
        data = self._store.get_state(stream.name)
        if data is None:
            self._never_saved.add(stream)
            return
        try:
            snapshot.resume(stream, SavedStream.from_bytes(data))
        except snapshot.OtherModelSource:
            what = "bundle" if stream.given_bundle else "bundle or other settings"
            message = f"the saved state belongs to another {what}: set aside, starting afresh"
            self._store.set_aside(stream.name, "replaced", data)
        except FormatError as error:
            message = f"the saved state is set aside, starting afresh: {error}"
            self._store.set_aside(stream.name, "damaged", data)
        else:
            if not stream.device:
                log.info("%s: resumed at reading %d", stream.name, stream.received)
            if not self._store.is_durable:
                self._store.put_state(stream.name, None)
            return
        stream.is_known = True
        self._throttle.warn("set aside", f"{stream.name}: {message}", stream.name)
        self.save(stream)  # The incidents that it kept must outlive a power cut.
        self._store.commit_if_much()


def _has_channels(stream: Stream) -> bool:
    return bool(stream.intake.channels) and not stream.reader.is_provisional
