"""What a field's name says about it. This is the only table of well-known names."""

import re
from collections.abc import Iterable
from functools import lru_cache

# The fields that hold a reading's time, best first. The later ones are those of The Things Stack,
# Zigbee2MQTT, InfluxDB and Shelly.
TIME_NAMES: tuple[str, ...] = ("time", "Time", "TIME", "timestamp", "received_at", "last_seen")
TIME_NAMES += ("_time", "params.ts", "aenergy.minute_ts")

Pattern = re.Pattern[str]

_TIME = {"time", "timestamp", "datetime", "date", "ts", "epoch", "unix", "unixtime", "utc"}
_TIME |= {"elapsed", "uptime", "millis", "micros", "seconds", "secs", "sec", "ms", "minutes"}
_TIME |= {"zeit", "datum", "fecha", "hora", "temps", "tijd"}
_QUANTITY = {"entity", "sensor", "topic", "tag", "tagname", "variable", "channel", "metric"}
_QUANTITY |= {"field", "name", "key", "parameter", "signal", "series", "measurement", "point"}
_PLACE = {"room", "location", "site", "host", "hostname", "machine", "asset", "model", "src"}
_VALUE = {"value", "state", "reading", "val", "payload"}


def _ending(words: str) -> re.Pattern[str]:
    """Matches a name, spelled as lower-case words between spaces, that ends in one of these."""
    return re.compile(rf"(?:^| )(?:{words})$")


DEVICE = _ending(
    r"(?:device|dev|node|sensor|mote|unit|station)?id|mac|addr|address|(?:dev)?eui|imei|uuid"
    r"|serial(?: n[or]| number)?|^(?:device|node|mote|station|slave)(?: n[or]| number| name)?"
)
SEQUENCE = _ending(
    r"seq(?:uence)?(?: ?n[or]| ?num| number)?|f ?cnt|(?:msg|message|packet|frame|boot|link|mqtt"
    r"|outage|reboot|restart) ?(?:id|n[or]|num|number|count|counter)|^table"
)
MESSAGE_TYPE = _ending(r"(?:msg|message|packet|frame) ?type|subtype")
UPTIME = re.compile(r"\buptime\b|^millis$|^elapsed$")
RADIO = re.compile(
    r"\b(?:rssi|snr|lqi|rsrp|rsrq|linkquality|link quality|wi ?fi|signal (?:strength|quality))\b"
    r"|^[rt]x info |^f port$|^dr$|spreading factor"
)
BESIDE_SNR = re.compile(r"^(?:freq[12]?|noise)$")  # What rtl_433 says of its radio.
SYSTEM = _ending(
    r"(?:free ?)?heap|^load avg|^sleep|version|firmware|^update .*|^protocol|(?:^|params )sys .*"
    r"|^device temperature"
)
# These two count only for a field that is true or false.
SYSTEM_FLAG = re.compile(
    r"\b(?:batt?|battery|update|ota|mqtt|cloud|restart|retain(?:ed)?)\b"
    r"|^(?:is )?(?:online|connected|available|reachable|test)$"
)
SETTING = re.compile(
    r"\b(?:led|indicator|indication|backlight|child lock|auto (?:off|lock)|night light)\b"
    r"|\b(?:mode|behaviou?r|memory|enabled?|disabled?|protection|detection|calibration)$|^action$"
)
BATTERY = _ending(
    r"v? ?batt?(?:ery)?(?: ?(?:level|percent|percentage|pct|ok|low|state|status|value))?"
)
BATTERY_VOLTAGE = _ending(r"(?:batt?(?:ery)?|supply) ?(?:m? ?v|volts?|voltage)|v ?batt?|vcc|vdd")
VOLTAGE = _ending("voltage")
TOTAL = re.compile(
    r"\b(?:a?energy|k ?wh|wh|odometer|cumulative|consumption)\b|\btotal(?: \d| returned)?$"
    r"|(?:^| |ly|total|event)rain(?:fall)?(?: ?mm| ?in)?$|\btoday$|\b(?:yield|varh|kvarh)\b"
    r"|\b(?:import|export)(?:ed)?(?: (?:re)?active)?$|\btotal act(?: ret)?$|^tot wh"
)
# What never counts up, however steadily it rises. The last are a plant's tags, such as P-101.
LEVEL = re.compile(
    r"\b(?:temp|temperature|press|pressure|humidity|level|volts?|voltage)\b"
    r"|^(?:[pt] [a-z\d]{3,}|[ptl][ti] ?\d+)\b"
)
ANGLE = re.compile(
    r"\b(?:(?:wind|w)?dir|direction|heading|bearing deg|wind bearing|azimuth|course|yaw|angle)\b"
)
COUNT = re.compile(r"\b(?:count|counter|total|meter|pulses|volume|index|row|record|sample)\b")
SO_FAR = re.compile(r"\b(?:today|period|month|week)\b|\b(?:dai|hour|week|month|year)ly|\beventrain")
PAST = re.compile(r"\byesterday\b|\bby minute \d$")
POWER = _ending(r"a?power(?: w)?|watts?")
# The keys of a metric in a list. Where there is no `name`, the labels that it has make one.
METRIC_CODE = re.compile(r"(?:obis|register|reg|oid)(?: (?:code|id|address|number))?")
METRIC_LABEL = re.compile(
    r"(?:sensor |node |tag |measurement |metric )?(?:id|name|type)|value type|alias|address"
    rf"|n|key|tag|metric|label|sensor|channel|variable|parameter|quantity|{METRIC_CODE.pattern}"
)
METRIC_VALUE = re.compile(r"v|val|reading|(?:\w+ )?value")
FAHRENHEIT = _ending("t f")  # Shelly sends tF beside tC.


@lru_cache(maxsize=4096)
def spelled(name: str) -> str:
    """`ENERGY.TotalStartTime` as `energy total start time`."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[-200:])
    return " ".join(re.findall(r"[^\W_]+", parted.casefold()))


def words_in(name: str) -> list[str]:
    return spelled(name).split()


def says(pattern: re.Pattern[str], name: str) -> bool:
    return bool(pattern.search(spelled(name)))


def suggests_time(name: str) -> bool:
    # A capital T, or a t among other words, is more often a temperature. X_Value is LabVIEW's.
    is_short = name.split(" ")[0] in ("t", "t_s", "t_ms", "X_Value")
    return is_short or name in TIME_NAMES or not _TIME.isdisjoint(words_in(name))


def suggests_device(name: str) -> bool:
    return says(DEVICE, name) and not says(SEQUENCE, name)


def suggests_quantity(name: str) -> bool:
    """As in a long table, where such a column says what each row's value is of."""
    words = set(words_in(name)) - {"id", "device"}
    return bool(words) and words <= _QUANTITY


def suggests_source(name: str) -> bool:
    """Whether text under this name would say where a reading is from."""
    is_place = spelled(name) in _PLACE or name.startswith("tags.")
    return is_place or suggests_device(name) or suggests_quantity(name)


def suggests_values(name: str) -> bool:
    return "".join(words_in(name)) in _VALUE


def matches_any(name: str, patterns: Iterable[str]) -> bool:
    """`*` stands for any text, and case does not count."""
    return any(
        re.fullmatch(".*".join(map(re.escape, one.split("*"))), name, re.I | re.S)
        for one in patterns
    )
