"""A stream's side of a firmware update: naming new fields, and the watches that adopt them."""

from __future__ import annotations

from dataclasses import replace

from edge_agent.gateway.logs import log
from edge_agent.gateway.runtime.stream_reader import StreamReader
from edge_agent.monitor.saved import Watched
from edge_agent.monitor.watches import Watches
from edge_agent.parsing.text import quoted
from edge_agent.transforms.formulas import source_of


class NewFields:
    """`named` are those that the log has had."""

    def __init__(self, stream: str, reader: StreamReader) -> None:
        self.named: list[str] = []
        self._stream = stream
        self._reader = reader

    @property
    def names(self) -> list[str]:
        """While the channels are provisional, a new field needs no answer."""
        watch = self._reader.intake.watch
        return list(watch.new) if watch and not self._reader.is_provisional else []

    @property
    def gone_channels(self) -> list[str]:
        """Those that adopting the new fields would let go of."""
        intake = self._reader.intake
        gone = intake.watch.gone if intake.watch and self.names else ()
        return [one for one in intake.channels if source_of(one) in gone]

    def announce(self) -> bool:
        """Whether there was any to name."""
        names = self.names
        if fresh := [one for one in names if one not in self.named]:
            message = "%s: it now sends %s, not yet watched: answer relearn to adopt that"
            log.warning(message, self._stream, quoted(fresh))
        self.named = names
        return bool(fresh)

    def adopt(self) -> None:
        """From now on read them as channels, in place of those that are gone."""
        intake, gone = self._reader.intake, self.gone_channels
        assert intake.watch is not None
        without = f", and let go of {quoted(gone)}" if gone else ""
        log.info("%s: adopted %s%s", self._stream, quoted(self.names), without)
        self._reader.restart(intake.watch.adopt(intake.channels), intake.time_column)
        self.named = []


def without_bundle(old: Watches, detector: str) -> Watches:
    """Watches that go on with the limits, the link and their incidents alone."""
    events = replace(old.events, detector=detector, channels=(), bundle=None)
    new = Watches(events, old.options, old.history.count)
    new.history.last_time_s = old.history.last_time_s
    # The limits that a bundle brings stay too, until the caller gives the channels.
    new.options = replace(old.options, limits=[one.limit for one in old.limits.states])
    Watched.of(old).without_detector().put_into(new)
    return new
