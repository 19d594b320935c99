"""Writes new files that may hold secrets, and never over an existing one."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from edge_agent.errors import InputError


def check_free(paths: Iterable[Path]) -> None:
    """So that nobody waits for the listening, only to be refused."""
    for path in paths:
        if os.path.lexists(path):
            raise InputError(_exists(path))
        folder = next(one for one in path.absolute().parents if os.path.lexists(one))
        if not folder.is_dir():
            raise InputError(f"cannot write {path}: {folder} is not a folder")
        if not os.access(folder, os.W_OK):
            raise InputError(f"cannot write {path}: use sudo, or name another file with -o")


@contextmanager
def created(texts: Mapping[Path, str], group: int | None) -> Iterator[None]:
    """Only their owner and `group` may read them. If anything fails, all are removed again."""
    made = []
    try:
        for path, text in texts.items():
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
                made.append(path)
                with os.fdopen(descriptor, "w", encoding="utf-8") as file:
                    if group is not None:
                        os.fchown(descriptor, -1, group)
                        os.fchmod(descriptor, 0o640)
                    file.write(text)
                    file.flush()
                    os.fsync(descriptor)
            except FileExistsError:
                raise InputError(_exists(path)) from None
            except OSError as error:
                raise InputError(f"cannot write {path}: {error.strerror}") from None
        yield
    except BaseException:
        for path in made:
            path.unlink()
        raise


def _exists(path: Path) -> str:
    return f"{path} exists, and init overwrites nothing: move it away, or name another file with -o"
