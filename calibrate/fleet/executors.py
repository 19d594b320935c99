"""Where jobs run: on this machine's cores, or on a Dask cluster. Both are an `Executor`."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import NamedTuple

from calibrate.output import warn
from edge_agent.errors import InputError

_CONNECT_WITHIN_S = 10
_AHEAD_ON_A_CLUSTER = 1024


class Workers(NamedTuple):
    """`ahead` is how many jobs to hand over at a time, so that no worker waits."""

    open: Callable[[], AbstractContextManager[Executor]]
    ahead: int


def workers_for(jobs: int | None, cluster: str | None) -> Workers:
    if cluster is not None:
        return Workers(partial(_cluster, cluster), _AHEAD_ON_A_CLUSTER)
    if jobs is not None and not 1 <= jobs <= 1024:
        raise InputError("--jobs takes a number from 1 to 1024, such as that of your cores")
    return Workers(partial(_processes, jobs or 1), 2 * (jobs or 1))


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    count = min(count, 61) if os.name == "nt" else count  # Windows waits on no more.
    others = set(multiprocessing.active_children())
    # A fork would copy locks that other threads hold, and Windows has none.
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _serve_parent)
    try:
        yield pool
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()  # Nobody is left to take its result.
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _serve_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and ends when that does, however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
        from distributed.client import ClosedClientError
    except ImportError:
        raise InputError("--cluster needs an extra: pip install '.[cluster]'") from None
    # It would log a traceback for a lost scheduler. We say the same in one line.
    logging.getLogger("distributed.client").addFilter(lambda record: not record.exc_info)
    try:
        client = Client(address, timeout=_CONNECT_WITHIN_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot use the Dask scheduler at {address}: {error}") from error
    with client:
        if not client.nthreads():
            warn(f"the scheduler at {address} has no worker yet: waiting for one")
        try:
            yield client.get_executor(pure=False)
        except (CancelledError, ClosedClientError):
            raise InputError(
                f"the Dask scheduler at {address} has gone, or has cancelled the work. "
                "The finished bundles are kept: run the same command again for the rest"
            ) from None
