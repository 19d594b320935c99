"""Writes values as C. It compiles as C99 and as C++, so no initialiser names its fields."""

import math
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

_LARGEST = 1e37
_SMALLEST = 1e-37  # A compiler warns of a literal that becomes 0.
_PLAIN = frozenset(b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789 _.-")
_WIDTH = 100

# In bytes, on a 32-bit ARM. A test holds these to the compiler's.
SIZES = {
    "unsigned char": 1,
    "long": 4,
    "float": 4,
    "eca_sensor_model": 8,
    "eca_limit_model": 24,
    "eca_input_model": 28,
    "eca_sensor": 12,
    "eca_limit": 40,
    "eca_switch_model": 88,
    "eca_switch": 296,
    "eca_load_term": 24,
    "eca_surface": 28,
    "eca_channel_model": 64,
    "eca_range_model": 12,
    "eca_zone_rule": 8,
    "eca_auto_model": 116,
    "eca_channel": 264,
    "eca_auto_stream": 56,
    "eca_scaling": 16,
    "eca_paper_model": 24,
    "eca_paper_channel": 48,
    "eca_paper_stream": 8,
    "eca_filter_channel_model": 28,
    "eca_filter_model": 28,
    "eca_filter_channel": 52,
    "eca_filter_stream": 16,
    "eca_lsdd_model": 40,
    "eca_lsdd_stream": 12,
    "eca_ici_feature": 12,
    "eca_ici_model": 16,
    "eca_ici_channel": 32,
    "eca_waveform_model": 24,
}


def literal(value: Any) -> str:
    """Text is taken as C already, and a sequence becomes a list in braces."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool | int | np.bool_ | np.integer):
        return str(int(value))
    if isinstance(value, float | np.floating):
        return _float(float(value))
    return f"{{{', '.join(map(literal, value))}}}"


def _float(value: float) -> str:
    if math.isnan(value):
        return "NAN"
    if math.isinf(value):
        return "INFINITY" if value > 0 else "-INFINITY"
    single = np.float32(min(max(value, -_LARGEST), _LARGEST) if abs(value) > _SMALLEST else 0)
    return f"{single!s}f"


def string(text: str) -> str:
    """Octal escapes keep quotes, trigraphs and the ends of comments from meaning anything."""
    data = text.encode(errors="backslashreplace")
    escaped = "".join(chr(at) if at in _PLAIN else f"\\{at:03o}" for at in data)
    return '"{}"'.format(escaped.replace("\\042", '\\"'))


@dataclass
class Program:
    """The parts of one model's C, as they are gathered.

    `views` tie the state to the runtime. `starts` and `updates` are the calls that use them.
    `left_out` names the tests that the Python agent makes with this bundle, and the C does not.
    """

    data: list[str] = field(default_factory=list)
    members: list[str] = field(default_factory=list)
    views: list[str] = field(default_factory=list)
    starts: list[str] = field(default_factory=list)
    updates: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    code_bytes: int = 0  # Of the parts of the runtime that only some bundles of a detector link.
    data_bytes: int = 0
    state_bytes: int = 0

    def array(self, kind: str, name: str, items: Iterable[Any]) -> str:
        """Adds constant data, and gives what points to it. C has no empty array."""
        if not (texts := list(map(literal, items))):
            return "0"  # On an AVR, NULL points into RAM.
        runs = [f"{text}," for text in texts] if "{" in texts[0] else [", ".join(texts)]
        lines = (
            textwrap.fill(
                run, _WIDTH, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
            )
            for run in runs
        )
        self.data.append("\n".join([f"static ECA_CONST {kind} {name}[] = {{", *lines, "};"]))
        self.data_bytes += SIZES[kind] * len(texts)
        return name

    def struct(self, kind: str, name: str, fields: Mapping[str, Any]) -> str:
        lines = (f"    {literal(value)}, /* {key} */" for key, value in fields.items())
        self.data.append("\n".join([f"static ECA_CONST {kind} {name} = {{", *lines, "};"]))
        self.data_bytes += SIZES[kind]
        return f"&{name}"

    def member(self, kind: str, name: str, count: int = 1) -> str:
        """Adds an array to the state, and gives what points to it."""
        if not count:
            return "NULL"
        self.members.append(f"{kind} {name}[{count}];")
        if kind in _HOLD_A_TIME:
            self.state_bytes += -self.state_bytes % 8
        self.state_bytes += SIZES[kind] * count
        return f"state->{name}"

    def view(self, kind: str, name: str, *pointers: str) -> str:
        self.views += textwrap.wrap(
            f"const {kind} {name} = {literal(pointers)};",
            _WIDTH - 4,
            subsequent_indent="    ",
            break_on_hyphens=False,
        )
        return f"&{name}"


# So they begin at a multiple of 8.
_HOLD_A_TIME = ("eca_limit", "eca_switch", "eca_auto_stream", "eca_filter_stream")
