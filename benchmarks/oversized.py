"""What it costs to refuse a file that is past the limits: python -m benchmarks.oversized

It fails unless each is refused within 10 s of processor time and 500 MB, with the limit named.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.tables import print_table
from tests.support import oversized

GB = 2**30
MOST_S, MOST_MB = 10, 500
FILES = {
    "xlsx, a row numbered 2,000,000,000": (oversized.far_row, 2 * 10**9),
    "xlsx, a cell of 1 GB": (oversized.long_cell, GB),
    "xlsx, a cell of 900 MB": (oversized.long_cell, 900 * 2**20),
    "xlsx, a shared text of 900 MB": (oversized.long_shared_text, 900 * 2**20),
    "gzip, 3 GB of blank lines": (oversized.packed(b"\n"), 3 * GB),
    "gzip, 3 GB of rows": (oversized.packed(b"21.5,1003.25\n"), 3 * GB),
    "gzip, 3 GB of long text cells": (oversized.packed(b"1," + b"x" * 200_000 + b"\n"), 3 * GB),
    "gzip, 131,000 columns": (oversized.columns, 131_000),
    "Parquet, 300 million rows": (oversized.parquet_rows, 3 * 10**8),
    "Parquet, 3 GB of one repeated text": (oversized.parquet_text, 3 * GB),
    "Parquet, a cell of 300 MB": (oversized.parquet_cell, 300 * 2**20),
}


def refuse(path):
    """Its message, its seconds of processor time, and its peak of memory in MB."""
    command = [sys.executable, "-m", "calibrate", "fit", path, "-o", path.with_name("bundle")]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        message = process.stderr.read().strip().rpartition(f"{path}: ")[2]
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    return (
        message * (process.returncode == 2),
        usage.ru_utime + usage.ru_stime,
        usage.ru_maxrss / 1024,
    )


def main():
    rows, has_failed = [("file", "KB", "processor seconds", "peak MB", "message")], False
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "recording")
        for name, (write, size) in FILES.items():
            # In a process of its own, since a child's peak memory starts from its parent's.
            writer = multiprocessing.get_context("fork").Process(target=write, args=(path, size))
            writer.start()
            writer.join()
            message, busy_s, megabytes = refuse(path)
            has_failed |= "limit" not in message or busy_s > MOST_S or megabytes > MOST_MB
            size_kb = f"{path.stat().st_size // 1024:,}"
            rows.append((name, size_kb, f"{busy_s:.1f}", f"{megabytes:.0f}", message))
    print_table("Files past the limits", rows)
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
