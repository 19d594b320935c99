"""The `edge-sim` command."""

from __future__ import annotations

import argparse
import os
import signal
import sys
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path

from firmware_sim import signals
from firmware_sim.errors import Failure, UsageError
from firmware_sim.firmware import FAULTS, Firmware, Send
from firmware_sim.formats import FORMATS


def main(argv: list[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that ports and children go too.
    try:
        args.run(args)
    except (UsageError, FileNotFoundError, IsADirectoryError, PermissionError) as error:
        print(f"edge-sim: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (Failure, OSError) as error:
        print(f"edge-sim: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 1
    return 0


def _signal(args: argparse.Namespace) -> signals.Signal:
    if args.signal not in signals.DESCRIPTIONS and Path(args.signal).exists():
        return signals.from_recording(Path(args.signal))
    change_at = None if args.no_change else args.change_at or args.length // 2
    period_s = None if args.no_time else args.period
    return signals.from_scenario(args.signal, args.length, change_at, args.seed, period_s)


def _firmware(args: argparse.Namespace) -> Firmware:
    played = _signal(args)
    faults = tuple(args.faults.split(",")) if args.faults else ()
    if faults == ("all",):
        faults = FAULTS
    if unknown := set(faults) - set(FAULTS):
        raise UsageError(f"there is no fault {unknown.pop()!r}: choose all, {', '.join(FAULTS)}")
    if played.axes and (args.format == "pairs" or "{channel}" in getattr(args, "topic", "")):
        raise UsageError("bursts of samples cannot be sent as pairs, or to a topic for each value")
    return Firmware(played, args.format, args.rate, faults, args.fault_every, args.seed)


def _csv(args: argparse.Namespace) -> None:
    firmware = _firmware(args)
    with Path(args.output).open("wb") if args.output else nullcontext(sys.stdout.buffer) as file:
        for step in firmware.play():
            if isinstance(step, Send):
                file.write(step.payload + (b"\n" if step.is_text else b""))
                if firmware.rate:
                    file.flush()
        file.flush()


def _serial(args: argparse.Namespace) -> None:
    from firmware_sim.serial_port import Port, play

    firmware = _firmware(args)
    if "unplug" in firmware.faults and not args.link:
        raise UsageError("a port comes back under another name, so the fault unplug needs --link")
    port = Port(Path(args.link) if args.link else None)
    try:
        print(port.path, flush=True)
        play(firmware, port)
    finally:
        port.unplug()


def _mqtt(args: argparse.Namespace) -> None:
    from firmware_sim.mqtt_device import play

    play(_firmware(args), args.broker, args.topic)


def _modbus(args: argparse.Namespace) -> None:
    from firmware_sim.meter import serve

    units = list(dict.fromkeys(args.unit or [1]))
    if (played := _signal(args)).axes:
        raise UsageError("a meter's registers cannot hold bursts of samples")
    serve(played, units, args.listen, Path(args.link) if args.link else None)


def _demo(args: argparse.Namespace) -> None:
    from firmware_sim import demo

    demo.run(args.stay)


def _within(kind: type[float], low: float, high: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not low <= kind(text) <= high:
            raise argparse.ArgumentTypeError(f"it must be from {low:g} to {high:g}")
        return kind(text)

    return number


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="edge-sim", description="Stand in for sensor firmware.")
    commands = parser.add_subparsers(dest="command", required=True)
    listing = "\n".join(f"  {name:12}{text}" for name, text in signals.DESCRIPTIONS.items())

    count = _within(int, 1, 10**8)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        one = commands.add_parser(
            name,
            help=purpose,
            epilog=f"scenarios:\n{listing}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        one.add_argument("signal", metavar="SIGNAL", help="a scenario, or a recording's file")
        one.add_argument("--seed", type=_within(int, 0, 2**63), default=0, metavar="N")
        group = one.add_argument_group("for a scenario")
        group.add_argument("--length", type=count, default=10_000, metavar="N", help="10000")
        change = group.add_mutually_exclusive_group()
        change.add_argument("--change-at", type=count, metavar="N", help="default: half way")
        change.add_argument("--no-change", action="store_true")
        timing = group.add_mutually_exclusive_group()
        timing.add_argument(
            "--period",
            type=_within(float, 1e-6, 86400),
            default=1.0,
            metavar="SECONDS",
            help="between the times in the readings (default 1)",
        )
        timing.add_argument("--no-time", action="store_true", help="send the values alone")
        return one

    def player(name: str, purpose: str, form: str, rate: float) -> argparse.ArgumentParser:
        one = command(name, purpose)
        one.add_argument("--format", choices=FORMATS, default=form, help=f"default {form}")
        one.add_argument(
            "--rate",
            type=_within(float, 0, 1e9),
            default=rate,
            help=f"readings a second, or 0 for no pause (default {rate})",
        )
        one.add_argument("--faults", metavar="A,B", help=f"all, or of: {', '.join(FAULTS)}")
        one.add_argument("--fault-every", type=count, default=100, metavar="N", help="default 100")
        return one

    to_file = player("csv", "write a signal to a file, or to standard output", "csv", 0)
    to_file.add_argument("-o", "--output", metavar="FILE")
    to_port = player("serial", "play a signal on a pseudo-terminal, and print its name", "csv", 10)
    to_port.add_argument("--link", metavar="PATH", help="a name for the port that stays the same")
    to_broker = player("mqtt", "play a signal on a broker", "json", 10)
    to_broker.add_argument("--broker", default="mqtt://localhost:1883", metavar="URL")
    to_broker.add_argument("--topic", default="sensors/sim", help="may hold {channel}")
    meter = command("modbus", "play a signal as a Modbus meter, and print a config for it")
    where = meter.add_mutually_exclusive_group()
    where.add_argument("--listen", metavar="HOST:PORT", help="serve TCP, and not RTU on a terminal")
    where.add_argument("--link", metavar="PATH", help="a name for the port that stays the same")
    meter.add_argument(
        "--unit",
        type=_within(int, 1, 247),
        action="append",
        metavar="N",
        help="default 1; repeat it for more",
    )
    meter.set_defaults(run=_modbus)
    demo = commands.add_parser("demo", help="show the whole path, from a recording to two alerts")
    demo.add_argument("--stay", action="store_true", help="serve the page, and stay until Ctrl-C")
    for one, run in ((to_file, _csv), (to_port, _serial), (to_broker, _mqtt), (demo, _demo)):
        one.set_defaults(run=run)
    return parser
