"""What the commands that only look at a state folder share."""

from __future__ import annotations

import math
from argparse import Namespace
from difflib import get_close_matches
from pathlib import Path

from edge_agent.budget import parse_duration
from edge_agent.errors import InputError
from edge_agent.gateway.config import load_config
from edge_agent.gateway.storage.reader import Overview, StateReader

_SERVICE_FOLDER = Path("/var/lib/edge-agent")


def reader_for(args: Namespace) -> StateReader:
    if args.state:
        return StateReader(Path(args.state))
    if args.config:
        if folder := load_config({"config": args.config}, needs_streams=False).state:
            return StateReader(folder)
        raise InputError(f"{args.config} names no state folder, so nothing is kept: set state")
    if _SERVICE_FOLDER.is_symlink() or _SERVICE_FOLDER.exists():
        return StateReader(_SERVICE_FOLDER)
    raise InputError("name the agent's state folder with --state DIR, or its --config FILE")


def overview_of(reader: StateReader, stream: str | None) -> Overview:
    """Raises InputError if a stream is named, and there is none of that name."""
    overview = reader.overview(stream)
    if stream is not None and [one["stream"] for one in overview.streams] != [stream]:
        names = [one["stream"] for one in reader.overview().streams]
        nearest = get_close_matches(stream, names, n=1, cutoff=0)
        hint = f": did you mean {nearest[0]!r}?" if nearest else ""
        raise InputError(f"there is no stream {stream!r} in {reader.folder}{hint}")
    return overview


def since_s(args: Namespace) -> float:
    return math.inf if args.since is None else parse_duration(args.since)
