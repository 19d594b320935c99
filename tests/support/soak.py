"""Kills the agent and restarts its broker at random, while a pump on a serial line keeps changing.

The pump steps only once the last step has been reported and relearned. So each step must give one
`change` and one `relearned`, and any other event was raised by a restart.
"""

import json
import random
import threading
import time
from dataclasses import dataclass
from functools import cache

from firmware_sim.serial_port import Port
from tests.support import pump
from tests.support.mosquitto import Mosquitto
from tests.support.processes import Process, events_in, module, wait_until

_STEADY_BATCHES = 12


@dataclass
class Outcome:
    steps: int
    printed: int
    received: int
    duplicates: int
    lost: list  # Printed, and never received.
    differing: list  # Ids that came with two contents.
    unexplained: list  # Events that no step of the pump accounts for.


@cache
def _id_of(line):
    return json.loads(line)["id"]


class _Pump(threading.Thread):
    def __init__(self, port, heard):
        super().__init__(daemon=True)
        self.steps = 0
        self.may_step = self.running = True
        self.stepped_after = {}  # From each step to the ids that had been heard of before it.
        self._port, self._heard = port, heard

    def is_settled(self):
        return len(self._heard()) >= 2 * self.steps

    def run(self):
        steady = seed = 0
        while self.running:
            time.sleep(0.01)
            if not self._port.has_reader:
                continue
            steady = steady + 1 if self.is_settled() else 0
            if steady > _STEADY_BATCHES and self.may_step:
                self.stepped_after[self.steps + 1] = set(self._heard())
                self.steps, steady = self.steps + 1, 0
            seed += 1
            lines = pump.lines(pump.readings((25, self.steps), seed=seed))
            self._port.write(b"\n".join([*lines, b""]))


def soak(folder, kills, broker_restarts, seed=0, detector="auto"):
    rng = random.Random(seed)
    (folder / "pump.bundle").write_bytes(pump.bundle(detector=detector).to_bytes())
    port = Port(folder / "tty")
    agents = []
    with Mosquitto(folder) as broker:
        broker.start("persistence true", f"persistence_location {folder}/", "max_queued_messages 0")
        subscriber = broker.client("edge-agent/+/+/alert", session="soak")
        command = module("edge_agent", "run", "--bundle", folder / "pump.bundle")
        command += ["--serial", port.path, "--broker", broker.url, "--state", folder / "state"]

        def printed():
            return events_in(line for agent in agents for line in list(agent.output))

        def heard():  # An event that was saved just before a kill is published but never printed.
            lines = [line.encode() for agent in list(agents) for line in list(agent.output)]
            return set(map(_id_of, lines + subscriber.payloads("/alert")))

        firmware = _Pump(port, heard)
        firmware.start()
        restarts = set(rng.sample(range(kills), broker_restarts))
        try:
            for turn in range(kills):
                agents.append(agent := Process(command))
                if rng.random() < 0.8:  # The others are killed while they start.
                    agent.wait_for_log("is ready")
                time.sleep(rng.uniform(0, 0.6))
                if turn in restarts:
                    broker.stop()
                    time.sleep(rng.uniform(0, 0.5))
                    broker.start()
                    time.sleep(rng.uniform(0, 0.5))
                assert agent.popen.poll() is None, agent.log
                agent.kill()
            agents.append(Process(command))
            wait_until(lambda: firmware.steps, "a step")
            firmware.may_step = False
            agents[-1].wait_for_log("connected to the broker")
            time.sleep(0.05)
            wait_until(firmware.is_settled, lambda: f"step {firmware.steps} to be reported")
            firmware.running = False
            firmware.join()
            assert agents[-1].stop() == 0, agents[-1].log
            broker.client("nothing").publish("edge-agent/soak/end/alert", '{"id": "end"}')
            wait_until(lambda: {"id": "end"} in subscriber.events, "the last message")
        finally:
            firmware.running = False
            for agent in agents:
                agent.kill()
            port.unplug()
        received = [event for event in subscriber.events if event["id"] != "end"]
        return _judge(firmware, printed(), received)


def _judge(firmware, printed, received):
    by_id = {event["id"]: event for event in received}
    unexplained = []
    for at, event in enumerate(by_id.values()):
        step = at // 2 + 1
        too_early = step > firmware.steps or event["id"] in firmware.stepped_after[step]
        if too_early or event["event"] != ("change", "relearned")[at % 2]:
            unexplained.append(event)
    return Outcome(
        steps=firmware.steps,
        printed=len(printed),
        received=len(by_id),
        duplicates=len(received) - len(by_id),
        lost=[event for event in printed if by_id.get(event["id"]) != event],
        differing=[event["id"] for event in received if by_id[event["id"]] != event],
        unexplained=unexplained,
    )
