"""Listens to a broker, and finds the subscriptions that bring readings."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from threading import Event

from edge_agent.budget import format_duration
from edge_agent.errors import InputError
from edge_agent.gateway.commands.init.found import FoundStream, channels_of
from edge_agent.gateway.config import Section
from edge_agent.gateway.inbox import Published
from edge_agent.gateway.mqtt.blocking_client import blocking_client
from edge_agent.gateway.mqtt.session import BrokerError
from edge_agent.gateway.mqtt.settings import Broker
from edge_agent.gateway.mqtt.topics import CHANNEL, ROOT, Pattern, without_overlap
from edge_agent.gateway.sources.listening import DecodedStream
from edge_agent.gateway.sources.routing import Address, Router
from edge_agent.parsing.stream.intake import Intake, Message

# A wildcard also takes the devices that were quiet, and those that are added later.
MAKERS = {
    "tele/+/SENSOR": "tasmota",
    "zigbee2mqtt/+": "zigbee",
    "+/sensor/{channel}/state": "esphome",
    "+/status/switch:0": "shelly",
    "rtl_433/+/events": "rtl_433",
    "v3/+/devices/+/up": "things-stack",
    "application/+/device/+/event/up": "chirpstack",
}
# Commands, housekeeping, and copies of what the subscriptions above bring.
_NO_SENSORS = (
    *(f"{root}/#" for root in (ROOT, "homeassistant", "zigbee2mqtt/bridge", "rtl_433", "tasmota")),
    *("cmnd/#", "stat/#", "tele/+/+", "+/events/rpc", "+/status/sys", "+/debug"),
)
# By convention, these levels hold a device's commands and presence.
_NO_SENSOR_LEVELS = {"set", "get", "command", "availability", "online"}
_MOST_TOPICS = 2000
_MOST_MESSAGES_OF_A_TOPIC = 128
_MOST_BYTES = 16 * 2**20


class TopicSample:
    """The first messages of each topic, within bounds that suit a small gateway."""

    def __init__(self) -> None:
        self.is_cut_short = False
        self.by_topic: dict[str, list[Published]] = {}
        self._bytes = 0

    def add(self, topic: str, payload: bytes) -> None:
        if self._bytes > _MOST_BYTES or (
            topic not in self.by_topic and len(self.by_topic) >= _MOST_TOPICS
        ):
            self.is_cut_short = True
        elif len(kept := self.by_topic.setdefault(topic, [])) < _MOST_MESSAGES_OF_A_TOPIC:
            kept.append(Published([(topic.encode(), payload, False)], time.time()))
            self._bytes += len(payload) + 2 * len(topic) + 300


def listen(broker: Broker, asked: Sequence[str], wait_s: float, stop: Event) -> TopicSample:
    """It publishes nothing. A retained message is no new reading, here as in the agent."""
    sample = TopicSample()
    try:
        with blocking_client(broker) as client:
            for one in without_overlap(Pattern.parse(text).filter for text in asked or ["#"]):
                client.subscribe(one)
            deadline = time.monotonic() + wait_s
            while time.monotonic() < deadline and not stop.is_set():
                for topic, payload, retained in client.messages(0.1):
                    if not retained:
                        sample.add(topic, payload)
    except BrokerError as error:
        hint = " (see --subscribe)" * ("subscription to #" in str(error))
        if "password" in str(error) and not broker.password:
            hint = " (write it as mqtt://USER@HOST, and see --password-file)"
        raise InputError(f"the broker {broker}: {error}{hint}") from None
    return sample


def subscriptions(sample: TopicSample, asked: Sequence[str], wait_s: float) -> list[FoundStream]:
    """Those that were asked for. Or else one for each maker, and for each other topic."""
    if asked:
        return [_decode(text, sample.by_topic, sample, wait_s) for text in dict.fromkeys(asked)]
    known = [Pattern.parse(text) for text in (*MAKERS, *_NO_SENSORS)]
    found = [_decode(text, sample.by_topic, sample, wait_s) for text in MAKERS]
    for topic in sorted(sample.by_topic):
        if _may_be_a_sensor(topic, sample) and not any(one.match(topic) for one in known):
            found.append(_decode(topic, [topic], sample, wait_s))
    return [one for one in found if one.channels]


def _may_be_a_sensor(topic: str, sample: TopicSample) -> bool:
    parent, _, field = topic.rpartition("/")
    is_copy_of_a_field = any(
        f'"{field}":'.encode() in payload
        for published in sample.by_topic.get(parent, ())
        for _, payload, _ in published.messages
    )
    return (
        _can_be_subscribed_to(topic)
        and _NO_SENSOR_LEVELS.isdisjoint(topic.split("/")[1:])
        and not is_copy_of_a_field
    )


def _can_be_subscribed_to(topic: str) -> bool:
    try:
        return CHANNEL not in topic and Pattern.parse(topic).filter == topic
    except InputError:
        return False


def _decode(
    subscription: str, topics: Iterable[str], sample: TopicSample, wait_s: float
) -> FoundStream:
    section = Section("init", patterns=(Pattern.parse(subscription),))
    router = Router([section])
    batches: dict[Address, list[Message]] = {}
    published = (one for topic in topics for one in sample.by_topic[topic])
    for one in sorted(published, key=lambda one: one.arrival):
        router.sort(one, batches)
    streams = []
    for (_, device), messages in batches.items():
        intake = Intake(section.shape_with(None, device), warn=lambda kind, text: None)
        intake.feed(messages)
        intake.flush()
        streams.append(DecodedStream(device, section, device, intake))
    channels, problem = channels_of(streams), ""
    if not streams:
        problem = f"no message in {format_duration(wait_s)} (see --wait)"
    elif not channels:
        problem = f"its messages hold no reading: {streams[0].intake.complaint}"
    return FoundStream(subscription, {"subscribe": subscription}, channels, problem)
