"""What the commands write: files, whole or not at all, and text for a terminal."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from tqdm import tqdm

from calibrate.reading.options import Progress
from edge_agent.errors import InputError
from edge_agent.parsing.text import printable as printable


def write_whole(path: Path, content: bytes) -> None:
    """A failure at any point leaves the file that was there."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".edge-calibrate-{os.getpid()}.tmp"
    try:
        if path.exists() and not path.is_file():  # A pipe or device must not be replaced.
            path.write_bytes(content)
            return
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def check_targets(targets: Sequence[str | None], sources: Sequence[str]) -> None:
    """Refuse, before any long work, to write nowhere or over another file of the command."""
    taken = [os.path.realpath(source) for source in sources]
    for target in filter(None, targets):
        if os.path.realpath(target) in taken:
            raise InputError(f"cannot write {target}: this command already uses that file")
        if Path(target).is_dir():
            raise InputError(f"cannot write {target}: it is a folder")
        if not Path(target).parent.is_dir():
            raise InputError(f"cannot write {target}: there is no folder {Path(target).parent}")
        taken.append(os.path.realpath(target))


def warn(message: str) -> None:
    tqdm.write(f"warning: {printable(message)}", file=sys.stderr)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """A row's last cell may be of any length."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [
        max((len(row[at]) for row in cells if at < len(row) - 1), default=0)
        for at in range(max(map(len, cells)))
    ]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """Shown on a terminal only, once the work has taken a second."""
    look = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(desc=label, total=1000, delay=1, leave=False, disable=None, bar_format=look) as bar:
        yield lambda share: bar.update(max(min(int(1000 * share), 1000) - bar.n, 0))
