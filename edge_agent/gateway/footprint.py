"""Keeps OpenSSL and an HTTP client out of memory until they are needed: 6 MB of a small board's."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any


def use_builtin_hashes() -> None:
    """Make `hashlib` fall back on Python's own code, where it has been built with that."""
    has_sha256 = find_spec("_sha2") or (find_spec("_sha256") and find_spec("_sha512"))
    if has_sha256 and all(map(find_spec, ("_md5", "_sha1", "_sha3", "_blake2"))):
        sys.modules.setdefault("_hashlib", None)  # type: ignore[arg-type]


class _Deferred(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(import_module(self.__name__), name)


@contextmanager
def deferred(*names: str) -> Iterator[None]:
    """Code that imports these modules in here gets stand-ins, which load them at first use."""
    stand_ins = {name: _Deferred(name) for name in names if name not in sys.modules}
    for name, stand_in in stand_ins.items():
        package, _, attribute = name.rpartition(".")
        if package:
            setattr(import_module(package), attribute, stand_in)
        sys.modules[name] = stand_in
    try:
        yield
    finally:
        for name, stand_in in stand_ins.items():
            if sys.modules.get(name) is stand_in:
                del sys.modules[name]
