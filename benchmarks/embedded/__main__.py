"""Prints the tables of docs/c.md: python -m benchmarks.embedded [TABLE ...]"""

import argparse
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks.embedded import agreement, boards, cost, quality, rounding, waveform
from benchmarks.tables import print_table
from tests.support.exported import Compiler

TABLES = {
    "agreement": agreement.table,
    "skab": quality.skab_table,
    "budget": quality.budget_table,
    "field": quality.field_table,
    "explanations": quality.explanation_table,
    "rounding": rounding.table,
    "cost": lambda compiler: cost.table(),
    "waveform": lambda compiler: waveform.table(),
    "boards": lambda compiler: boards.table(),
}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.embedded", description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(TABLES))
    names = parser.parse_args().tables or TABLES
    if unknown := set(names) - set(TABLES):
        parser.error(f"there is no table {unknown.pop()!r}")
    compiler = Compiler("-O3")
    for name in names:
        print_table(name, TABLES[name](compiler))


if __name__ == "__main__":
    main()
