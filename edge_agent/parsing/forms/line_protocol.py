"""InfluxDB's line protocol, which Telegraf writes: `air,room=shed temp=21.1,n=3i 1773478800`."""

import re

from edge_agent.parsing.values.fields import Fields, Tag

_NAME = r"(?:[^\\ ,=]|\\.)++"
_VALUE = r'"(?:[^"\\]|\\.)*+"|[^ ,"=]++'
_LINE = re.compile(
    rf"({_NAME})((?:,{_NAME}={_NAME})*+) ({_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)"
    r"(?: (-?\d{1,19}))?"
)
_TAG = re.compile(rf"({_NAME})=({_NAME})")
_FIELD = re.compile(rf"({_NAME})=({_VALUE})")
_WHOLE = re.compile(r"-?\d+[iu]")
_ESCAPE = re.compile(r'\\([ ,="\\])')
_SWITCHES = {"t": True, "true": True, "f": False, "false": False}


def parse(text: str, is_expected: bool = False) -> Fields | None:
    """`air temp=21` may be a pair whose name has a space, so it counts only if `is_expected`."""
    line = _LINE.fullmatch(text)
    if not line or not (is_expected or line[2] or line[4]):
        return None
    fields: Fields = {"measurement": Tag(_plain(line[1]))}
    fields |= {_plain(name): Tag(_plain(value)) for name, value in _TAG.findall(line[2])}
    fields |= {_plain(name): _value(value) for name, value in _FIELD.findall(line[3])}
    return fields | {"time": line[4]} if line[4] else fields


def _plain(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text


def _value(text: str) -> object:
    if text[0] == '"':
        return _plain(text[1:-1])
    return text[:-1] if _WHOLE.fullmatch(text) else _SWITCHES.get(text.lower(), text)
