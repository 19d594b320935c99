"""A thread for what would hold the main loop up. It takes one job at a time.

A job returns its result and assigns nothing. The main loop adopts the result from the inbox.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, NamedTuple

from edge_agent.gateway.inbox import Inbox

Job = Callable[[], object]
Adopt = Callable[[Any, Exception | None], None]


class Outcome(NamedTuple):
    result: object
    error: Exception | None


class JobDone(NamedTuple):
    worker: Worker
    outcome: Outcome


class Worker:
    def __init__(self, inbox: Inbox, name: str) -> None:
        self._inbox = inbox
        self._jobs: SimpleQueue[Job] = SimpleQueue()
        self._adopt: Adopt | None = None
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    @property
    def is_busy(self) -> bool:
        return self._adopt is not None

    def submit(self, job: Job, adopt: Adopt) -> None:
        """`adopt` gets what the job returned and what it raised, on the main loop."""
        assert not self.is_busy
        self._adopt = adopt
        self._jobs.put(job)
        if self._thread.ident is None:
            self._thread.start()

    def finish(self, outcome: Outcome) -> None:
        adopt, self._adopt = self._adopt, None
        assert adopt is not None
        adopt(*outcome)

    def _run(self) -> None:
        while True:
            self._inbox.post(JobDone(self, run_job(self._jobs.get())))


def run_job(job: Job) -> Outcome:
    try:
        return Outcome(job(), None)
    except Exception as error:
        return Outcome(None, error)
