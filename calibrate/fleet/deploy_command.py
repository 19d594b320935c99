"""`edge-calibrate deploy`."""

import json
from argparse import Namespace
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

from calibrate.fleet.deploying import Result, send
from calibrate.fleet.targets import Survey, Target, bundles_in, match_folder, whole_streams
from calibrate.output import aligned, warn
from edge_agent.budget import parse_duration
from edge_agent.errors import InputError
from edge_agent.formats.bundle import load_bundle
from edge_agent.gateway.config import load_config
from edge_agent.gateway.mqtt.blocking_client import BlockingClient, blocking_client
from edge_agent.gateway.mqtt.session import BrokerError
from edge_agent.gateway.mqtt.update import MAX_BUNDLE_BYTES, TOO_BIG

_SHOWN_DIGITS = 16  # Of a checksum, as `show` prints it.


def deploy(args: Namespace) -> int:
    if [bool(args.bundle), args.undo, args.list].count(True) != 1:
        raise InputError("give one of a bundle or a folder of them, --undo and --list")
    named = [Target.parse(text) for text in args.to or ()]
    timeout_s = parse_duration(args.timeout)
    broker = load_config({"config": args.config, "broker": args.broker}, needs_streams=False).broker
    if broker is None:
        raise InputError("bundles travel by MQTT: give --broker, or a --config with a [broker]")
    source = Path(args.bundle or "")
    folder = bundles_in(source) if args.bundle and source.is_dir() else None
    bundles: dict[Target, bytes | None] = {}
    if not args.list and folder is None:
        bundles = dict.fromkeys(whole_streams(named), None if args.undo else _content_of(source))
    results: dict[Target, Result] = {}
    try:
        with blocking_client(broker) as client:
            if args.list:
                return _list(client, named, args.json)
            survey = Survey.of(client, named, with_updates=args.undo)
            if folder:
                bundles = _from_folder(folder, named, survey, results)
            send(client, survey, bundles, timeout_s, results)
    except BrokerError as error:
        warn(f"cannot use the broker {broker}: {error}")
        for target in bundles:
            results.setdefault(target, Result("not reached", "nothing was sent"))
    except KeyboardInterrupt:
        warn("interrupted")
    if results:
        _print(results, args.json)
    return 0 if results and all(one.outcome == "adopted" for one in results.values()) else 1


def _content_of(path: Path) -> bytes:
    if len(content := load_bundle(path).to_bytes()) > MAX_BUNDLE_BYTES:
        raise InputError(f"{path}: {TOO_BIG}")
    return content


def _from_folder(
    folder: Mapping[str, Path], named: list[Target], survey: Survey, results: dict[Target, Result]
) -> dict[Target, bytes | None]:
    """A bad file costs only its own stream."""
    paths, unmatched = match_folder(folder, named, survey)
    for name in unmatched:
        results[Target("?", name)] = Result("not reached", "the broker knows of no such stream")
    for one in (one for one in named if not any(map(one.covers, paths))):
        results[one] = Result(
            "not reached", "the broker knows of no stream of it with a bundle here"
        )
    bundles: dict[Target, bytes | None] = {}
    for target, path in paths.items():
        try:
            bundles[target] = _content_of(path)
        except InputError as error:
            results[target] = Result("refused", f"not sent: {error}")
    return bundles


def _print(results: Mapping[Target, Result], as_json: bool) -> None:
    ordered = sorted(results.items())
    if as_json:
        print("\n".join(json.dumps(target._asdict() | asdict(one)) for target, one in ordered))
        return
    rows = [[str(target), one.outcome, _short(one.bundle), one.detail] for target, one in ordered]
    counts = Counter(one.outcome for one in results.values())
    total = ", ".join(f"{count} {outcome}" for outcome, count in sorted(counts.items()))
    print(f"{aligned([['stream', 'result', 'runs', ''], *rows])}\n\n{total}.")


def _list(client: BlockingClient, named: list[Target], as_json: bool) -> int:
    survey = Survey.of(client, named)
    facts = [
        {
            **target._asdict(),
            "status": survey.statuses.get(target.gateway, "unknown"),
            **{
                key: survey.states[target].get(key)
                for key in ("bundle", "deployed", "allow_updates")
            },
        }
        for target in survey.streams_in(named)
    ]
    if not facts:
        warn("the broker retains the state of no such stream")
        return 1
    rows = [
        [
            f"{one['gateway']}/{one['stream']}",
            one["status"],
            _short(one["bundle"]) + " (deployed)" * bool(one["deployed"]),
            "on" if one["allow_updates"] else "off",
        ]
        for one in facts
    ]
    table = aligned([["stream", "gateway", "runs", "updates"], *rows])
    print("\n".join(map(json.dumps, facts)) if as_json else table)
    return 0


def _short(checksum: object) -> str:
    return str(checksum)[:_SHOWN_DIGITS] if checksum else "-"
