"""The thread that fits and refits. One at a time, so many refits need the memory of one."""

from __future__ import annotations

import threading
from queue import SimpleQueue
from typing import NamedTuple

from edge_agent.gateway.inbox import Inbox
from edge_agent.gateway.runtime.stream import Job, Stream
from edge_agent.monitor.events import Event


class JobDone(NamedTuple):
    stream: Stream
    events: list[Event]
    error: Exception | None


class Worker:
    def __init__(self, inbox: Inbox) -> None:
        self.stream: Stream | None = None  # The one that is busy.
        self._inbox = inbox
        self._jobs: SimpleQueue[tuple[Stream, Job]] = SimpleQueue()
        threading.Thread(target=self._run, name="refit", daemon=True).start()

    def begin(self, stream: Stream) -> None:
        self.stream = stream
        self._jobs.put((stream, stream.begin_job()))

    def _run(self) -> None:
        while True:
            self._inbox.post(_do(*self._jobs.get()))


def _do(stream: Stream, job: Job) -> JobDone:
    try:
        return JobDone(stream, job(), None)
    except Exception as error:
        return JobDone(stream, [], error)
