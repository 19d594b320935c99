"""NMEA 0183: `$WIMWV,199.4,R,8.2,N,A*2C`. A field is named by its sentence and place: WIMWV.1."""

import re

from edge_agent.parsing.values.fields import Fields

_SENTENCE = re.compile(r"\$([A-Z][A-Z0-9]{3,7}),([^*$]*+)(?:\*[0-9A-Fa-f]{2})?")


def parse(text: str) -> Fields | None:
    sentence = _SENTENCE.fullmatch(text)
    if not sentence:
        return None
    return {f"{sentence[1]}.{at}": cell for at, cell in enumerate(sentence[2].split(","), 1)}
