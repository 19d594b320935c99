"""The thread that fits and refits. One at a time, so many refits need the memory of one.

A job returns its result and assigns nothing. The main loop adopts the result from the inbox.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import NamedTuple

from edge_agent.gateway.inbox import Inbox

Job = Callable[[], object]


class JobDone(NamedTuple):
    result: object
    error: Exception | None


class Worker:
    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox
        self._jobs: SimpleQueue[Job] = SimpleQueue()
        threading.Thread(target=self._run, name="refit", daemon=True).start()

    def submit(self, job: Job) -> None:
        self._jobs.put(job)

    def _run(self) -> None:
        while True:
            self._inbox.post(run_job(self._jobs.get()))


def run_job(job: Job) -> JobDone:
    try:
        return JobDone(job(), None)
    except Exception as error:
        return JobDone(None, error)
