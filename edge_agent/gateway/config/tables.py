"""Reads typed values from TOML tables, and refuses any key that nothing has read."""

from __future__ import annotations

import tomllib
from collections.abc import Callable, Collection, Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar, overload

from edge_agent.errors import InputError

T = TypeVar("T")

_MAX_FILE_BYTES = 4 * 2**20
_KINDS = {
    str: "text in quotes",
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    dict: "a table",
}


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
        if len(data) > _MAX_FILE_BYTES:
            raise InputError(f"it is larger than {_MAX_FILE_BYTES // 2**20} MB")
        utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(data.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read the config {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"cannot read the config {path}: save it as UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"cannot read the config {path}: {error}") from None


class ConfigTable:
    """`where` starts each message. Paths are taken from `folder`."""

    def __init__(self, content: dict[str, Any], where: str, folder: Path, name: str = "") -> None:
        self._content = content
        self._where = where
        self._name = name
        self._asked: list[str] = []
        self.folder = folder

    def __contains__(self, key: str) -> bool:
        return key in self._content

    def __iter__(self) -> Iterator[str]:
        return iter(self._content)

    def holds(self, key: str, kind: type) -> bool:
        return type(self._content.get(key)) is kind

    def error(self, problem: str) -> InputError:
        return InputError(f"{self._where}{f'[{self._name}] ' if self._name else ''}{problem}")

    def refuse_unread(self) -> None:
        for key in self._content:
            if key not in self._asked:
                (nearest,) = get_close_matches(key.lower(), self._asked, n=1, cutoff=0)
                raise self.error(f"there is no key {key!r}: did you mean {nearest!r}?")

    def table(self, key: str) -> ConfigTable:
        name = f"{self._name}.{key}" if self._name else key
        return ConfigTable(self._get(key, dict) or {}, self._where, self.folder, name)

    def tables(self, key: str) -> list[ConfigTable]:
        """Those of `[[KEY]]`."""
        return [
            ConfigTable(one, self._where, self.folder, f"[{key}]") for one in self.items(key, dict)
        ]

    def over(self, shared: ConfigTable, without: Collection[str]) -> ConfigTable:
        """This table, and those keys of another that it lacks."""
        content = {key: value for key, value in shared._content.items() if key not in without}
        return ConfigTable(content | self._content, self._where, self.folder, self._name)

    def switch(self, key: str) -> bool:
        return bool(self._get(key, bool))

    def whole(self, key: str, default: int, low: int, high: int) -> int:
        value = self._get(key, int)
        if value is not None and not low <= value <= high:
            raise self.error(f"{key} must be from {low} to {high}")
        return default if value is None else value

    def number(self, key: str, low: float, high: float) -> float:
        """Of a key that it holds."""
        if not low <= (value := float(self._get(key, float))) <= high:
            raise self.error(f"{key} must be from {low:g} to {high:g}")
        return value

    def optional_number(self, key: str, low: float, high: float) -> float | None:
        return None if self._get(key, float) is None else self.number(key, low, high)

    @overload
    def text(self, key: str) -> str | None: ...
    @overload
    def text(self, key: str, convert: Callable[[str], T]) -> T | None: ...
    def text(self, key: str, convert: Callable[[str], Any] = str) -> Any:
        value = self._get(key, str)
        if value is None:
            return None
        if not value or "\0" in value:
            raise self.error(f"{key} is empty, or holds a zero byte")
        try:
            return convert(value)
        except InputError as error:
            raise self.error(f"{key}: {error}") from None

    def path(self, key: str) -> Path | None:
        return self.text(key, lambda text: self.folder / text)

    def choice(self, key: str, choices: tuple[str, ...]) -> str:
        """The first choice is the default."""
        value = self.text(key) or choices[0]
        if value not in choices:
            raise self.error(f"{key} must be one of {', '.join(map(repr, choices))}")
        return value

    def items(self, key: str, kind: type[T]) -> list[T]:
        """A list, or a single value that stands for a list of one."""
        self._asked.append(key)
        value = self._content.get(key, [])
        items = value if isinstance(value, list) else [value]
        return [self._typed(key, item, kind) for item in items]

    def _get(self, key: str, kind: type) -> Any:
        self._asked.append(key)
        return self._typed(key, self._content[key], kind) if key in self._content else None

    def _typed(self, key: str, value: Any, kind: type) -> Any:
        if kind is float and type(value) is int and abs(value) < 2**63:
            return float(value)
        if type(value) is not kind:
            raise self.error(f"{key} must be {_KINDS[kind]}")
        return value
