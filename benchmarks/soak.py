"""Kills the agent and restarts its broker, and checks that no event is lost or made up.

python -m benchmarks.soak [--kills 100] [--broker-restarts 20] [--seed 0] [--detector auto]
"""

import argparse
import sys
import tempfile
from pathlib import Path

from tests.support.soak import soak


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--broker-restarts", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--detector", default="auto")
    args = parser.parse_args()
    if args.broker_restarts > args.kills:
        parser.error("there can be at most one broker restart for each kill")
    with tempfile.TemporaryDirectory() as folder:
        outcome = soak(Path(folder), args.kills, args.broker_restarts, args.seed, args.detector)
    print(f"{args.kills} kills and {args.broker_restarts} broker restarts")
    for name, value in vars(outcome).items():
        print(f"{name:12} {value}")
    sound = not (outcome.lost or outcome.differing or outcome.unexplained)
    return 0 if sound and outcome.received == 2 * outcome.steps else 1


if __name__ == "__main__":
    sys.exit(main())
