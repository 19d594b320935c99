"""`edge-agent replay`: the agent's decoding and Monitor over a file of sensor lines."""

from __future__ import annotations

import codecs
import json
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from io import BufferedReader
from itertools import islice
from pathlib import Path
from typing import IO, cast

import numpy as np

from edge_agent.errors import InputError
from edge_agent.flags import parse_context, parse_min_change
from edge_agent.formats.bundle import Bundle, load_bundle
from edge_agent.gateway.logs import Throttle, log
from edge_agent.limits import parse_limits
from edge_agent.monitor import Monitor
from edge_agent.parsing.forms import maps
from edge_agent.parsing.limits import MAX_PAYLOAD_BYTES
from edge_agent.parsing.messages.framing import Framer
from edge_agent.parsing.stream.intake import Block, Intake, concatenate, from_file
from edge_agent.parsing.stream.shape import Shape
from edge_agent.parsing.text import escape, quoted
from edge_agent.parsing.values.times import strays_ahead
from edge_agent.parsing.waveforms.extractor import Extractor
from edge_agent.parsing.waveforms.wav import WAV_STARTS, WavReader
from edge_agent.timekeeping.pace import LONGEST_STRAY
from edge_agent.transforms.waveform import Waveform

Warn = Callable[[str, str], None]

_CHUNK_BYTES = 256 * 1024
_WINDOWS_AT_ONCE = 256


def main(args: Namespace) -> int:
    bundle = load_bundle(args.bundle)
    throttle = Throttle()
    intake = Intake(Shape(form=args.format or Shape.form).for_bundle(bundle), throttle.warn)
    stream = escape(Path(args.bundle).stem)
    limits = args.limit or ()
    context = parse_context(args.context)
    monitor = Monitor(
        bundle,
        gateway="replay",
        stream=stream,
        recorded=True,
        limits=limits,
        context=context,
        min_change=parse_min_change(args.min_change),
    )
    lasting = [limit for limit in parse_limits(limits) if limit.for_s]
    untimed = 0
    for block in _without_strays(_blocks(args.file, intake, throttle.warn)):
        if intake.lacking:
            raise InputError(f"{args.file} lacks the bundle's channel {quoted(intake.lacking)}")
        if intake.is_sorted_by_series:
            raise InputError(
                f"{args.file} has one sensor's rows after another's, and replay takes them as they "
                "come: sort it by time, or use edge-calibrate backtest"
            )
        if block:
            untimed += int(np.isnan(block.times).sum())
            for event in monitor.update(*block):
                print(json.dumps(event))
    if not intake.readings:
        raise InputError(f"{args.file} holds no reading of {quoted(list(bundle.channels))}")
    if intake.unseen:
        raise InputError(f"{args.file} lacks the bundle's channel {quoted(intake.unseen)}")
    if untimed == intake.readings and lasting and bundle.period_s is None:
        raise InputError(f"the limit {str(lasting[0])!r} needs times, and {args.file} has none")
    if untimed and (cyclic := _cyclic_channels(bundle, context)):
        log.warning(
            f"not watched in {untimed} of {intake.readings} readings: {quoted(cyclic)}. A channel "
            "with a daily or weekly cycle needs a date and time in each line of a file"
        )
    log.info("%d readings, %d lines skipped", intake.readings, intake.skipped)
    return 0


def _cyclic_channels(bundle: Bundle, context: tuple[str, ...]) -> list[str]:
    """A file has no times of arrival, so these need a time in each line."""
    facts = bundle.model.describe()
    cycles = [facts[key] for key in ("daily_cycle", "weekly_cycle") if key in facts]
    cyclic = (name for at, name in enumerate(bundle.channels) if any(one[at] for one in cycles))
    return [name for name in cyclic if name not in (*bundle.context, *context)]


def _blocks(path: str, intake: Intake, warn: Warn) -> Iterator[Block | None]:
    try:
        with (
            cast(BufferedReader, sys.stdin.buffer) if path == "-" else Path(path).open("rb") as file
        ):
            is_wav = file.peek(4).startswith(WAV_STARTS)
            for payloads in _windows(file, intake.waveform, warn) if is_wav else _lines(file):
                yield intake.feed(from_file(payloads))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    yield intake.flush()


def _lines(file: IO[bytes]) -> Iterator[list[bytes]]:
    framer = Framer()
    for at, chunk in enumerate(_chunks(file)):
        if at == 0 and maps.is_document(chunk.decode("utf-8-sig", "replace"), MAX_PAYLOAD_BYTES):
            raise InputError(maps.ONE_DOCUMENT)
        yield framer.feed(chunk)
    yield framer.finish()


def _windows(file: IO[bytes], waveform: Waveform | None, warn: Warn) -> Iterator[list[bytes]]:
    if waveform is None:
        raise InputError("it is a WAV file, and the bundle was not fitted to a waveform")
    reader = WavReader(file, waveform)
    payloads = map(Extractor(reader.waveform, warn).from_window, reader.windows())
    while some := list(islice(payloads, _WINDOWS_AT_ONCE)):
        yield some


def _without_strays(blocks: Iterator[Block | None]) -> Iterator[Block | None]:
    """A file lets us look ahead, so that a wild time is not taken for the end of a silence."""
    held: Block | None = None
    given = np.zeros(0)  # The last times that have been handed on.
    for block in blocks:
        held = concatenate([one for one in (held, block) if one])
        if held is None:
            yield None
            continue
        times = np.concatenate([given, held.times])
        if (strays := strays_ahead(times)).any():
            log.warning("%d times leap ahead and come back: ignoring them", strays.sum())
            times[strays] = np.nan
        start, end = len(given), max(len(held.times) - 2 * LONGEST_STRAY, 0)
        yield Block(held.values[:end], times[start : start + end]) if end else None
        given = times[: start + end][-2 * LONGEST_STRAY :]
        held = Block(held.values[end:], times[start + end :])
    yield held


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    chunk = file.read(_CHUNK_BYTES)
    # What Windows PowerShell writes when a serial monitor's output is redirected.
    is_utf16 = chunk.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    utf16 = codecs.getincrementaldecoder("utf-16")("replace")
    while chunk:
        yield utf16.decode(chunk).encode() if is_utf16 else chunk
        chunk = file.read(_CHUNK_BYTES)
