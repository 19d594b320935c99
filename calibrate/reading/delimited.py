"""Cuts lines into cells at commas, semicolons, tabs, bars or spaces."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise

from calibrate.reading.header import ColumnMismatch, Row, find_header, is_datum
from calibrate.reading.options import Options, Warn
from calibrate.reading.text import Line
from edge_agent.errors import InputError
from edge_agent.parsing.forms.rows import DECIMAL_COMMA_BETWEEN, SPACES, find_delimiter, split_row
from edge_agent.parsing.names import suggests_time

_TWO_VALUES = re.compile(r"[;\t,|]|\d +[-+]?\d")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t] *+)"(?:[^"]|"")*+$')
_MOST_LINES_IN_A_CELL = 20
_JUDGED_LINES = 20
_JUDGED_CELLS = 512


def split(text: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return split_row(text.lstrip("#"), SPACES) or [""]
    return split_row(text.removesuffix("\n"), delimiter)


def choose_delimiter(sample: Sequence[Line], options: Options, warn: Warn) -> str:
    texts = [text for _, text in sample if not text.startswith("#")][-_JUDGED_LINES:]
    # The agent's rule proposes one for each line, and the rows show which of those parts them.
    proposed = dict.fromkeys(find_delimiter(text.strip(" \n")) for _, text in reversed(sample))
    scores = {one: sum(_score(split(text, one)) for text in texts) for one in proposed}
    for one in scores.keys() & {";", "\t"}:
        if scores[one] > 0 and 2 * sum(one in text for text in texts) > len(texts):
            scores.pop(SPACES, None)  # Its spaces are then inside cells, as in "4 Feb 2015".
    best = max(scores, key=lambda one: (scores[one], one in DECIMAL_COMMA_BETWEEN))
    later = texts[len(texts) // 2 :]
    if best == "," and all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", text) for text in later):
        if options.decimal == "," or not all("," in text for text in later[:-1]):
            return ";"
        try:
            if find_header([(number, split(text, best)) for number, text in sample]).names is None:
                warn("a line like 21,5 was read as two columns. If it is one, give --decimal ,")
        except ColumnMismatch:
            return ";"  # One name above lines like 21,5.
    return best


def _score(cells: Sequence[str]) -> int:
    judged = cells[:_JUDGED_CELLS]
    return sum(1 if is_datum(cell) else -bool(_TWO_VALUES.search(cell)) for cell in judged)


def rows_of(lines: Iterable[Line], delimiter: str) -> Iterator[Row]:
    """Blank lines and Excel's sep= line are dropped. A quoted cell may hold line ends."""
    rest, ahead = iter(lines), deque[Line]()
    while line := ahead.popleft() if ahead else next(rest, None):
        number, text = line
        if '"' in text and text.count('"') % 2 and _OPEN_QUOTE.search(text):
            ahead += islice(rest, _MOST_LINES_IN_A_CELL - len(ahead))
            end = next((at + 1 for at, (_, more) in enumerate(ahead) if more.count('"') % 2), 0)
            text = " ".join([text, *(ahead.popleft()[1] for _ in range(end))]).replace("\n", "")
        if text.isspace() or not text or text.startswith("sep="):
            continue
        cells = split(text, delimiter)
        if delimiter == SPACES and text.startswith("#"):
            cells[0] = f"#{cells[0]}"
        yield number, cells


def spaced_names(names: list[str], text: str, width: int, line: int) -> list[str]:
    """Between spaces, a header can have more words than the rows have cells."""
    if len(names) == width + 1:
        for at, (date, time) in enumerate(pairwise(names)):
            if suggests_time(date) and suggests_time(time):
                return names[:at] + names[at + 1 :]
    if len(names) > width and len(apart := re.split(r"\s{2,}|\t", text.strip("# \n"))) == width:
        return apart
    if len(names) > width:
        raise InputError(
            f"the header on line {line} has {len(names)} words, but the rows have {width} "
            "columns: put quotes around names that hold spaces"
        )
    return names
