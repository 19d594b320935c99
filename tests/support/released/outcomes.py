"""What a user saw after opening a fixture, and whether that is still what the release showed.

Later releases may add fields, close changes with `recovered`, and test otherwise inside `auto`.
None of that counts as a difference.
"""

import json

import pytest

STATUS = ("state", "readings", "changes", "relearnings", "silent", "stuck")

_EVENTS = ("change", "relearned", "stuck", "silent", "recovered")
_FIELDS = (
    *("schema", "event", "gateway", "stream", "detector", "region"),
    *("index", "time", "onset_index", "onset_time", "severity"),
)
_CHANNEL_FIELDS = ("name", "kind", "before", "after", "with")
_NEAR = 0.15  # This is a share of the distance from `before` to `after`.


def outcome(events, status, past):
    """`past` is the events from before the save. Their ids are stored, and so are kept as is."""
    kinds = {event["id"]: event["event"] for event in [*past, *events]}
    events = [
        event
        for event in events
        if event["event"] in _EVENTS
        and (event["event"], kinds.get(event.get("related_id"))) != ("recovered", "change")
    ]
    places = {event["id"]: place for place, event in enumerate(events)}
    return {"events": [_released(event, places) for event in events], "status": status}


def _released(event, places):
    kept = only(_FIELDS, event)
    kept["channels"] = [only(_CHANNEL_FIELDS, channel) for channel in event["channels"]]
    if event["event"] in ("relearned", "recovered"):
        kept["related"] = places.get(event.get("related_id"), event.get("related_id"))
    return kept


def only(keys, fields):
    return {key: fields[key] for key in keys if key in fields}


def write_new(path, record):
    with path.open("x") as file:
        file.write(json.dumps(record, indent=1) + "\n")


def assert_alike(found, released, slack=8):
    told = f"found {found}, but the release gave {released}"
    assert len(found["events"]) == len(released["events"]), told
    for event, old in zip(found["events"], released["events"], strict=True):
        event = only([*old, "related"], event)  # An older record has fewer fields.
        # What ends a stored relearning was settled before the save, so it may not move.
        is_new = old["event"] == "change" or isinstance(old.get("related"), int)
        if old["detector"] == "auto" and old["event"] in ("change", "relearned") and is_new:
            assert _gist(event) == _roughly(old, slack), told
        else:
            assert event == to_six_digits(old), told
    assert found["status"] == released["status"], told


def to_six_digits(value):
    """Beyond these, two processors may round differently."""
    if isinstance(value, dict):
        return {key: to_six_digits(item) for key, item in value.items()}
    if isinstance(value, list):
        return [to_six_digits(item) for item in value]
    return pytest.approx(value, rel=1e-6) if isinstance(value, float) else value


def _gist(event):
    first = event["channels"][0] if event["channels"] else {}
    # Either channel of a pair may be named first.
    names = {first.get("name"), first.get("with")}
    fields = only(("event", "gateway", "stream", "detector", "related", "index"), event)
    return {**fields, "names": names, **only(("kind", "before", "after"), first)}


def _roughly(event, slack):
    gist = _gist(event)
    gist["index"] = pytest.approx(gist["index"], abs=slack)
    if "before" in gist:
        margin = _NEAR * abs(gist["after"] - gist["before"])
        gist |= {key: pytest.approx(gist[key], abs=margin) for key in ("before", "after")}
    return gist
