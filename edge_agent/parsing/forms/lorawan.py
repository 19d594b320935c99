"""An uplink of The Things Stack: the device's own fields lie deep inside the network's."""

from edge_agent.parsing.fields import Fields

_OWN = "uplink_message.decoded_payload."
_STORED = "result."  # Its Storage Integration wraps each message once more.


def with_short_names(fields: Fields) -> Fields:
    """The decoded fields also get their own names. The long ones stay, for older streams."""
    short = {name.removeprefix(_STORED): value for name, value in fields.items()}
    own = {name[len(_OWN) :]: value for name, value in short.items() if name.startswith(_OWN)}
    return {"received_at": short.get("received_at"), **own, **fields} if own else fields


def is_long_name(name: str) -> bool:
    return name.removeprefix(_STORED).startswith(_OWN)


def is_envelope(name: str) -> bool:
    return name.removeprefix(_STORED).startswith(("uplink_message.", "end_device_ids."))
