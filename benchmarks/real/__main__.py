"""Prints the tables on real and realistic signals: python -m benchmarks.real [TABLE ...]"""

import argparse
import os
from importlib.util import find_spec

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks.real import contest, drivers, field, labelled, recordings, rules, synthetic
from benchmarks.tables import print_table
from edge_agent.detectors import DETECTORS

TABLES = {
    "labelled": lambda args: labelled.labelled_table(),
    "skab": lambda args: recordings.skab_table(args.detectors),
    "office": lambda args: recordings.office_table(args.detectors),
    "budget": lambda args: synthetic.budget_table(args.seeds),
    "delays": lambda args: synthetic.delay_table(5 * args.seeds),
    "explanations": lambda args: synthetic.explanation_table(5 * args.seeds),
    "drivers": lambda args: drivers.drivers_table(args.seeds),
    "dependent": lambda args: synthetic.dependent_table(args.detectors, args.seeds),
    "false-alerts": lambda args: contest.false_alert_table(args.pump_seed),
    "faults": lambda args: contest.fault_table(args.pump_seed),
    "rules": lambda args: rules.rules_table(),
}
AGAINST_RIVALS = ("false-alerts", "faults")


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.real", description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(TABLES))
    parser.add_argument("--detectors", type=lambda text: text.split(","), default=list(DETECTORS))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--pump-seed", type=int, default=0, help="draws the simulated pumps")
    args = parser.parse_args()
    if args.pump_seed < 0:
        parser.error("--pump-seed cannot be negative")
    for name in args.tables or TABLES:
        if name not in TABLES:
            parser.error(f"there is no table {name!r}")
        if name in ("skab", "office") and not recordings.DATA.is_dir():
            parser.error(f"the recordings are not in {recordings.DATA}")
        if name in ("labelled", "rules") and not labelled.LABELLED.is_dir():
            parser.error(f"the recordings are not in {labelled.LABELLED}")
        if name in (*AGAINST_RIVALS, "rules") and not field.FIELD.is_dir():
            parser.error(f"the recordings are not in {field.FIELD}")
        if name in AGAINST_RIVALS and not find_spec("river"):
            parser.error(f"the table {name!r} needs river: pip install -e '.[dev]'")
    for name in args.tables or TABLES:
        print_table(name, TABLES[name](args))


if __name__ == "__main__":
    main()
