"""`edge-agent notify --test`: sends one notification to each receiver."""

from __future__ import annotations

import json
from argparse import Namespace
from functools import partial

from edge_agent.errors import InputError
from edge_agent.gateway.config import Config, load_config
from edge_agent.gateway.mqtt.blocking_client import blocking_client
from edge_agent.gateway.mqtt.session import BrokerError
from edge_agent.gateway.mqtt.topics import notification_topic
from edge_agent.gateway.notifications.http import NotDelivered
from edge_agent.gateway.notifications.links import Links
from edge_agent.gateway.notifications.notification import Notification, trial
from edge_agent.gateway.notifications.outlets import open_outlets


def main(args: Namespace) -> int:
    config = load_config({"config": args.config}, needs_streams=False)
    notification, links = trial(config.name), Links(config.notify.page_url)
    receivers = open_outlets(config).receivers.items()
    sends = {name: partial(one.send, notification, links) for name, one in receivers}
    if config.broker:
        sends[config.notify.for_mqtt.name] = partial(_publish, config, notification)
    if not sends:
        raise InputError(f"{args.config} has no receiver: add a [[notify]] table")
    has_failed = False
    for name, send in sends.items():
        try:
            send()
            print(f"ok    {name}", flush=True)
        except (NotDelivered, BrokerError) as error:
            has_failed = True
            print(f"FAIL  {name}: {error}", flush=True)
    return int(has_failed)


def _publish(config: Config, notification: Notification) -> None:
    assert config.broker is not None
    with blocking_client(config.broker) as client:
        client.publish(notification_topic(config.name), json.dumps(notification))
