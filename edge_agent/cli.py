"""The `edge-agent` command. It imports a subcommand late, as numpy must be set up first."""

from __future__ import annotations

import argparse
import io
import logging
import os
import signal
import sys
from collections.abc import Callable
from importlib import import_module

from edge_agent import __version__
from edge_agent.errors import InputError
from edge_agent.flags import add_channel_flags, join_negatives
from edge_agent.gateway.logs import describe_error
from edge_agent.parsing.forms import FORMATS

_FORMAT_HELP = "the payloads' form (default: detected in each)"


def main(argv: list[str] | None = None) -> int:
    # Before numpy loads: on matrices this small, a thread for each core only costs time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    args = _parser().parse_args(join_negatives(sys.argv[1:] if argv is None else argv))
    if args.command == "run":
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # Until there is a config to reload.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name that the locale cannot spell.
    _start_logging()
    try:
        status = import_module(f"edge_agent.gateway.commands.{args.command}").main(args)
        sys.stdout.flush()
        return status
    except InputError as error:
        _print_error(str(error))
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        _print_error(str(error))
        return 1
    except Exception as error:
        _print_error(f"internal error: {describe_error(error)}")
        return 1
    except KeyboardInterrupt:
        return 1


def _logs_to_journal() -> bool:
    return "JOURNAL_STREAM" in os.environ and "NOTIFY_SOCKET" in os.environ


def _print_error(text: str) -> None:
    print(f"<3>{text}" if _logs_to_journal() else f"edge-agent: {text}", file=sys.stderr)


class _Format(logging.Formatter):
    """The journal keeps the time itself, and reads a priority from the start of the line."""

    def format(self, record: logging.LogRecord) -> str:
        if _logs_to_journal():
            priority = {logging.INFO: 6, logging.WARNING: 4}.get(record.levelno, 3)
            return f"<{priority}>{record.getMessage()}"
        moment = self.formatTime(record, "%Y-%m-%d %H:%M:%S")
        return f"{moment} {record.levelname.lower()}: {record.getMessage()}"


def _start_logging() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Format())
    logging.raiseExceptions = False  # A full disk under the log is no reason for more output.
    log = logging.getLogger("edge-agent")
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="edge-agent", description="Watch sensor streams, and report when they change."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")

    _add_init_flags(command("init", "listen to ports and a broker, and write a config for them"))
    run = command("run", "watch streams, and print and publish their events")
    replay = command("replay", "print the events for a file of sensor lines")
    record = command("record", "write each stream's readings to a file for edge-calibrate")
    check = command("check", "try the config, bundles, ports and broker")
    ctl = command("ctl", "answer an alert of a running agent")
    notify = command("notify", "try the receivers of notifications")
    notify.add_argument("--config", metavar="FILE", required=True)
    notify.add_argument("--test", action="store_true", required=True, help="send one to each")
    _add_commands_that_look(command)

    for one in (run, record, check, ctl):
        one.add_argument("--config", metavar="FILE", help="agent.toml; flags take precedence")
        one.add_argument("--broker", metavar="URL", help="mqtt://HOST:PORT, or mqtts:// for TLS")
        one.add_argument("--name", metavar="GATEWAY", help="default: the host's name")
    for one in (run, record, check):
        _add_stream_flags(one)
    for one in (run, check):
        one.add_argument("--state", metavar="DIR", help="keeps unsent events and what is learned")
        one.add_argument("--allow-commands", action="store_true", help="execute `edge-agent ctl`")
        one.add_argument("--allow-updates", action="store_true", help="take deployed bundles")

    for one in (run, check, replay):
        one.add_argument(
            "--limit", action="append", help="such as 'temperature>-15 for 75m'; may be repeated"
        )
        add_channel_flags(one)

    replay.add_argument("--format", choices=FORMATS, help=_FORMAT_HELP)
    replay.add_argument("bundle", metavar="BUNDLE")
    replay.add_argument("file", metavar="FILE", help="or - for standard input")
    record.add_argument(
        "-o", "--output", default=".", metavar="PATH", help="a folder, or FILE.csv for one stream"
    )
    record.add_argument("--count", type=int, metavar="N", help="stop at N readings of each stream")
    record.add_argument("--duration", help="stop after this long, such as 2h")
    check.add_argument("--wait", default="5s", metavar="DURATION", help="for readings (default 5s)")
    ctl.add_argument("target", metavar="STREAM")
    ctl.add_argument(
        "action", choices=("accept", "false-alarm", "restore", "relearn", "mute", "forget")
    )
    ctl.add_argument(
        "argument",
        nargs="?",
        metavar="DURATION|INCIDENT_ID",
        help="for mute: 2h, or 0 to end it; for an answer: an id from `status` or `history`",
    )
    ctl.add_argument("--timeout", default="30s", metavar="DURATION", help="default 30s")
    return parser


def _add_init_flags(init: argparse.ArgumentParser) -> None:
    def repeated(flag: str, metavar: str, purpose: str) -> None:
        text = f"{purpose}; may be repeated"
        init.add_argument(flag, metavar=metavar, action="append", default=[], help=text)

    init.add_argument("-o", "--output", metavar="FILE", help="default: /etc/edge-agent/agent.toml")
    repeated("--serial", "PORT", "a port to listen to")
    init.add_argument("--baud", type=int, metavar="N", help="default: try the common rates")
    init.add_argument("--parity", choices=("none", "even", "odd"), help="default none")
    init.add_argument("--stop-bits", type=int, choices=(1, 2), help="default 1")
    init.add_argument("--broker", metavar="URL", help="mqtt://[USER@]HOST:PORT, or mqtts://")
    init.add_argument("--password-file", metavar="FILE", help="holds the broker's password")
    repeated("--subscribe", "TOPIC", "default: the topics that bring readings")
    repeated("--ntfy", "URL", "notify this ntfy topic")
    repeated("--webhook", "URL", "post notifications to this address")
    repeated("--apprise", "URL", "notify through Apprise")
    init.add_argument("--name", metavar="GATEWAY", help="default: the host's name")
    init.add_argument("--allow-commands", action="store_true", help="execute `edge-agent ctl`")
    init.add_argument("--wait", default="10s", metavar="DURATION", help="to listen (default 10s)")


def _add_commands_that_look(command: Callable[[str, str], argparse.ArgumentParser]) -> None:
    status = command("status", "show each stream's state and open incidents")
    history = command("history", "list the past events")
    export = command("export", "write a stream's kept readings to a file for edge-calibrate")
    web = command("web", "serve a page of the streams and their incidents")
    for one in (status, history, export, web):
        folder = one.add_mutually_exclusive_group()
        folder.add_argument("--state", metavar="DIR", help="default: /var/lib/edge-agent")
        folder.add_argument("--config", metavar="FILE", help="take the state folder from this file")
    for one in (history, export):
        one.add_argument("--stream", metavar="NAME", required=one is export)
        one.add_argument(
            "--since", metavar="DURATION", help="such as 7d; default: all that is kept"
        )
    status.add_argument("--json", action="store_true", help="as one JSON object")
    history.add_argument("--json", action="store_true", help="each event whole, one a line")
    export.add_argument("-o", "--output", metavar="FILE.csv", required=True)
    web.add_argument(
        "--listen", default="127.0.0.1:8080", metavar="ADDRESS:PORT", help="default 127.0.0.1:8080"
    )
    web.add_argument(
        "--allow-host", action="append", metavar="NAME", help="a further name that it is opened by"
    )
    web.add_argument("--password-file", metavar="FILE", help="its first line is the password")
    web.add_argument(
        "--allow-answers", action="store_true", help="from the page and from notifications' buttons"
    )


def _add_stream_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("one source, in place of the config's streams")
    source = group.add_mutually_exclusive_group()
    source.add_argument("--serial", metavar="PORT", help="best a name in /dev/serial/by-id/")
    source.add_argument(
        "--subscribe",
        metavar="TOPIC",
        action="append",
        help="+ and # make a stream of each device; a level {channel} joins topics into one",
    )
    source.add_argument("--stdin", action="store_true", help="read lines until the input ends")
    group.add_argument("--baud", type=int, metavar="N", help="default 115200")
    group.add_argument("--parity", choices=("none", "even", "odd"), help="default none")
    group.add_argument("--stop-bits", type=int, choices=(1, 2), help="default 1")
    group.add_argument("--format", choices=FORMATS, help=_FORMAT_HELP)
    group.add_argument("--device-by", metavar="FIELD", help="make a stream of each device it names")
    group.add_argument("--bundle", help="without one, a stream learns from its first readings")
    group.add_argument("--stream", metavar="NAME", help="default: the name of the bundle's file")
    group.add_argument("--channels", metavar="A,B", help="with no bundle: the channels to take")
    group.add_argument(
        "--ignore", metavar="A,B", help="with no bundle: fields to leave out, with *"
    )
    group.add_argument("--timezone", metavar="ZONE", help="with no bundle: for times with no zone")
