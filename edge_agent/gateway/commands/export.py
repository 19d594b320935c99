"""`edge-agent export`: a stream's kept readings, as a CSV for `fit`."""

from __future__ import annotations

import itertools
from argparse import Namespace
from pathlib import Path

from edge_agent.errors import InputError
from edge_agent.gateway.commands.looking import overview_of, reader_for, since_s
from edge_agent.gateway.commands.recording_csv import header_line, lines
from edge_agent.gateway.logs import log
from edge_agent.gateway.storage.reader import now_of
from edge_agent.parsing.text import is_safe_name


def main(args: Namespace) -> int:
    span_s, reader, path = since_s(args), reader_for(args), Path(args.output)
    if path.resolve().is_relative_to(reader.folder.resolve()):
        raise InputError(f"{path} is in the state folder, which is the agent's own")
    overview = overview_of(reader, args.stream)
    (summary,) = overview.streams
    channels = tuple(channel["name"] for channel in summary["channels"])
    found = reader.readings(
        args.stream, [overview.fresh.get("unwritten")], now_of(summary) - span_s
    )
    if (first := next(found, None)) is None:
        log.error("no readings of %r are kept from that time, so nothing was written", args.stream)
        return 1
    channels, count = channels or first.channels, 0
    try:
        file = path.open("w", encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    with file:
        file.write(header_line(summary["time_column"], channels))
        for chunk in itertools.chain([first], found):
            if not set(chunk.channels).isdisjoint(channels):
                file.writelines(lines(chunk.values_of(channels), chunk.times))
                count += len(chunk.times)
    for name in itertools.filterfalse(is_safe_name, channels):
        log.warning("the column %r has an apostrophe in front, so no spreadsheet runs it", name)
    log.info("%s: %d readings in %s", args.stream, count, path)
    return 0
