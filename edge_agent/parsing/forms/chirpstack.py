"""An event of the LoRaWAN server ChirpStack, in versions 3 and 4. Its codec fills `object`."""

from edge_agent.parsing.forms.lorawan import with_envelope
from edge_agent.parsing.forms.maps import parse_json
from edge_agent.parsing.values.fields import Fields


def parse(tree: Fields) -> list[Fields] | None:
    """None unless it is such an event. Those other than an uplink hold nothing but metadata."""
    if type(info := tree.get("deviceInfo")) is dict and "devEui" in info:
        device = "deviceInfo.devEui"
    elif "devEUI" in tree and not tree.keys().isdisjoint(("applicationID", "rxInfo")):
        device = "devEUI"
    else:
        return None
    decoded = tree.get("object") or tree.get("objectJSON")
    if decoded and type(decoded) is str:
        decoded = parse_json(decoded)
    time = tree.get("time") or tree.get("publishedAt")
    return with_envelope(decoded, {"time": time} if type(time) is str else {}, tree, device)
