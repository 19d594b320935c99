"""`edge-agent history`: the past events, oldest first, whether or not they have been sent."""

from __future__ import annotations

import json
import time
from argparse import Namespace

from edge_agent.gateway.commands.looking import overview_of, reader_for, since_s
from edge_agent.gateway.storage.reader import now_of
from edge_agent.pages.axes import seconds_of
from edge_agent.parsing.text import printable


def main(args: Namespace) -> int:
    span_s, reader = since_s(args), reader_for(args)
    # A stream that has left the config still has its events.
    is_past = args.stream and next(reader.events(args.stream), None)
    streams = overview_of(reader, None if is_past else args.stream).streams
    nows = {summary["stream"]: now_of(summary) for summary in streams}
    for event in reader.events(args.stream):
        now_s = nows.get(event["stream"]) or time.time()
        if event["time"] and seconds_of(event["time"]) < now_s - span_s:
            continue
        what = f"{event['severity']:8}  {event['stream']}  {event['event']}: {event['message']}"
        what += f" ({event['incident_id']})" if "incident_id" in event else ""
        print(json.dumps(event) if args.json else printable(f"{event['time'] or '-':24}  {what}"))
    return 0
