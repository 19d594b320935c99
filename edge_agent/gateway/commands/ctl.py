"""`edge-agent ctl`: send a command to a running agent, and wait for its answer."""

from __future__ import annotations

import contextlib
import json
import os
from argparse import Namespace
from collections.abc import Iterable

from edge_agent.budget import parse_duration
from edge_agent.errors import InputError
from edge_agent.gateway.config import load_config
from edge_agent.gateway.logs import log
from edge_agent.gateway.mqtt.blocking_client import BlockingClient, blocking_client
from edge_agent.gateway.mqtt.command import Command
from edge_agent.gateway.mqtt.session import BrokerError
from edge_agent.gateway.mqtt.topics import check_name, status_topic, stream_topic

_RETAINED_WITHIN_S = 1.0


def main(args: Namespace) -> int:
    config = load_config(vars(args), needs_streams=False)
    stream = check_name(args.target, "the stream's name")
    if args.argument is not None and not args.argument.strip():
        # As from a script's unset variable. With no id, an answer is for all that is open.
        raise InputError(f"the word after {args.action} is empty")
    text = " ".join(filter(None, (args.action, args.argument)))
    if refusal := Command.parse(text.encode(errors="replace")).refusal:
        raise InputError(refusal)
    timeout_s = parse_duration(args.timeout)
    if config.broker is None:
        raise InputError("commands travel by MQTT: give --broker, or the agent's --config")
    try:
        with blocking_client(config.broker) as broker:
            return _send(broker, config.name, stream, text, timeout_s)
    except BrokerError as error:
        log.error("cannot use the broker %s: %s", config.broker, error)
        return 1


def _send(broker: BlockingClient, gateway: str, stream: str, text: str, timeout_s: float) -> int:
    state_topic = stream_topic(gateway, stream, "state")
    broker.subscribe(status_topic(gateway))
    broker.subscribe(stream_topic(gateway, "+", "state"))
    retained: dict[str, bytes] = {}
    for topic, payload, _ in broker.messages(_RETAINED_WITHIN_S):
        retained[topic] = payload
        if topic == state_topic and status_topic(gateway) in retained:
            break
    status = retained.pop(status_topic(gateway), None)
    if status is None and not retained:
        _refuse_unknown_gateway(broker, gateway)
    if status == b"offline":
        log.error("the gateway %r is offline: nothing was sent", gateway)
        return 1
    if retained and state_topic not in retained:
        listed = _listed(topic.split("/")[2] for topic in retained)
        raise InputError(f"the gateway {gateway!r} has no stream {stream!r}: it has {listed}")

    command_id = os.urandom(8).hex()
    command = json.dumps({"command": text, "id": command_id})
    broker.publish(stream_topic(gateway, stream, "command"), command)
    for topic, payload, _ in broker.messages(timeout_s):
        reply = _reply(payload) if topic == state_topic else {}
        if reply.get("id") == command_id and reply.get("error"):
            raise InputError(f"the agent refused: {reply['error']}")
        if reply.get("id") == command_id or (text, topic, payload) == ("forget", state_topic, b""):
            log.info("%s: done: %s", stream, text)
            return 0
    log.error("no answer from the gateway %r: is it running, and is --name right?", gateway)
    return 1


def _refuse_unknown_gateway(broker: BlockingClient, gateway: str) -> None:
    try:
        broker.subscribe(status_topic("+"))
    except BrokerError:
        return  # We may be allowed to see our own gateway alone.
    known = {topic.split("/")[1] for topic, _, _ in broker.messages(_RETAINED_WITHIN_S)}
    if known and gateway not in known:
        raise InputError(
            f"the broker has no gateway {gateway!r}: it has {_listed(known)} (see --name)"
        )


def _listed(names: Iterable[str]) -> str:
    known = sorted(names)
    return ", ".join(map(repr, known[:10])) + (", ..." if len(known) > 10 else "")


def _reply(state: bytes) -> dict[str, object]:
    with contextlib.suppress(ValueError, LookupError, TypeError, RecursionError):
        return dict(json.loads(state)["last_command"])
    return {}
