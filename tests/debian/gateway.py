"""What a user does on the guest, and the pump on its serial port."""

import json
import select
import threading
from contextlib import contextmanager

import numpy as np

from tests.debian.guest import Guest
from tests.support.processes import events_in

CONFIG = "/etc/edge-agent/agent.toml"
STATE = "/var/lib/edge-agent"
WEBHOOK = "http://127.0.0.1:9000/hook"

_START_S, _PERIOD_S = 1_772_000_000, 10


class Gateway(Guest):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self._random, self._count = np.random.default_rng(1), 0

    def apt(self, arguments):
        return self.output(f"DEBIAN_FRONTEND=noninteractive apt-get -y {arguments}")

    def install(self, folder="current"):
        return self.apt(f"install /mnt/{folder}/edge-agent_*_all.deb")

    def start_webhook(self):
        self.run("touch /root/notifications; systemd-run -u webhook python3 /mnt/webhook.py")

    def notified_events(self):
        notifications = events_in(self.output("cat /root/notifications"))
        return [event for one in notifications for event in one["events"]]

    def stream(self):
        overview = json.loads(self.output("edge-agent status --json"))
        assert overview["agent"] == "running"
        return next(one for one in overview["streams"] if one["stream"] in ("ttyUSB0", "pump"))

    def history(self):
        return events_in(self.output("edge-agent history --json"))

    def kept_readings(self):
        """Sorted: `export` goes by day, but puts those that are not yet on the disk last."""
        export = f"edge-agent export --stream {self.stream()['stream']} -o /root/kept.csv"
        return sorted(self.output(f"{export} &>/dev/null; tail -n +2 /root/kept.csv").split())

    def send(self, count, drop=0.0):
        """Returns when the agent has tested them all."""
        expected = self.stream()["readings"] + count
        self.sensor.sendall(b"\n" + self._lines(count, drop))
        self.wait_for(lambda: self.stream()["readings"] >= expected, f"{expected} readings")

    @contextmanager
    def sending(self):
        def run():
            while not done.wait(0.1):
                if select.select([], [self.sensor], [], 0)[1]:  # Not while the port is closed.
                    self.sensor.sendall(self._lines(1))

        done = threading.Event()
        thread = threading.Thread(target=run)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def _lines(self, count, drop=0.0):
        values = self._random.normal([32 - drop, 2.4, 61], [0.5, 0.05, 0.3], (count, 3))
        first, self._count = self._count, self._count + count
        return "".join(
            f"time={_START_S + _PERIOD_S * at} flow={a:.2f} pressure={b:.3f} temperature={c:.2f}\n"
            for at, (a, b, c) in enumerate(values, first)
        ).encode()
