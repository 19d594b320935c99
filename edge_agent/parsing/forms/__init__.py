"""The syntax of each form of payload, a file for each. `messages.payloads` chooses among them."""

AUTO = "auto"
FORMATS = (AUTO, "csv", "pairs", "json", "msgpack", "influx", "senml", "nmea", "vedirect", "dsmr")
UNKNOWN_FORM = (
    "it is no reading in a known form. If it should be "
    f"{', '.join(FORMATS[1:])}, set format to learn what is wrong with it"
)
