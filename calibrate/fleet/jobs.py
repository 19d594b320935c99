"""One recording's fit, as a job for a worker. A worker writes nothing: it returns bytes."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from calibrate.description import budget_of
from calibrate.products import Advice, Recipe, produce
from calibrate.reading.recording import Recording, read_recording
from edge_agent import __version__
from edge_agent.errors import InputError
from edge_agent.formats.migrations import BUNDLE

_RELEASE = f"{__version__} (bundle format {BUNDLE.version})"


class File(NamedTuple):
    """`shown` is the path as the user gave it. A worker may have another working folder."""

    path: Path
    shown: str


@dataclass(frozen=True)
class Job:
    """`advice` comes from reading a recording that is sent along. `digest` is of the source."""

    stream: str
    source: File | Recording
    digest: str
    recipe: Recipe
    advice: tuple[str, ...] = ()
    release: str = _RELEASE

    @property
    def fingerprint(self) -> str:
        """Jobs with the same one give the same bundle."""
        return hashlib.sha256(repr((self.digest, self.recipe, self.release)).encode()).hexdigest()


class Fitted(NamedTuple):
    """`cells` are its row of the summary."""

    bundle: bytes
    page: bytes | None
    cells: list[str]
    advice: list[str]


class Failed(NamedTuple):
    cause: str
    advice: list[str]


def digest_of(source: File | Recording) -> str:
    if isinstance(source, Recording):
        facts = repr(replace(source, values=None, rows=None, times=None)).encode()  # type: ignore[arg-type]
        arrays = (one.tobytes() for one in (source.values, source.rows, source.stamps))
        return hashlib.sha256(b"".join([facts, *arrays])).hexdigest()
    try:
        with source.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot read {source.path}: {error.strerror}") from error


def run(job: Job) -> Fitted | Failed:
    advice = Advice()
    advice += job.advice
    try:
        if job.release != _RELEASE:
            raise InputError(f"the worker has release {_RELEASE}, and the laptop {job.release}")
        whole = _read(job, job.source, advice) if isinstance(job.source, File) else job.source
        bundle, page = produce(whole, job.recipe, f"{job.stream}.bundle", advice)
    except InputError as error:
        return Failed(str(error), list(advice))
    except MemoryError:
        return Failed(f"there is not enough memory to fit {job.stream}", list(advice))
    counts = (bundle.origin.rows, len(bundle.channels), len(advice))
    return Fitted(bundle.to_bytes(), page, [*map(str, counts), budget_of(bundle)], list(advice))


def _read(job: Job, file: File, advice: Advice) -> Recording:
    def as_shown(text: str) -> str:
        return text.replace(str(file.path), file.shown)

    try:
        digest = digest_of(file)
    except InputError as error:
        raise InputError(f"a worker {error}. It needs the recordings at the same path") from error
    if digest != job.digest:
        raise InputError(f"{file.shown} is still being written, or a worker has another copy of it")
    try:
        whole = read_recording(
            file.path, job.recipe.options, lambda text: advice.add(as_shown(text))
        )
    except InputError as error:
        raise InputError(as_shown(str(error))) from error
    return replace(whole, name=file.shown)
