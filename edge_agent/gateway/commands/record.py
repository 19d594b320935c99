"""`edge-agent record`: each stream's readings, as `run` would see them, to a CSV for `fit`."""

from __future__ import annotations

import math
import os
import re
import time
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from edge_agent.budget import parse_duration
from edge_agent.errors import InputError
from edge_agent.gateway.commands.recording_csv import header_line, lines
from edge_agent.gateway.config import Config, Section, load_config
from edge_agent.gateway.logs import log
from edge_agent.gateway.sources.listening import DecodedStream, Listener
from edge_agent.parsing.stream.intake import Block


def main(args: Namespace) -> int:
    config = _for_recording(load_config(vars(args)))
    duration_s = parse_duration(args.duration) if args.duration else math.inf
    if args.count is not None and args.count < 1:
        raise InputError("--count must be at least 1")
    files = _Files(Path(args.output), config, args.count or math.inf)
    listener = Listener(config, config.load_bundles())
    deadline = time.monotonic() + duration_s
    while not (listener.ended or files.are_complete() or time.monotonic() >= deadline):
        for stream, block in listener.poll():
            files.append(stream, block)
        listener.inputs.check_baud_rates(listener.has_readings)
    for stream, block in listener.finish():
        files.append(stream, block)
    for name, path in files.paths.items():
        log.info("%s: %d readings in %s", name, files.counts[name], path)
    causes = (one.intake.complaint for one in listener.streams.values())
    if not files.paths and (cause := next(filter(None, causes), None)):
        raise InputError(f"nothing that arrived was a reading, so nothing was written: {cause}")
    if not files.paths:
        log.error("no reading arrived, so nothing was written")
    return 0 if files.paths else 1


def _for_recording(config: Config) -> Config:
    """The bundles may not exist yet, and an agent that is running must keep its connection."""
    sections = tuple(map(_without_absent_bundles, config.sections))
    broker = config.broker if any(section.patterns for section in sections) else None
    if broker:
        broker.check_files()
    return replace(config, sections=sections, broker=broker and broker.as_visitor())


def _without_absent_bundles(section: Section) -> Section:
    bundle = section.bundle if section.bundle and section.bundle.exists() else None
    return replace(
        section, bundle=bundle, devices=tuple(map(_without_absent_bundles, section.devices))
    )


class _Files:
    def __init__(self, output: Path, config: Config, most: float) -> None:
        self.paths: dict[str, Path] = {}
        self.counts: dict[str, int] = {}
        self._config = config
        self._most = most
        self._sections: set[str] = set()
        self._single = output if output.suffix.lower() == ".csv" else None
        self._folder = output.parent if self._single else output
        if self._single and (len(config.sections) > 1 or config.sections[0].names_devices):
            raise InputError("there may be several streams: give a folder as --output, not a file")
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {self._folder}: {error.strerror}") from None

    def are_complete(self) -> bool:
        all_heard = len(self._sections) == len(self._config.sections)
        return all_heard and all(count >= self._most for count in self.counts.values())

    def append(self, stream: DecodedStream, block: Block) -> None:
        if stream.name not in self.paths:
            self.paths[stream.name], self.counts[stream.name] = self._begin(stream), 0
            self._sections.add(stream.section.name)
        count = int(min(len(block.times), self._most - self.counts[stream.name]))
        with self.paths[stream.name].open("a", encoding="utf-8") as file:
            file.writelines(lines(block.values[:count], block.times[:count]))
        self.counts[stream.name] += count

    def _path_for(self, stream: DecodedStream) -> Path:
        if self._single is None:
            # A name that starts with a dot would be hidden, and `fit` would pass over it.
            name = re.sub(r"^[.~]", lambda sign: f"%{ord(sign[0]):02X}", stream.name)
            return self._folder / f"{name}.csv"
        if self.paths:  # The payloads have turned out to be those of several devices.
            return self._single.with_stem(f"{self._single.stem}.{stream.device}")
        return self._single

    def _begin(self, stream: DecodedStream) -> Path:
        """A file to append to. An earlier recording is continued, and never overwritten."""
        header = header_line(stream.intake.time_column, stream.intake.channels).encode()
        path = wanted = self._path_for(stream)
        number = 1
        while path in self.paths.values() or not _continues(path, header):
            number += 1
            path = wanted.with_stem(f"{wanted.stem}-{number}")
        if path != wanted:
            log.warning("%s holds other columns, so this goes to %s", wanted, path)
        log.info("%s: recording %s to %s", stream.name, ", ".join(stream.intake.channels), path)
        return path


def _continues(path: Path, header: bytes) -> bool:
    """Ready the file for more rows, unless it has another header."""
    with path.open("a+b") as file:
        if file.tell() == 0:
            file.write(header)
            return True
        file.seek(0)
        if file.read(len(header)) != header:
            return False
        # A power cut can leave half a row, whose last number would be wrong.
        start = file.seek(max(file.seek(0, os.SEEK_END) - 2**16, 0))
        file.truncate(start + file.read().rfind(b"\n") + 1)
    return True
