"""Fits many recordings into one folder, with a summary and a starter config."""

import sys
from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from pathlib import Path

from tqdm import tqdm

from calibrate.fleet.executors import Workers
from calibrate.fleet.folders import starter_config
from calibrate.fleet.jobs import Failed, File, Fitted, Job, digest_of
from calibrate.fleet.journal import FittedEntry, Journal
from calibrate.fleet.running import outcomes
from calibrate.output import aligned, printable, warn, write_whole
from calibrate.products import Recipe
from calibrate.reading.options import Warn
from calibrate.reading.recording import Recording
from edge_agent.errors import InputError

Source = Path | Callable[[Warn], Recording]  # A file, or what gives one device's part of a file.


def fit_all(
    sources: Mapping[str, Source],
    recipe: Recipe,
    folder: Path,
    reports: Path | None,
    workers: Workers,
) -> bool:
    """Says whether every one was fitted."""
    for one in filter(None, (folder, reports)):
        try:
            one.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {one}: {error.strerror}") from error
    journal = Journal(folder, reports)
    with tqdm(
        desc="fitting", total=len(sources), unit="", delay=1, leave=False, disable=None
    ) as bar:
        batch = _Batch(journal, bar.update)
        jobs = batch.jobs_for(sources, recipe)
        if first := next(jobs, None):  # With nothing to do, no worker is started.
            for job, outcome in outcomes(chain([first], jobs), workers):
                batch.take(job, outcome)
    journal.compact()
    results = {stream: batch.results[stream] for stream in sources}
    fitted = [stream for stream, result in results.items() if isinstance(result, FittedEntry)]
    _summarise(results, len(fitted), folder)
    if batch.unchanged:
        print(f"{batch.unchanged} of them were fitted before, and have not changed.")
    if fitted:
        _write_starter(folder / "agent.toml", starter_config(fitted).encode())
    return len(fitted) == len(sources)


class _Batch:
    def __init__(self, journal: Journal, count_one: Callable[[], object]) -> None:
        self.results: dict[str, FittedEntry | Failed] = {}
        self.unchanged = 0
        self._journal, self._count_one = journal, count_one

    def jobs_for(self, sources: Mapping[str, Source], recipe: Recipe) -> Iterator[Job]:
        for stream, source in sources.items():
            advice: list[str] = []
            try:
                part = (
                    File(source.absolute(), str(source))
                    if isinstance(source, Path)
                    else source(advice.append)
                )
                job = Job(stream, part, digest_of(part), recipe, tuple(advice))
            except InputError as error:
                self._note(stream, Failed(str(error), advice))
                continue
            if entry := self._journal.done(job):
                self.unchanged += 1
                self._note(stream, entry)
            else:
                yield job

    def take(self, job: Job, outcome: Fitted | Failed) -> None:
        try:
            result = outcome if isinstance(outcome, Failed) else self._journal.write(job, outcome)
        except InputError as error:
            result = Failed(str(error), outcome.advice)
        self._note(job.stream, result)

    def _note(self, stream: str, result: FittedEntry | Failed) -> None:
        self.results[stream] = result
        for message in result.advice:
            warn(message)
        if isinstance(result, Failed):
            tqdm.write(f"edge-calibrate: {printable(result.cause)}", file=sys.stderr)
        self._count_one()


def _summarise(results: Mapping[str, FittedEntry | Failed], fitted: int, folder: Path) -> None:
    rows, notes = [["stream", "readings", "channels", "warnings", "false alarms"]], []
    for stream, result in results.items():
        if isinstance(result, Failed):
            rows.append([stream, f"failed: {result.cause}"])
        else:
            rows.append([stream, *result.cells])
            notes += list(map(printable, result.advice))
    summary = f"{aligned(rows)}\n\n{fitted} of {len(results)} recordings were fitted."
    print(summary)
    text = "\n".join(["```", summary, "", *notes, "```", ""])
    write_whole(folder / "summary.md", text.encode(errors="replace"))


def _write_starter(path: Path, content: bytes) -> None:
    if path.is_file() and path.read_bytes() != content:
        warn(f"{path} was left as it is. The new start is in {path}.new")
        path = path.with_name(f"{path.name}.new")
    write_whole(path, content)
