"""The ways in which firmware writes a reading."""

from __future__ import annotations

import csv
import io
import json

import msgpack

from firmware_sim.signals import Signal, is_number

FORMATS = ("csv", "plain", "pairs", "json", "msgpack")


def header(signal: Signal, form: str) -> bytes | None:
    return (
        _delimited(list(signal.axes or signal.names), signal.delimiter) if form == "csv" else None
    )


def encode(signal: Signal, form: str, row: list[str]) -> bytes:
    """One payload, without a line end. A burst as text is a line for each of its samples."""
    bursts = {name: row[signal.names.index(name)] for name in signal.axes}
    if bursts and form in ("csv", "plain"):
        samples = zip(*(text.split(",") for text in bursts.values()), strict=True)
        return "\n".join(map(",".join, samples)).encode()
    if form in ("csv", "plain"):
        return _delimited(row, signal.delimiter)
    fields = {
        name: float(text.replace(",", ".")) if is_number(text) else text or None
        for name, text in zip(signal.names, row, strict=False)
    } | {name: json.loads(f"[{text}]") for name, text in bursts.items()}
    if form == "pairs":
        pairs = (f"{name}:{'nan' if value is None else value}" for name, value in fields.items())
        return ",".join(pairs).encode()
    return json.dumps(fields).encode() if form == "json" else msgpack.packb(fields)


def _delimited(fields: list[str], delimiter: str) -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="").writerow(fields)
    return text.getvalue().encode()
