"""Runs a large refit in a process of its own.

The memory that it needs then goes back to the system when it ends, and if there is too little, the
kernel ends the refit and not the agent.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from edge_agent.errors import InputError
from edge_agent.formats.bundle import Bundle
from edge_agent.gateway.runtime.refits.job import RefitJob, gather
from edge_agent.gateway.storage.shelves import Segment, Shelf

_MOST_VALUES_IN_THE_AGENT = 2**14  # Such a fit takes less than starting Python does.
_LONGEST_S = 1800


class RefitOutcome(NamedTuple):
    result: Bundle | InputError
    damaged: set[Segment]


def carry_out(
    job: RefitJob, shelf: Shelf, segments: Sequence[Segment], channels: int
) -> RefitOutcome:
    packed, values, damaged = gather(job, shelf, segments, channels)
    is_small = values <= _MOST_VALUES_IN_THE_AGENT
    result = job.fit(packed) if is_small else _fit_apart(job, packed)
    return RefitOutcome(Bundle.from_bytes(result) if isinstance(result, bytes) else result, damaged)


def _fit_apart(job: RefitJob, packed: list[bytes]) -> bytes | InputError:
    ended = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=pickle.dumps((job, packed)),
        capture_output=True,
        timeout=_LONGEST_S,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},  # It must be this same code.
        start_new_session=True,  # Ctrl-C is for the agent.
    )
    if ended.returncode:
        cause = ended.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise RuntimeError(f"its process ended with status {ended.returncode}: {cause[:200]}")
    return pickle.loads(ended.stdout)


def _main() -> None:
    with contextlib.suppress(OSError):  # A sandbox may forbid either, and the fit works without.
        Path("/proc/self/oom_score_adj").write_text("1000")
        os.nice(5)
    job, packed = pickle.load(sys.stdin.buffer)
    pickle.dump(job.fit(packed), sys.stdout.buffer)


if __name__ == "__main__":
    _main()
