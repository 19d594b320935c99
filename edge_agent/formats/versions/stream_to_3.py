"""From version 2 to version 3 of a stream's record. What refits left out becomes labels."""

from typing import Any

from edge_agent.formats.versions.incidents_to_3 import add_label, label, moment, watched

Map = dict[str, Any]


def stream_state(content: Map) -> None:
    watches, refits = content.pop("watches"), content.pop("growth")
    new = watched(watches["silence"], watches["limits"], watches["crossings"])
    known = {one["id"] for one in new["incidents"]["labels"]["log"]}
    for doubt in refits.pop("doubts"):
        if doubt["incident_id"] in known:
            continue
        time_s = refits["last_time_s"] and refits["last_time_s"] - refits["age_s"] + doubt["age_s"]
        # One that is still open has a label in the Monitor's state too, and that one counts.
        last = content["next_index"] if doubt["last"] is None else doubt["last"]
        topic = {"sensor": "stuck"}.get(doubt["cause"], doubt["cause"])
        subject = doubt["channels"][0] if topic == "stuck" else ""
        span = moment(doubt["first"], time_s), moment(last, time_s)
        fields = {"id": doubt["incident_id"], "channels": doubt["channels"]}
        add_label(new, label(topic, subject, *span, **fields))
    del refits["accepted"], refits["fitted_s"], refits["due_index"]
    content.update(watched=new, tested=watches["tested"], refits=refits)
    content["fields"] = {"left_out": [], "switches": [], "new": [], "gone": [], "levels": []}
    content.update(held=[], waveform=None)
