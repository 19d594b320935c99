"""`edge-agent status`: each stream's state and open incidents."""

from __future__ import annotations

import json
from argparse import Namespace

from edge_agent.gateway.commands.looking import reader_for
from edge_agent.gateway.storage.reader import concerns
from edge_agent.gateway.web import health, wording
from edge_agent.parsing.text import printable


def main(args: Namespace) -> int:
    overview = reader_for(args).overview()
    if args.json:
        print(json.dumps({key: one for key, one in vars(overview).items() if key != "fresh"}))
        return 0
    print(*(printable(one.text) for one in health.verdicts(overview)))
    print(wording.of_streams(overview), *map(printable, wording.of_agent(overview)))
    for summary in overview.streams:
        print(printable(f"{summary['stream']}: {wording.of_stream(summary)}"))
        for one in concerns(summary):
            since = f" since {one['since']}" if one["since"] else ""
            print(printable(f"  {one['severity']}{since}: {one['message']} ({one['id']})"))
        for refusal in wording.of_refusals(summary):
            print(printable(f"  not in force: {refusal}"))
        for line in wording.of_new_fields(summary):
            print(printable(f"  {line}"))
    for line in wording.of_unwatched(overview):
        print(printable(line))
    return 0
