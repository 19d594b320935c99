"""Coverage-guided fuzzing of what reads outside bytes. Needs `pip install atheris`.

    python -m benchmarks.fuzz payloads | bundle | state [--seconds 600]

An exception, an input that takes over 10 s, or 64 MB more address space ends the run with a
failure. The input is then saved in the current folder, and `--replay FILE` runs it again.
"""

import argparse
import os
import resource
import sys
import tempfile
from pathlib import Path

_HEADROOM_BYTES = 64 * 2**20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=("payloads", "bundle", "state"))
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--replay", metavar="FILE")
    args = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

    import atheris

    with atheris.instrument_imports(include=["edge_agent"]):
        from edge_agent.detectors import DETECTORS
        from tests.support import fuzzing

        for detector in () if args.target == "payloads" else DETECTORS:
            fuzzing.sound_files(detector)
    target, seeds = {
        "payloads": (fuzzing.decode_payloads, fuzzing.PAYLOADS),
        "bundle": (fuzzing.load_bundle, [bytes([at]) * 7 for at in range(len(DETECTORS))]),
        "state": (fuzzing.load_state, [bytes([at]) * 7 for at in range(len(DETECTORS))]),
    }[args.target]
    if args.replay:
        return target(Path(args.replay).read_bytes())

    def within_memory(data: bytes) -> None:
        # For each input anew, as the instrumented process grows by itself.
        pages = int(Path("/proc/self/statm").read_text().split()[0])
        limit = pages * resource.getpagesize() + _HEADROOM_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (limit, resource.RLIM_INFINITY))
        target(data)

    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds):
            Path(corpus, str(number)).write_bytes(seed)
        options = [f"-max_total_time={args.seconds}", "-timeout=10", "-print_final_stats=1"]
        options.append(f"-max_len={2048 if args.target == 'payloads' else 256}")
        atheris.Setup([sys.argv[0], *options, "-rss_limit_mb=0", corpus], within_memory)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
