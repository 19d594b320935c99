"""The steps of `init`: check the flags, listen, write the config, and start the service."""

from __future__ import annotations

import getpass
import logging
import secrets
import shlex
import signal
import sys
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from threading import Event

from edge_agent.budget import format_duration, parse_duration
from edge_agent.errors import InputError
from edge_agent.gateway.commands.init import files, ports, service, topics
from edge_agent.gateway.commands.init.config_text import Keys, config_text, describe
from edge_agent.gateway.commands.init.found import FoundStream, stream_name
from edge_agent.gateway.config import load_config
from edge_agent.gateway.config.notify import KINDS
from edge_agent.gateway.config.secrets import Secret
from edge_agent.gateway.logs import log
from edge_agent.gateway.mqtt.settings import Broker
from edge_agent.gateway.mqtt.topics import Pattern, notification_topic
from edge_agent.gateway.notifications.receivers import RECEIVERS
from edge_agent.parsing.text import counted, printable


def main(args: Namespace) -> int:
    _check_sources(args)
    output, wait_s = Path(args.output or service.CONFIG), parse_duration(args.wait)
    files.check_free([output])
    paths = ports.stable_paths(args.serial)
    flags = load_config({"name": args.name, "broker": args.broker}, needs_streams=False)
    broker = _with_password(flags.broker, args.password_file)
    password_file = output.with_name(f"{output.stem}-mqtt-password")
    texts = {password_file: f"{broker.password}\n"} if broker and broker.password else {}
    files.check_free(texts)
    receivers = _receivers(args)

    streams = _named(_listen(args, paths, broker, wait_s))
    for name, found in streams.items():
        baud = f" at {found.keys['baud']} baud" if found.channels and "baud" in found.keys else ""
        print(printable(f"{name}: {found.source}{baud}"), *describe(found), sep="\n  ")
    if not any(found.channels for found in streams.values()):
        raise InputError(
            "no reading arrived, so nothing was written: is a sensor sending? "
            "For a slow one, listen longer, as with --wait 6m"
        )

    is_for_service = service.reads(output)
    top: dict[str, str | int] = {
        "name": flags.name,
        "state": str(service.STATE) if is_for_service else f"{output.stem}-state",
        "allow_commands": args.allow_commands,
    }
    texts[output] = config_text(top, _broker_keys(broker, password_file), receivers, streams)
    with files.created(texts, service.group() if is_for_service else None):
        load_config({"config": output})
    print(f"Wrote {' and '.join(map(str, texts))}.")
    _say_who_is_notified(receivers, notification_topic(flags.name) if broker else None, output)
    return _start(output)


def _check_sources(args: Namespace) -> None:
    if not (args.serial or args.broker):
        plugged = "".join(f"\n  --serial {printable(str(one))}" for one in ports.plugged_in())
        raise InputError(
            "say where the sensors are, with --serial PORT or --broker mqtt://HOST"
            + (plugged and f". These ports are plugged in:{plugged}")
        )
    for needed, names in (
        ("serial", ("baud", "parity", "stop_bits")),
        ("broker", ("subscribe", "password_file", "allow_commands")),
    ):
        for name in names:
            if getattr(args, name) and not getattr(args, needed):
                raise InputError(f"--{name.replace('_', '-')} goes with --{needed}")
    if args.baud is not None and args.baud < 1:
        raise InputError("--baud must be a positive number")
    for text in args.subscribe:
        Pattern.parse(text)


def _with_password(broker: Broker | None, file: str | None) -> Broker | None:
    if broker is None:
        return None
    if file and not broker.username:
        raise InputError("--password-file needs a user: write the broker as mqtt://USER@HOST")
    password = Secret(file=Path(file)).read() if file else broker.password
    if broker.username and password is None and _has_terminal():
        try:
            password = getpass.getpass(f"Password of {printable(broker.username)}: ") or None
        except EOFError:
            raise InputError("no password was given") from None
    # Its file is read without such spaces, so the agent would be refused later.
    if password and not (password.isprintable() and password == password.strip()):
        raise InputError("the broker's password must be one line, with no space at either end")
    return replace(broker, password=password)


def _receivers(args: Namespace) -> list[Keys]:
    """Nothing goes to a public service unless the user names it."""
    # A kind of receiver need not have a flag.
    given = [(kind, address) for kind in KINDS for address in getattr(args, kind, ())]
    if not given and _has_terminal():
        print(
            "For notifications on a phone, give an ntfy topic that nobody can guess, such as\n"
            f"  https://ntfy.sh/edge-agent-{secrets.token_hex(8)}\n"
            "Its whole address, or Enter for none: ",
            end="",
            flush=True,
        )
        given = [("ntfy", answer)] if (answer := sys.stdin.readline().strip()) else []
    for kind, address in given:
        try:
            RECEIVERS[kind](address, None)
        except InputError as error:
            raise InputError(f"--{kind}: {error}") from None
    return [{kind: address} for kind, address in given]


def _has_terminal() -> bool:
    return sys.stdin is not None and sys.stdin.isatty() and sys.stdout.isatty()


def _listen(
    args: Namespace, paths: list[str], broker: Broker | None, wait_s: float
) -> list[FoundStream]:
    sources = [*paths, *([f"the broker {broker}"] if broker else [])]
    print(
        printable(f"Listening to {', '.join(sources)} for {format_duration(wait_s)}."), flush=True
    )
    log.setLevel(logging.CRITICAL)  # What it would log is in the findings, once.
    line = {key: getattr(args, key) for key in ("parity", "stop_bits") if getattr(args, key)}
    bauds = [args.baud] if args.baud else ports.COMMON_BAUD_RATES
    stop = Event()
    handlers = {
        one: signal.getsignal(one) for one in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    }
    with ThreadPoolExecutor(1) as pool:
        try:
            heard = broker and pool.submit(topics.listen, broker, args.subscribe, wait_s, stop)
            try:
                found = ports.listen(paths, bauds, line, wait_s)
            finally:
                for number, handler in handlers.items():  # `Listener` has taken them.
                    signal.signal(number, handler)
            sample = heard.result() if heard else None
        finally:
            stop.set()
    if sample is None:
        return found
    subscribed = topics.subscriptions(sample, args.subscribe, wait_s)
    if not args.subscribe:
        count = counted(len(sample.by_topic), "topic")
        print(f"The broker had new messages on {count}{'' if subscribed else ', and no reading'}.")
    if sample.is_cut_short:
        print("There were too many messages to look at all: narrow them down with --subscribe.")
    return found + subscribed


def _named(found: list[FoundStream]) -> dict[str, FoundStream]:
    streams: dict[str, FoundStream] = {}
    for one in found:
        text = Path(one.source).resolve().name if "serial" in one.keys else one.source
        text = topics.MAKERS.get(text, text.replace("{channel}", ""))
        streams[stream_name(text, streams)] = one
    return streams


def _broker_keys(broker: Broker | None, password_file: Path) -> Keys:
    if broker is None:
        return {}
    keys = {
        "url": f"{'mqtts' if broker.tls else 'mqtt'}://{broker}",
        "username": broker.username,
        "password_file": broker.password and password_file.name,
    }
    return {key: value for key, value in keys.items() if value}


def _say_who_is_notified(receivers: list[Keys], topic: str | None, output: Path) -> None:
    if topic:
        print(f"Notifications are published on {topic}.")
    if receivers:
        print(f"To try the receivers: edge-agent notify --config {shlex.quote(str(output))} --test")
    else:
        print("Nobody is notified on a phone yet: fill in [[notify]] in the config.")


def _start(output: Path) -> int:
    if not (service.reads(output) and service.is_enabled()):
        print(f"To start: edge-agent run --config {shlex.quote(str(output))}")
        return 0
    if service.is_page_port_taken():
        print(
            f"Another program, such as Zigbee2MQTT, has the page's port {service.PAGE_PORT}. "
            "Move the page now, or it may take that port first at the next boot: "
            "see PAGE in `man edge-agent`."
        )
    problems = service.start()
    for problem in problems:
        print(f"edge-agent: {printable(problem)}", file=sys.stderr)
    if not problems:
        print("The service is running. `sudo edge-agent status` shows what it has learned.")
    return int(bool(problems))
