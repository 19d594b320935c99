"""The syntax of each form of payload, a file for each. `parsing.payloads` chooses among them."""

AUTO = "auto"
FORMATS = (AUTO, "csv", "pairs", "json", "msgpack", "influx", "senml", "nmea")
