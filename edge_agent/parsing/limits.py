"""Bounds on one payload. docs/agent.md lists them."""

MAX_PAYLOAD_BYTES = 64 * 1024
MAX_WAVEFORM_BYTES = 16 * 2**20  # A JSON object or msgpack map with arrays of samples.
MAX_NESTING = 16
MAX_FIELDS = 4096
MAX_NAME_LENGTH = 200
