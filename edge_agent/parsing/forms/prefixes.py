"""What a terminal or a logger puts before each line: its time, its MQTT topic, or both."""

import re
from typing import NamedTuple

from edge_agent.parsing.values.dates import is_date, is_time_of_day

_CLOCK = r"\d\d?:\d\d:\d\d(?:[.,]\d+(?![.,\d]))?(?: [AP]M)?(?:Z| ?[+-]\d\d:?\d\d\b(?![.,]))?"
_STAMP = rf"(?>(?:\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}[ T])?{_CLOCK}|1\d{{9}}(?:\d{{3}}|\.\d+)?)"
# Only a space after the time may as well part the cells of a row, so what follows must be no cell.
_NO_CELL = r"\{|\[\s*\{|[^\W\d][^\s,;]*/\S* |[^\W\d][\w .()]*[:=]|\$|-?\d+\.\d+, ?-?\d|-?\d+,\d+,"
_SYSLOG_DAY = r"(?:[A-Z][a-z]{2} [ \d]\d (?=\d\d:))?"  # With no year, it is of no use.
_TIME = re.compile(
    rf"[\[(]{_SYSLOG_DAY}({_STAMP})[\])]:?\s++"
    rf"|{_SYSLOG_DAY}({_STAMP})(?: ?-?> ?|: | - (?=\S)|[ \t](?={_NO_CELL}))"
)
_TOPIC = re.compile(
    r"(?:MQT: )?([^\W\d][^{\[,;=\t\"]*?)(?: =)? (?=\{|\[\s*\{)"
    r"|(/?[^\W\d][^\s,;=\"(\[]*/[^\s,;=\")\]]*+) (?=[-+.\d]|[^\s=:]+[=:]|\w+$)"
)
_LONGEST = 300


class Line(NamedTuple):
    stamp: str | None
    topic: str | None
    rest: str


def split_prefix(text: str) -> Line:
    stamp = topic = None
    if time := _TIME.match(text):
        found = time[1] or time[2]
        if ":" not in found or is_date(found) or is_time_of_day(found):
            stamp, text = found, text[time.end() :]
    if ("/" in text or "{" in text) and (named := _TOPIC.match(text, 0, _LONGEST)):
        topic, text = (named[1] or named[2]).rstrip(": "), text[named.end() :]
    return Line(stamp, topic, text)


def device_and_channel(topic: str) -> tuple[str, str]:
    """For a topic that carries one value, such as ESPHome's NODE/sensor/NAME/state."""
    device, _, channel = topic.removesuffix("/state").rpartition("/")
    return device.removesuffix("/sensor"), channel
