"""Names and values, as sketches print them: `a:1,b:2`, or `Humidity: 55 %  Temperature = 21°C`."""

import re

from edge_agent.parsing.values.fields import Fields
from edge_agent.parsing.values.units import KNOWN_UNIT

_NAME = r"[^\W\d][^:=,;|\t]*+"
_DATE_AND_TIME = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d\d?:\d\d[^\s,;|]*+"
_WORD = r"[^\s\d:=,;|][^\s:=,;|]{0,9}+"
# A word after a number is its unit if the pair ends there, or if it is a known unit and a name
# follows. Otherwise it starts the next name.
_ENDS = r"(?=$|[,;|\t]| [ |]++[^:=])"
_UNIT = rf"(?<=\d) {_WORD}{_ENDS}|(?<![:= ]) {KNOWN_UNIT}(?:{_ENDS}|(?= ++[^:=]))"
# The same value again in another unit, as in "21.0°C 69.8°F", is passed over.
_AGAIN = rf"(?: ++(?:[-+]?\d[\d.]*+(?:{_WORD}|{_UNIT})|nan(?:(?=[°*]){_WORD}|{_UNIT})))*+"
_PAIR = re.compile(rf"({_NAME})[:=] *+({_DATE_AND_TIME}|[^\s,;|]*+(?:{_UNIT})?){_AGAIN}[\s,;|]*+")


def parse(text: str) -> Fields | None:
    """The pairs, if the whole line is made of them."""
    text = text.lstrip(">\t")
    fields = {}
    position = 0
    while pair := _PAIR.match(text, position):
        fields[pair[1].rstrip()] = pair[2]
        position = pair.end()
    return fields if fields and position == len(text) else None
