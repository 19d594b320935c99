"""Runs jobs on any `Executor`, so that a worker that dies costs at most its own job."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from itertools import islice

from calibrate.fleet.executors import Workers
from calibrate.fleet.jobs import Failed, Fitted, Job, run

Outcome = tuple[Job, Fitted | Failed]


def outcomes(jobs: Iterable[Job], workers: Workers) -> Iterator[Outcome]:
    """In the order in which they end. A pool of processes breaks whole when one of them dies.

    All that it held is then run again one at a time, which shows whether a job was the cause.
    """
    waiting = iter(jobs)
    suspects: deque[Job] = deque()
    while True:
        with workers.open() as executor:
            alone: list[Job] = []
            while suspects and not alone:
                yield from _until_broken(executor, iter([suspects.popleft()]), 1, alone)
            for job in alone:
                yield job, Failed(f"{job.stream}: its worker died twice: is memory short?", [])
            if not alone:
                yield from _until_broken(executor, waiting, workers.ahead, suspects)
                if not suspects:
                    return


def _until_broken(
    executor: Executor, jobs: Iterator[Job], ahead: int, lost: list[Job] | deque[Job]
) -> Iterator[Outcome]:
    running: dict[Future[Fitted | Failed], Job] = {}
    while True:
        for job in islice(jobs, 0 if lost else ahead - len(running)):
            try:
                running[executor.submit(run, job)] = job
            except BrokenExecutor:
                lost.append(job)
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            job = running.pop(future)
            try:
                yield job, future.result()
            except BrokenExecutor:
                lost.append(job)
            except CancelledError:  # The executor has ended, through no fault of this job.
                raise
            except Exception as error:  # Such as Dask's, for a job that kills worker after worker.
                yield job, Failed(f"{job.stream}: {type(error).__name__}: {error}", [])
