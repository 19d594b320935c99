"""What the commands' flags have in common."""

import re

_MAY_BE_NEGATIVE = ("--missing", "--rows", "--timezone")


def join_negatives(argv: list[str]) -> list[str]:
    """argparse would take the value in `--missing -200,-127` or `--timezone -07:00` for a flag."""
    joined: list[str] = []
    for word in argv:
        if joined and joined[-1] in _MAY_BE_NEGATIVE and re.match(r"-[\d.]", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined
