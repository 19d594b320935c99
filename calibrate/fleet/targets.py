"""Which streams a broker knows of, and which of them a `deploy` is for."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

from calibrate.reading.names import listed
from edge_agent.errors import InputError
from edge_agent.gateway.mqtt.blocking_client import BlockingClient
from edge_agent.gateway.mqtt.topics import check_name, status_topic, stream_topic
from edge_agent.gateway.mqtt.update import UPDATE, Update

_QUIET_FOR_S = 0.5  # A broker sends what it retains at once, but does not say when that is all.


class Target(NamedTuple):
    """An empty `stream` stands for all of the gateway's."""

    gateway: str
    stream: str = ""

    @classmethod
    def parse(cls, text: str) -> Self:
        gateway, slash, stream = text.partition("/")
        check_name(gateway, "the gateway's name")
        return cls(gateway, check_name(stream, "the stream's name") if slash else "")

    def covers(self, other: "Target") -> bool:
        return self.gateway == other.gateway and self.stream in ("", other.stream)

    def __str__(self) -> str:
        return f"{self.gateway}/{self.stream}" if self.stream else self.gateway


@dataclass
class Survey:
    """What the broker retains: statuses, states, and the lineage of updates that may wait."""

    statuses: dict[str, str] = field(default_factory=dict)
    states: dict[Target, dict[str, Any]] = field(default_factory=dict)
    waiting: dict[Target, tuple[str, ...]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, client: BlockingClient, named: Sequence[Target], with_updates: bool = False
    ) -> Self:
        survey = cls()
        for gateway in sorted({target.gateway for target in named}) or ["+"]:
            client.subscribe(status_topic(gateway))
            client.subscribe(stream_topic(gateway, "+", "state"))
            if with_updates:
                client.subscribe(stream_topic(gateway, "+", UPDATE))
        has_more = True
        while has_more:
            has_more = False
            for topic, payload, is_retained in client.messages(_QUIET_FOR_S):
                survey._hear(topic, payload)
                has_more |= is_retained
        return survey

    def _hear(self, topic: str, payload: bytes) -> None:
        _, gateway, *rest = topic.split("/")
        if rest == ["status"]:
            self.statuses[gateway] = payload.decode(errors="replace")
        elif rest[1:] == [UPDATE] and (update := Update.parse(payload)):
            self.waiting[Target(gateway, rest[0])] = update.lineage
        elif rest[1:] == ["state"]:
            with suppress(ValueError, TypeError, RecursionError):
                self.states[Target(gateway, rest[0])] = {**json.loads(payload)}

    def streams_in(self, named: Sequence[Target]) -> list[Target]:
        return sorted(
            one for one in self.states if not named or any(at.covers(one) for at in named)
        )

    def refusal_of(self, gateway: str) -> str | None:
        """Why it would not even hear an update."""
        states = [state for target, state in self.states.items() if target.gateway == gateway]
        if not states or any(state.get("allow_updates") for state in states):
            return None
        when = "" if self.statuses.get(gateway) == "online" else " (when last seen)"
        if any("allow_updates" in state for state in states):
            return f"it has updates off{when}: set allow_updates = true in its config"
        return f"its release takes no updates{when}: upgrade edge-change-agent there"


def whole_streams(named: Sequence[Target]) -> list[Target]:
    if not named or not all(target.stream for target in named):
        raise InputError("say which streams it is for, as in --to pump-house/pump")
    return list(dict.fromkeys(named))


def bundles_in(folder: Path) -> dict[str, Path]:
    found = {path.stem: path for path in sorted(folder.glob("*.bundle"))}
    if not found:
        raise InputError(f"{folder} holds no file that ends in .bundle")
    return found


def match_folder(
    bundles: Mapping[str, Path], named: Sequence[Target], survey: Survey
) -> tuple[dict[Target, Path], list[str]]:
    """Each NAME.bundle goes to the stream NAME. Also gives the names that found no stream."""
    if named and all(target.stream for target in named):
        if lacking := [target.stream for target in named if target.stream not in bundles]:
            raise InputError(f"the folder has no bundle for {listed(lacking)}")
        return {target: bundles[target.stream] for target in named}, []
    gateways = {target.gateway for target in named if not target.stream}
    candidates = {*survey.streams_in(named), *(target for target in named if target.stream)}
    if len(gateways) == len(named) == 1:  # Its own answer says best whether it has the stream.
        candidates |= {Target(named[0].gateway, name) for name in bundles}
    found = {one: bundles[one.stream] for one in sorted(candidates) if one.stream in bundles}
    names = [target.stream for target in found]
    if not named and (shared := sorted({name for name in names if names.count(name) > 1})):
        raise InputError(f"several gateways have the stream {listed(shared)}: say which, with --to")
    return found, [name for name in bundles if name not in names]
