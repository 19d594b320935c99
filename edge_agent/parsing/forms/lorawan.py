"""An uplink of The Things Stack: the device's own fields lie deep inside the network's."""

from edge_agent.parsing.forms import metrics
from edge_agent.parsing.forms.maps import check_size, flatten
from edge_agent.parsing.values.fields import Fields, as_metadata


def parse(tree: Fields) -> list[Fields] | None:
    """None unless it is an uplink. Each field also keeps its path, as older streams go by that."""
    # Its Storage Integration wraps each message once more.
    prefix, message = ("result.", tree["result"]) if "result" in tree else ("", tree)
    if type(message) is not dict or type(uplink := message.get("uplink_message")) is not dict:
        return None
    kept = {"received_at": message.get("received_at")}
    return with_envelope(uplink.get("decoded_payload"), kept, tree, f"{prefix}end_device_ids.")


def with_envelope(decoded: object, time: Fields, tree: Fields, device: str) -> list[Fields]:
    """The decoded fields, and `tree` as metadata. Paths that start with `device` stay text."""
    envelope = {
        path: value if path.startswith(device) and type(value) is str else as_metadata(value)
        for path, value in flatten(tree).items()
    }
    readings = metrics.parse(decoded) if type(decoded) is dict else [{}]
    check_size(len(readings) * len(envelope))
    return [envelope | time | own for own in readings]
