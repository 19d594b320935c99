"""One stream's refit or fault holds no other up. The agent runs with watches that misbehave."""

import sys

from tests.support import pump
from tests.support.processes import Process

LINES = pump.lines(pump.readings((300, 0), (1500, 1)))
AGENT = """
import pathlib, sys, time
from edge_agent import cli
from edge_agent.monitor.watches import Watches

gate, update = pathlib.Path(sys.argv[1]), Watches.update

def troubled(self, values, times):
    if self.events.stream == "slow" and self.readings_until_refit == 1:
        print("refitting", file=sys.stderr, flush=True)
        while not gate.exists():
            time.sleep(0.01)
    if self.events.stream == "faulty":
        raise ZeroDivisionError
    return update(self, values, times)

Watches.update = troubled
sys.exit(cli.main(sys.argv[2:]))
"""


def test_a_refit_or_a_fault_holds_no_other_stream_up(broker, bundle_file, tmp_path):
    client, gate = broker.client(), tmp_path / "gate"
    flags = ["run", "--bundle", bundle_file, "--subscribe", "+", "--broker", broker.url]
    with Process([sys.executable, "-c", AGENT, gate, *flags]) as agent:
        client.wait_for_status("online")
        client.publish("slow", *LINES)
        agent.wait_for_log("refitting")
        client.publish("faulty", *LINES[:200])
        client.publish("sound", *LINES[:330])
        told = sorted((event["stream"], event["event"]) for event in client.wait_for_events(3))
        assert told == [("faulty", "failing"), ("slow", "change"), ("sound", "change")]
        gate.touch()
        client.wait_for_events(4)
        client.wait_for_state("faulty", state="failing")
        assert agent.stop() == 1
    client.wait_for_state("slow", readings=len(LINES), relearnings=1)
    assert client.state("faulty")["faults"] and len(agent.logged("internal error")) == 1
