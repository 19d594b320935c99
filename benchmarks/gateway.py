"""The whole agent, as a process: its speed, its delay and its memory, on 8 channels. Linux only.

    python -m benchmarks.gateway [replay] [mqtt] [serial] [memory] [flat] [--detector auto]

Each figure stands beside a baseline from the same run. Rates are messages for each second of the
process's own CPU time, so they do not depend on how fast the sender is. For `replay` and `mqtt`,
each side gets the best of three runs.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import json
import resource
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from edge_agent.budget import Budget
from edge_agent.fitting import fit_bundle
from firmware_sim.serial_port import Port
from tests.support.mosquitto import Mosquitto
from tests.support.processes import Process, module, wait_until
from tests.support.receivers import Ntfy

CHANNELS = [f"ch{number}" for number in range(8)]
PATIENCE_S = 1200
REPEATS = 3
IDLE_SUBSCRIBER = """
import sys
from tests.support.mosquitto import new_client
def on_message(client, data, message):
    global left
    left -= 1
    if not left:
        print("done", file=sys.stderr, flush=True)
left, client = int(sys.argv[2]), new_client()
client.on_connect = lambda *_: client.subscribe("in/+")
client.on_subscribe = lambda *_: print("ready", file=sys.stderr, flush=True)
client.on_message = on_message
client.connect("127.0.0.1", int(sys.argv[1]))
client.loop_forever()
"""


def readings(count, level=0.0, seed=1):
    values = np.random.default_rng(seed).normal(20, 1, (count, len(CHANNELS)))
    values[:, 0] += level
    return values


def lines(count, level=0.0, seed=1, as_json=False):
    rows = readings(count, level, seed).round(4).tolist()
    if as_json:
        return [json.dumps(dict(zip(CHANNELS, row, strict=True))).encode() for row in rows]
    return [",".join(map(str, row)).encode() for row in rows]


def cpu_s(process):
    fields = Path(f"/proc/{process.popen.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory_mb(process, field="VmRSS"):
    status = Path(f"/proc/{process.popen.pid}/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) / 1024


def child_cpu_s(command):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


@contextmanager
def connected_agent(config):
    run = module("edge_agent", "run", "--config", config)
    with Process(run, env={"MALLOC_ARENA_MAX": "1"}) as agent:  # As the unit sets it.
        agent.wait_for_log("connected to the broker")
        yield agent


def flood(broker, streams, payloads):
    """Each stream gets its share in turn, as ready-made packets: paho could not send so fast."""
    topics = [f"in/{number}".encode() for number in range(streams)]
    with socket.create_connection(("127.0.0.1", broker.port)) as sender:
        sender.sendall(b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00")
        sender.recv(4)
        packets = []
        for at, payload in enumerate(payloads):
            body = len(topics[at % streams]).to_bytes(2) + topics[at % streams] + payload
            size = [len(body)] if len(body) < 128 else [len(body) % 128 + 128, len(body) // 128]
            packets.append(bytes([0x30, *size]) + body)
        sender.sendall(b"".join(packets) + b"\xc0\x00")
        sender.recv(2)  # The answer to the ping: all before it has been passed on.


class Bench:
    def __init__(self, folder, detector):
        self.folder = folder
        budget = Budget.parse("1/1e9" if detector == "auto" else "1/1e6")
        self.bundle = fit_bundle(
            readings(5000, seed=0), CHANNELS, detector=detector, false_alarms=budget
        )
        self.bundle_file = folder / "bench.bundle"
        self.bundle_file.write_bytes(self.bundle.to_bytes())

    @contextmanager
    def broker(self):
        """Its queue has no limit, or else the idle subscriber would lose messages in a flood."""
        with Mosquitto(self.folder) as broker:
            yield broker.start("max_queued_messages 0", "set_tcp_nodelay true")

    @contextmanager
    def gateway(self, source='subscribe = "in/+"', more=""):
        """A broker, an agent with a fresh state folder, and a function that waits for readings."""
        with self.broker() as broker, tempfile.TemporaryDirectory() as state:
            (self.folder / "agent.toml").write_text(
                f'state = "{state}"\nstate_every = "2s"\n[broker]\nurl = "{broker.url}"\n'
                f'[streams.s]\n{source}\nbundle = "bench.bundle"\n{more}'
            )
            subscriber, counts = broker.client("edge-agent/+/+/state"), {}

            def has_tested(total):
                while subscriber.messages:
                    state = json.loads(subscriber.messages.pop(0).payload)
                    counts[state["stream"]] = state["readings"]
                time.sleep(0.05)
                return sum(counts.values()) >= total

            def wait_for_readings(total):
                wait_until(lambda: has_tested(total), lambda: f"{total}: {agent.log}", PATIENCE_S)

            with connected_agent(self.folder / "agent.toml") as agent:
                yield broker, agent, wait_for_readings

    @contextmanager
    def notifying_gateway(self):
        with Ntfy(self.folder, "--visitor-request-limit-burst", "1000") as ntfy:
            table = f'[[notify]]\nntfy = "{ntfy.url}"\ngroup_wait = "1s"\n'
            with self.gateway(more=table) as parts:
                yield *parts, ntfy

    def replay(self):
        count, path = 500_000, self.folder / "lines"
        path.write_bytes(b"\n".join(lines(count)))
        plain, ours = [], []
        for _ in range(REPEATS):
            started = time.process_time()
            with path.open() as file:
                for line in file:
                    list(map(float, line.split(",")))
            plain.append(time.process_time() - started)
            ours.append(child_cpu_s(module("edge_agent", "replay", self.bundle_file, path)))
        print(
            f"replay, start-up included: {min(ours) / count * 1e6:.1f} µs a line, against "
            f"{min(plain) / count * 1e6:.2f} to split and convert: "
            f"{min(ours) / min(plain):.1f} times"
        )

    def mqtt(self):
        count = 200_000
        for as_json in (False, True):
            payloads = lines(count, as_json=as_json)
            baseline = max(self._idle_rate(payloads) for _ in range(REPEATS))
            print(f"{'JSON' if as_json else 'plain'} messages; idle paho takes {baseline:,.0f}/s")
            for streams in (1, 100, 1000):
                with self.gateway() as (broker, agent, wait_for_readings):
                    flood(broker, streams, payloads[:streams])
                    wait_for_readings(streams)
                    rate = 0
                    for floods in range(1, REPEATS + 1):
                        before = cpu_s(agent)
                        flood(broker, streams, payloads)
                        wait_for_readings(streams + floods * count)
                        rate = max(rate, count / (cpu_s(agent) - before))
                    delay_ms = self._delay_ms(broker, lambda one: flood(broker, 1, [one]), as_json)
                print(
                    f"  {streams:4} streams: {rate:7,.0f}/s, {rate / baseline:.2f} of idle paho, "
                    f"none lost; an alert reaches the subscriber in {delay_ms:.0f} ms"
                )

    def _idle_rate(self, payloads):
        with self.broker() as broker:
            command = [sys.executable, "-c", IDLE_SUBSCRIBER, str(broker.port), str(len(payloads))]
            with Process(command) as idle:
                idle.wait_for_log("ready")
                before = cpu_s(idle)
                flood(broker, 100, payloads)
                idle.wait_for_log("done")
                return len(payloads) / (cpu_s(idle) - before)

    def serial(self):
        count, port = 300_000, Port(self.folder / "tty")
        with self.gateway(f'serial = "{port.path}"') as (broker, agent, wait_for_readings):
            before = cpu_s(agent)
            port.write(b"\n".join([b"", *lines(count), b""]))
            wait_for_readings(count)
            rate = count / (cpu_s(agent) - before)
            delay_ms = self._delay_ms(broker, lambda line: port.write(line + b"\n"), False)
        port.unplug()
        print(f"serial: {rate:,.0f} lines/s; an alert reaches the subscriber in {delay_ms:.0f} ms")

    @staticmethod
    def _delay_ms(broker, send, as_json):
        """From sending the reading that raises an alert to its arrival, by way of the disk."""
        subscriber, sent = broker.client("edge-agent/+/+/alert"), []
        for line in lines(400, level=20, as_json=as_json):
            sent.append(time.monotonic())
            send(line)
            time.sleep(0.25 if len(sent) < 20 else 0.05)
            if subscriber.messages:
                arrived = subscriber.messages[0].timestamp
                return (arrived - max(one for one in sent if one < arrived)) * 1e3
        return float("nan")

    def memory(self):
        waiting = "import numpy, sys; print('ready', file=sys.stderr, flush=True); input()"
        with Process([sys.executable, "-c", waiting]) as plain:
            plain.wait_for_log("ready")
            baseline = memory_mb(plain)
        print(f"python with numpy: {baseline:.1f} MB; the bundle: {len(self.bundle.to_bytes())} B")
        first = {}
        for streams in (1, 100, 1000):
            with self.notifying_gateway() as (broker, agent, wait_for_readings, ntfy):
                flood(broker, streams, lines(streams * 100))
                wait_for_readings(streams * 100)
                sizes = {"watching": memory_mb(agent)}
                each = self.bundle.model.relearn_size + 100
                shifted = lines(each, level=10)
                flood(broker, streams, [line for line in shifted for _ in range(streams)])
                wait_for_readings(streams * (100 + each))
                ntfy.wait_for_messages(1)
                sizes["at the peak, as all relearn"] = memory_mb(agent, "VmHWM")
                relearned = {one["stream"] for one in agent.events if one["event"] == "relearned"}
            first = first or sizes
            for name, size in sizes.items():
                further = (size - first[name]) / max(streams - 1, 1)
                share = f", {further:.3f} MB for each further one" if streams > 1 else ""
                print(f"  {streams:4} streams, {name}: {size - baseline:.1f} MB more{share}")
            print(f"       ({len(relearned)} relearned)")

    def flat(self):
        sizes = []
        with self.gateway("stdin = true") as (_, agent, wait_for_readings):
            for million in range(10):
                for part in range(10):  # A change and a relearning in each million.
                    agent.write(lines(100_000, level=10 * million, seed=10 * million + part + 1))
                wait_for_readings((million + 1) * 10**6)
                sizes.append(memory_mb(agent))
        print("MB after each million readings:", " ".join(f"{size:.1f}" for size in sizes))
        print(f"  {len(agent.events)} events; the median is {statistics.median(sizes):.1f} MB")


def main() -> None:
    parts = ("replay", "mqtt", "serial", "memory", "flat")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"default: {' '.join(parts)}")
    parser.add_argument("--detector", default="auto")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), args.detector)
        for part in args.parts or parts:
            getattr(bench, part)()


if __name__ == "__main__":
    main()
