"""Works out a stream's channels from its first messages, when no bundle or setting names them."""

from __future__ import annotations

from collections import Counter

from edge_agent.parsing.limits import MAX_NAME_LENGTH
from edge_agent.parsing.payloads import (
    BadPayload,
    Fields,
    find_delimiter,
    is_number,
    parse,
    split_pairs,
    split_row,
)
from edge_agent.parsing.times import TIME_NAMES, DeviceClock

_ENOUGH_MESSAGES = 8
_MOST_NAMES = 1024


class ChannelFinder:
    """Counts the names that come with numbers. A name that is seen once may be a banner's."""

    def __init__(self, wanted: frozenset[str] = frozenset()) -> None:
        self._wanted = wanted
        self._seen: Counter[str] = Counter()
        self._forms: Counter[tuple[str, ...]] = Counter()
        self._headers: dict[tuple[str, int], list[str]] = {}
        self._messages = 0
        self.time_column: str | None = None

    @property
    def is_sure(self) -> bool:
        settled = all(count > 1 for count in self._seen.values())
        return self._messages >= _ENOUGH_MESSAGES * (1 if settled else 4)

    def channels(self) -> list[str]:
        if self._forms.total() > self._messages / 2:
            return list(self._forms.most_common(1)[0][0])
        least = min(2, max(self._seen.values(), default=0))
        return [
            name for name, count in self._seen.items() if count >= least or name in self._wanted
        ]

    def see(self, payload: bytes, channel: str | None) -> None:
        try:
            parsed = parse(payload)
            if channel is not None:
                fields = {"value": parsed} if isinstance(parsed, str) else parsed
                self._see_fields({channel: fields.get(channel, fields.get("value"))})
            elif not isinstance(parsed, str):
                self._see_fields(parsed)
            elif pairs := split_pairs(parsed):
                self._see_fields(pairs)
            else:
                self._see_row(parsed)
        except BadPayload:
            pass  # The decoder counts it, once the channels are known.

    def _see_fields(self, fields: Fields) -> None:
        names = [name for name, value in fields.items() if self._takes(name, is_number(value))]
        if names and len(self._seen) < _MOST_NAMES:
            self._seen.update(names)
        self._messages += bool(names)

    def _takes(self, name: str, has_number: bool) -> bool:
        return (has_number or name in self._wanted) and _is_channel(name)

    def _see_row(self, text: str) -> None:
        delimiter = find_delimiter(text)
        fields = split_row(text, delimiter)
        if fields and not fields[-1].strip():
            fields.pop()
        numeric = [is_number(field, delimiter in ";\t") for field in fields]
        if not any(numeric):
            if not self._forms:
                self._headers[delimiter, len(fields)] = [name.strip("# ") for name in fields]
            return
        dated = [DeviceClock().read(field) is not None for field in fields]
        names = self._headers.get((delimiter, len(fields)))
        if names is None and text.startswith('"') and (delimiter, len(fields) - 1) in self._headers:
            names = ["", *self._headers[delimiter, len(fields) - 1]]
        if names is None:
            timed = dated[0] and len(fields) > 1
            count = len(fields) - timed
            if not all(numeric[timed:]):
                return
            form = ["value"] if count == 1 else [f"ch{at + 1}" for at in range(count)]
        else:
            columns = list(zip(names, numeric, dated, strict=True))
            dates = [name for name, number, date in columns if date and not number]
            self.time_column = self.time_column or next(iter(dates), None)
            form = [name for name, number, _ in columns if self._takes(name, number)]
        if form:
            self._forms[tuple(dict.fromkeys(form))] += 1
            self._messages += 1


def _is_channel(name: str) -> bool:
    if not 0 < len(name) <= MAX_NAME_LENGTH or name in TIME_NAMES:
        return False
    return name.isprintable() and name[0] not in "=+-@"  # A spreadsheet would run it.
