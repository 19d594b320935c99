"""Reads a file with a message in each line, with the agent's own parser and names."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from calibrate.reading.header import is_datum
from calibrate.reading.options import Options, Warn
from calibrate.reading.rows import as_text, batches
from calibrate.reading.table import RowState, Table, TableBuilder
from calibrate.reading.text import Line
from edge_agent.parsing.errors import BadPayload
from edge_agent.parsing.messages.assembly import Assembly
from edge_agent.parsing.messages.payloads import Text, parse
from edge_agent.parsing.values.fields import Fields, Metadata, Tag, Unnamed, is_only_metadata
from edge_agent.parsing.values.numbers import ABSENT

_BATCH_MESSAGES = 2000

_Message = tuple[int, int, Fields | BadPayload]  # Its line, its length, and what it holds.


def assembled(sample: list[Line], rest: Iterator[Line]) -> Iterator[Line]:
    """With each block or telegram as one line, under the number of its last."""
    assembly, number = Assembly(), 0
    if not assembly.concerns([_bytes_of(line) for _, line in sample]):
        yield from chain(sample, rest)
        return
    for number, line in chain(sample, rest):
        payload = _bytes_of(line)
        for one in assembly.take(payload):
            yield number, line if one == payload else _text_of(one)
    yield from ((number, _text_of(one)) for one in assembly.close())


def _bytes_of(line: str) -> bytes:
    return line.removesuffix("\n").encode(errors="surrogateescape")


def _text_of(payload: bytes) -> str:
    return payload.decode(errors="surrogateescape") + "\n"


def are_messages(sample: Sequence[Line]) -> bool:
    """A block that fails its checksum counts too, or its lines would be taken for rows."""
    found = ((_messages_in(line), "\r\n" in line) for _, line in sample)
    count = sum(is_block or (type(one) is list and bool(one)) for one, is_block in found)
    return 2 * count > len(sample)


def read(lines: Iterable[Line], options: Options, warn: Warn) -> Table:
    builder, plain, errors = TableBuilder(options, warn), set[str](), Counter[str]()
    unnamed = set[str]()
    for batch in batches(_messages(lines, options), _BATCH_MESSAGES, lambda message: message[1]):
        errors.update(str(one) for _, _, one in batch if isinstance(one, BadPayload))
        rows = [{} if isinstance(one, BadPayload) else one for _, _, one in batch]
        names = dict.fromkeys(chain.from_iterable(rows))
        builder.check_size(len(names), batch[-1][0])
        columns = {
            _encodable(name): [as_text(row[name]) if name in row else ABSENT for row in rows]
            for name in names
        }
        kinds = {(name, type(value)) for row in rows for name, value in row.items()}
        plain.update(_encodable(name) for name, kind in kinds if not issubclass(kind, Metadata))
        unnamed.update(_encodable(name) for name, kind in kinds if kind is Unnamed)
        states = [
            RowState.WHOLE if isinstance(one, dict) else RowState.GARBLED for _, _, one in batch
        ]
        tags = {name for name, kind in kinds if kind is Tag}
        builder.add(columns, [number for number, _, _ in batch], states, tags)
    table = builder.finish(of_messages=True)
    for column in table.columns:
        column.is_metadata = column.name not in plain
        column.is_unnamed = column.name in unnamed
    table.damage = next((cause for cause, _ in errors.most_common(1)), table.damage)
    return table


def _encodable(name: str) -> str:
    return name.encode(errors="replace").decode()


def _messages(lines: Iterable[Line], options: Options) -> Iterator[_Message]:
    is_first = True  # One is kept, so that a file of nothing else is refused with its names.
    for number, line in lines:
        found = _messages_in(line)
        if isinstance(found, BadPayload):
            yield number, len(line), found
            continue
        for fields in found:
            is_aside = is_only_metadata(fields) and fields.keys().isdisjoint(options.channels)
            if is_first or not is_aside:
                yield number, len(line) // len(found), fields
            is_first = False


def _messages_in(line: str) -> list[Fields] | BadPayload:
    """None at all in a row or a banner."""
    try:
        # A block's checksum may be any byte.
        parsed = parse(_bytes_of(line if "\r\n" in line else line.strip()))
    except BadPayload as error:
        return error
    if not isinstance(parsed, Text):
        return parsed
    return [parsed.pairs] if parsed.pairs and any(map(is_datum, parsed.pairs.values())) else []
