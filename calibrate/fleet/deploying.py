"""Sends updates through the broker, and waits for each stream's answer."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from calibrate.fleet.targets import Survey, Target
from edge_agent.gateway.mqtt.blocking_client import BlockingClient, Denied, TooLarge
from edge_agent.gateway.mqtt.topics import stream_topic
from edge_agent.gateway.mqtt.update import ANSWER, UPDATE, Update, UpdateReply


@dataclass(frozen=True)
class Result:
    """`bundle` is the checksum of the one that the stream now runs, if that is known."""

    outcome: Literal["adopted", "refused", "not reached"]
    detail: str = ""
    bundle: str | None = None


def send(
    client: BlockingClient,
    survey: Survey,
    bundles: Mapping[Target, bytes | None],
    timeout_s: float,
    results: dict[Target, Result],
) -> None:
    """A bundle of None asks to undo. `results` is always true, as the broker may go away."""
    asked: dict[str, tuple[Target, str]] = {}
    results.update(dict.fromkeys(bundles, Result("not reached", "nothing was sent")))
    for gateway in sorted({target.gateway for target in bundles}):
        client.subscribe(stream_topic(gateway, "+", ANSWER))
    for target, content in bundles.items():
        if refusal := survey.refusal_of(target.gateway):
            results[target] = Result(
                "refused", refusal, survey.states.get(target, {}).get("bundle")
            )
            continue
        action = "undo" if content is None else "deploy"
        update = Update(os.urandom(8).hex(), action, content or b"", survey.waiting.get(target, ()))
        try:
            results[target] = Result("not reached", "the broker did not confirm that it has it")
            client.publish(stream_topic(*target, UPDATE), update.to_payload(), retain=True)
        except (Denied, TooLarge) as error:
            results[target] = Result("not reached", f"the broker refused it: {error}")
        else:
            results[target] = Result("not reached", _waiting(client, survey, target))
            asked[stream_topic(*target, ANSWER)] = target, update.id
    for topic, payload, _ in client.messages(timeout_s) if asked else ():
        answer = UpdateReply.parse(payload) if topic in asked else None
        if answer is None or answer.id != asked[topic][1]:
            continue
        target, _ = asked.pop(topic)
        detail = answer.error or "; ".join(answer.notes)
        results[target] = Result("refused" if answer.error else "adopted", detail, answer.bundle)
        # Or the broker would send the whole bundle again at each of the gateway's connections.
        client.publish(stream_topic(*target, UPDATE), b"", retain=True)
        if not asked:
            break


def _waiting(client: BlockingClient, survey: Survey, target: Target) -> str:
    if not client.capabilities.has_retain:
        return "no answer, and this broker keeps nothing for later"
    status = survey.statuses.get(target.gateway)
    state = "offline" if status == "offline" else "no answer" if status else "unknown to the broker"
    return f"{state}: the broker keeps it for when the gateway connects"
