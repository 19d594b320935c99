"""The `edge-calibrate` command."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

from edge_agent.budget import Budget
from edge_agent.bundle import load_bundle
from edge_agent.detectors import DEFAULT
from edge_agent.errors import InputError
from edge_agent.fitting import fit_bundle
from edge_agent.monitor import Monitor


def _read(path: str, rows: str, time: str | None) -> tuple[Any, Any, str | None, int]:
    import pandas as pd

    with Path(path).open() as file:
        table = pd.read_csv(path, sep=";" if ";" in file.readline() else ",")
    first, _, last = rows.partition(":")
    table = table.iloc[int(first or 0) : int(last) if last else None]
    time = time or next((c for c in table if c.lower() in ("time", "date", "datetime")), None)
    if time not in table:
        return table, None, None, int(first or 0)
    times = table.pop(time)
    if times.dtype.kind not in "if":
        times = pd.to_datetime(times, utc=True, format="ISO8601").map(pd.Timestamp.timestamp)
    return table, times.to_numpy(float), time, int(first or 0)


def _fit(args: argparse.Namespace) -> None:
    table, times, time_column, first_row = _read(args.recording, args.rows, args.time)
    channels = args.channels.split(",") if args.channels else list(table)
    bundle = fit_bundle(
        table[channels].to_numpy(float),
        channels,
        times,
        detector=args.detector,
        false_alarms=Budget.parse(args.false_alarms) if args.false_alarms else None,
        settings=dict(pair.split("=", 1) for pair in args.set),
        seed=args.seed,
        time_column=time_column,
        first_row=first_row,
        warn=lambda message: print(message, file=sys.stderr),
    )
    Path(args.output).write_bytes(bundle.to_bytes())


def _show(args: argparse.Namespace) -> None:
    bundle = load_bundle(args.bundle)
    facts = {"detector": bundle.detector, "channels": bundle.channels, **bundle.model.describe()}
    print(json.dumps(facts, indent=None if args.json else 2))


def _backtest(args: argparse.Namespace) -> None:
    bundle = load_bundle(args.bundle)
    table, times, _, first_row = _read(args.recording, args.rows, bundle.time_column)
    monitor = Monitor(bundle, gateway="backtest", stream="s", first_index=first_row, recorded=True)
    for event in monitor.update(table[list(bundle.channels)].to_numpy(float), times):
        print(json.dumps(event) if args.json else f"{event['index']}: {event['message']}")


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="edge-calibrate")
    commands = parser.add_subparsers(required=True)
    fit, show, backtest = (commands.add_parser(name) for name in ("fit", "show", "backtest"))
    for command, run in ((fit, _fit), (show, _show), (backtest, _backtest)):
        command.set_defaults(run=run)
    for command in (show, backtest):
        command.add_argument("bundle")
        command.add_argument("--json", action="store_true")
    for command in (fit, backtest):
        command.add_argument("recording")
        command.add_argument("--rows", default=":")
    fit.add_argument("-o", "--output", required=True)
    fit.add_argument("--detector", default=DEFAULT)
    fit.add_argument("--set", action="append", default=[])
    fit.add_argument("--seed", type=int, default=0)
    for flag in ("--false-alarms", "--channels", "--time"):
        fit.add_argument(flag)
    args = parser.parse_args(argv)
    try:
        args.run(args)
    except InputError as error:
        print(f"edge-calibrate: {error}", file=sys.stderr)
        return 2
    return 0
