"""Output that nobody reads holds nothing up."""

import fcntl
import os
import subprocess
from contextlib import contextmanager

import pytest

from tests.support import pump
from tests.support.processes import PATIENCE_S, events_in, module

VALUES = pump.readings((300, 0), (300, 1))


@contextmanager
def unread(*flags, streams):
    """An agent whose pipe for these streams is full already. Gives it and the pipe's other end."""
    reader, writer = os.pipe()
    os.write(writer, b"\n" * fcntl.fcntl(writer, fcntl.F_GETPIPE_SZ))
    pipes = {"stderr": subprocess.DEVNULL, **dict.fromkeys(streams, writer)}
    agent = subprocess.Popen(module("edge_agent", "run", *flags), stdin=subprocess.PIPE, **pipes)
    os.close(writer)
    with agent, os.fdopen(reader) as pipe:
        try:
            agent.stdin.write(b"\n".join([*pump.lines(VALUES), b""]))
            agent.stdin.flush()
            yield agent, pipe
        finally:
            agent.kill()


@pytest.mark.skipif(not hasattr(fcntl, "F_GETPIPE_SZ"), reason="needs Linux")
class TestAFullPipe:
    def test_alerts_still_reach_the_broker_and_sigterm_still_works(self, broker, bundle_file):
        client, flags = (
            broker.client(),
            ("--stdin", "--bundle", bundle_file, "--broker", broker.url),
        )
        with unread(*flags, streams=("stdout", "stderr")) as (agent, _):
            assert pump.gist(client.wait_for_events(2)) == pump.expected(VALUES)
            agent.terminate()
            assert agent.wait(PATIENCE_S) == 0
        client.wait_for_status("offline")

    def test_with_no_broker_the_events_wait_for_the_reader(self, bundle_file):
        with unread("--stdin", "--bundle", bundle_file, streams=("stdout",)) as (agent, pipe):
            agent.stdin.close()
            with pytest.raises(subprocess.TimeoutExpired):
                agent.wait(1.5)
            assert pump.gist(events_in(pipe.read().strip())) == pump.expected(VALUES)
            assert agent.wait(PATIENCE_S) == 0
