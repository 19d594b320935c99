"""Follows the fields that are no channels, but say whose a message's values are, or how good."""

from __future__ import annotations

from collections.abc import Callable, Collection
from itertools import permutations
from typing import NamedTuple

from edge_agent.parsing import names
from edge_agent.parsing.channels.devices import channel_name, series_name
from edge_agent.parsing.values import quality
from edge_agent.parsing.values.fields import Fields, Metadata, Tag, label_of

_MOST_KEYS = 3
_MOST_CANDIDATES = 6
_MOST_REMEMBERED = 64
_RETURNS_TO_TELL = 3


class _Roles(NamedTuple):
    sources: list[str]
    ratings: list[tuple[str, list[str]]]


class DeviceLabels:
    """`fields` are those that hold the stream's channels."""

    def __init__(self, fields: Collection[str], warn: Callable[[str, str], None]) -> None:
        self._fields = fields
        self._endings = {field.rpartition(".")[2] for field in fields}
        self._warn = warn
        self._roles: dict[tuple[str, ...], _Roles] = {}
        self._coded: set[str] = set()
        self._keys: tuple[str, ...] = ()
        self._recent: dict[str, list[str]] = {}  # For each source field, with the latest last.
        self._returns = 0

    def matter_in(self, message: Fields) -> bool:
        return any(self._roles_in(message))

    def apply(self, message: Fields) -> Fields:
        """The message without its bad values, and under its series' names if channels have such."""
        sources, ratings = self._roles_in(message)
        for rating, rated in ratings:
            label = label_of(message[rating])
            if quality.is_good_code(rating, label):
                self._coded.add(rating)
            if quality.is_bad(rating, label, rating in self._coded):
                masked = (one for one in rated if self._may_hold_channel(one))
                message = message | dict.fromkeys(masked)
        if not message.keys().isdisjoint(self._fields):
            for source in sources:
                self._note_source(source, label_of(message[source]))
            return message
        renamed = self._renamed(message, self._keys) if self._keys else {}
        # A counter may have passed for a device's number so far. A named key is never given up.
        is_open = not renamed and not (self._keys and all(map(names.suggests_source, self._keys)))
        if is_open and (keys := self._find_keys(message)):
            self._keys, renamed = keys, self._renamed(message, keys)
        return message | renamed

    def by_series(self, message: Fields) -> Fields:
        """All its fields under the names that they would have as channels."""
        if not self._keys:
            return message
        series = series_name(label_of(message.get(key)) for key in self._keys)
        own = (name for name in message if name not in self._keys and name not in names.TIME_NAMES)
        return {channel_name(series, name): message[name] for name in own}

    def may_head(self, header: Collection[str]) -> bool:
        """Whether these names may be those of a table with a row for each series."""
        return any(names.suggests_values(name) or name in self._endings for name in header)

    @property
    def has_keys(self) -> bool:
        return bool(self._keys)

    def _may_hold_channel(self, name: str) -> bool:
        return name in self._fields or name in self._endings or names.suggests_values(name)

    def _roles_in(self, message: Fields) -> _Roles:
        form = tuple(message)
        if (roles := self._roles.get(form)) is None:
            others = [name for name in form if name not in self._fields]
            sources = [name for name in others if is_source(name, message[name])]
            free = (name for name in others if name not in self._endings)
            ratings = [(name, rated) for name in free if (rated := quality.rated_by(name, form))]
            if len(self._roles) >= _MOST_REMEMBERED or len(form) > 4 * _MOST_REMEMBERED:
                self._roles.clear()
                self._coded.intersection_update(form)
            roles = self._roles[form] = _Roles(
                sources[:_MOST_CANDIDATES], ratings[:_MOST_REMEMBERED]
            )
        return roles

    def _note_source(self, source: str, label: str) -> None:
        """A label that comes back after another is a second device, and not a replaced one."""
        if self._returns >= _RETURNS_TO_TELL or names.spelled(source) == "measurement":
            return
        if source not in self._recent and len(self._recent) >= _MOST_CANDIDATES:
            return
        recent = self._recent.setdefault(source, [])
        if recent[-1:] == [label := label[:_MOST_REMEMBERED]]:
            return
        self._returns += label in recent
        recent[:] = [*(one for one in recent[-_MOST_REMEMBERED:] if one != label), label]
        if self._returns == _RETURNS_TO_TELL:
            self._warn(
                "devices",
                f"several devices are mixed in it, as {source!r} takes turns: "
                f"set device_by = {source!r} to watch each by itself",
            )

    def _find_keys(self, message: Fields) -> tuple[str, ...]:
        """The fields whose labels, in some order, make the start of a channel's name."""
        candidates = [
            name
            for name, value in message.items()
            if not (names.suggests_values(name) or name in self._endings)
            and (label := label_of(value))
            and any(f".{label}." in f".{field}." for field in self._fields)
        ]
        candidates.sort(key=lambda name: not is_source(name, message[name]))
        del candidates[_MOST_CANDIDATES:]
        for count in range(1, _MOST_KEYS + 1):
            for keys in permutations(candidates, count):
                if self._renamed(message, keys):
                    return keys
        return ()

    def _renamed(self, message: Fields, keys: tuple[str, ...]) -> Fields:
        series = series_name(label_of(message.get(key)) for key in keys)
        renamed = ((channel_name(series, name), value) for name, value in message.items())
        return {name: value for name, value in renamed if name in self._fields}


def is_source(name: str, value: object) -> bool:
    """Whether a field may say which device or quantity its message is of."""
    return isinstance(value, Tag) or (names.suggests_source(name) and type(value) is not Metadata)
