"""What the commands' flags have in common."""

import argparse
import math
import re
from collections.abc import Iterable, Mapping

from edge_agent.errors import InputError

KINDS = ("level", "total", "angle")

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


def add_channel_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--context",
        action="append",
        metavar="A,B",
        help="channels that explain others and never alarm themselves, such as the weather",
    )
    parser.add_argument(
        "--min-change",
        action="append",
        metavar="CHANNEL=SIZE",
        help="the smallest change that matters, such as temperature=0.5; may be repeated",
    )


def parse_context(texts: Iterable[str] | None) -> tuple[str, ...]:
    names = (name.strip() for text in texts or () for name in text.split(","))
    return tuple(dict.fromkeys(filter(None, names)))


def parse_min_change(texts: Iterable[str] | None) -> dict[str, float]:
    """The last `=` ends the name, which may hold any sign."""
    sizes = {}
    for text in texts or ():
        name, _, number = (part.strip() for part in text.rpartition("="))
        try:
            size = float(number)
        except ValueError:
            size = math.nan
        if not name or not 0 <= size < math.inf:
            raise InputError(
                "--min-change takes a channel and a size of 0 or more, such as "
                f"'temperature=0.5', not {text!r:.80}"
            )
        sizes[name] = size
    return sizes


def parse_kinds(given: Mapping[str, object] | Iterable[str]) -> tuple[tuple[str, str], ...]:
    """From a table of fields and kinds, or from texts such as `energy=total`."""
    texts = [given] if isinstance(given, str) else given
    pairs = given.items() if isinstance(given, Mapping) else (t.rpartition("=")[::2] for t in texts)
    kinds = {str(name).strip(): str(kind).strip() for name, kind in pairs}
    for name, kind in kinds.items():
        if not name or kind not in KINDS:
            raise InputError(
                f"a field's kind is one of {', '.join(KINDS)}, as in 'energy=total', "
                f"and not {f'{name}={kind}'.lstrip('=')!r:.80}"
            )
    return tuple(kinds.items())
