"""Reads a file with a message in each line, with the agent's own parser and names."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from calibrate.reading.header import is_datum
from calibrate.reading.options import Options, Warn
from calibrate.reading.rows import as_text, batches
from calibrate.reading.table import State, Table, TableBuilder
from calibrate.reading.text import Line
from edge_agent.parsing.errors import BadPayload
from edge_agent.parsing.fields import Fields, Tag
from edge_agent.parsing.numbers import ABSENT
from edge_agent.parsing.payloads import Text, parse

_BATCH_MESSAGES = 2000

_Message = tuple[int, int, Fields | None]  # Its line, its length, and its fields unless garbled.


def are_messages(sample: Sequence[Line]) -> bool:
    return 2 * sum(bool(_messages_in(line)) for _, line in sample) > len(sample)


def read(lines: Iterable[Line], options: Options, warn: Warn) -> Table:
    builder = TableBuilder(options, warn)
    for batch in batches(_messages(lines), _BATCH_MESSAGES, lambda message: message[1]):
        rows = [fields or {} for _, _, fields in batch]
        names = dict.fromkeys(chain.from_iterable(rows))
        builder.check_size(len(names), batch[-1][0])
        columns = {
            name.encode(errors="replace").decode(): [
                as_text(row[name]) if name in row else ABSENT for row in rows
            ]
            for name in names
        }
        tags = {name for row in rows for name, value in row.items() if type(value) is Tag}
        states = [State.GARBLED if fields is None else State.WHOLE for _, _, fields in batch]
        builder.add(columns, [number for number, _, _ in batch], states, tags)
    return builder.finish(of_messages=True)


def _messages(lines: Iterable[Line]) -> Iterator[_Message]:
    for number, line in lines:
        found = _messages_in(line)
        if found is None:
            yield number, len(line), None
        else:
            yield from ((number, len(line) // len(found), fields) for fields in found)


def _messages_in(line: str) -> list[Fields] | None:
    """None at all in a row or a banner. None for a message that is garbled."""
    try:
        parsed = parse(line.strip().encode(errors="replace"))
    except BadPayload:
        return None
    if not isinstance(parsed, Text):
        return parsed
    return [parsed.pairs] if parsed.pairs and any(map(is_datum, parsed.pairs.values())) else []
