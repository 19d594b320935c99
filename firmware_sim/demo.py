"""The whole path on one machine, with the real commands: fit, watch, alert, relearn, recover."""

from __future__ import annotations

import importlib.util
import json
import os
import queue
import shutil
import socket
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from firmware_sim.errors import Failure, UsageError
from firmware_sim.mqtt_device import connected

_RECORDED = 2000
_FAULT_AT = 2500  # It lasts as long again.
_RATE = 600
_STAYING_RATE, _STAYING_LENGTH = 150, 2_000_000  # Slow enough to watch, and for some hours.
_PATIENCE_S = 120.0


def run(stay: bool = False) -> None:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="edge-demo-")))

        _say("1. Record a healthy pump, and fit a detector to it.")
        _complete(folder, f"edge-sim csv fault --length {_RECORDED} --no-change -o pump.csv")
        _complete(folder, "edge-calibrate fit pump.csv -o pump.bundle")

        _say("2. Start a broker, and subscribe to its alerts.")
        url = f"mqtt://127.0.0.1:{stack.enter_context(_broker(folder))}"
        alerts = _subscribe(stack.enter_context(connected(url)), "edge-agent/demo/+/alert")

        _say(f"3. Plug in the pump, whose flow is low from reading {_FAULT_AT} to {2 * _FAULT_AT}.")
        rate, length = (_STAYING_RATE, _STAYING_LENGTH) if stay else (_RATE, 3 * _FAULT_AT)
        played = f"--length {length} --change-at {_FAULT_AT} --seed 1"
        firmware = f"edge-sim serial fault {played} --rate {rate} --link ttyPUMP"
        agent = f"edge-agent run --bundle pump.bundle --serial ttyPUMP --broker {url} --name demo"
        stack.enter_context(_running(folder, _shown(firmware)))
        watcher = stack.enter_context(_running(folder, _shown(f"{agent} --state state")))

        if stay:
            _say(f"   Open {stack.enter_context(_page(folder))} to watch it.")

        _say("4. What the subscriber receives:")
        _show_events(alerts, watcher, folder)
        _say("Only the warning notifies. Its incident stayed open until the pump was mended.")
        if stay:
            _wait_for_ctrl_c(watcher, folder)
        else:
            _say("To watch it on the gateway's page, add --stay: make demo ARGS=--stay")


@contextmanager
def _page(folder: Path) -> Iterator[str]:
    port = _free_port()
    (folder / "state").mkdir(exist_ok=True)
    with _running(folder, _shown(f"edge-agent web --state state --listen 127.0.0.1:{port}")) as web:
        _wait_until_listening(port, web, folder, "the page")
        yield f"http://127.0.0.1:{port}/"


def _wait_for_ctrl_c(agent: subprocess.Popen[bytes], folder: Path) -> None:
    with suppress(KeyboardInterrupt):
        _say("The page stays up. Press Ctrl-C to end.")
        if agent.wait():
            raise Failure(f"the agent has ended:\n{(folder / 'log').read_text()}")


def _show_events(alerts: queue.Queue[Any], agent: subprocess.Popen[bytes], folder: Path) -> None:
    event: dict[str, Any] = {}
    deadline = time.monotonic() + _PATIENCE_S
    while event.get("event") != "recovered":
        if agent.poll() is not None or time.monotonic() > deadline:
            raise Failure(f"the alerts did not come:\n{(folder / 'log').read_text()}")
        try:
            event = json.loads(alerts.get(timeout=0.2))
        except queue.Empty:
            continue
        onset = f" (since reading {event['onset_index']})" if event["event"] == "change" else ""
        what = f"{event['severity']:7}  {event['event']:9}  {event['message']}"
        _say(f"   reading {event['index']}: {what}{onset}")


def _say(text: str) -> None:
    print(text, flush=True)


def _shown(command: str) -> list[str]:
    _say(f"   $ {command}")
    name, *arguments = command.split()
    folders = [sysconfig.get_path("scripts"), str(Path(sys.argv[0]).parent), *os.get_exec_path()]
    program = shutil.which(name, path=os.pathsep.join(folders))
    if program is None:
        raise UsageError(f"{name} is not installed: pip install 'edge-change-agent[demo]'")
    return [str(Path(program).absolute()), *arguments]


def _complete(folder: Path, command: str) -> None:
    result = subprocess.run(_shown(command), cwd=folder, capture_output=True, text=True)
    if result.returncode:
        raise Failure(result.stderr.strip())


@contextmanager
def _running(folder: Path, command: list[str]) -> Iterator[subprocess.Popen[bytes]]:
    with (folder / "log").open("ab") as log:
        process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


@contextmanager
def _broker(folder: Path) -> Iterator[int]:
    """The port of a broker that listens on this machine alone."""
    port = _free_port()
    if mosquitto := shutil.which("mosquitto"):
        name, command = "Mosquitto", [mosquitto]
        settings = f"listener {port} 127.0.0.1\nallow_anonymous true\n"
    elif importlib.util.find_spec("amqtt"):
        name, command = "amqtt", [sys.executable, "-m", "amqtt.scripts.broker_script"]
        settings = amqtt_settings(port)
    else:
        raise UsageError("install Mosquitto, or: pip install 'edge-change-agent[demo]'")
    (folder / "broker.conf").write_text(settings)
    with _running(folder, [*command, "-c", "broker.conf"]) as process:
        _wait_until_listening(port, process, folder, name)
        _say(f"   {name} is listening on port {port}.")
        yield port


def amqtt_settings(port: int) -> str:
    """JSON, which amqtt reads as YAML."""
    listeners = {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}}
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    return json.dumps({"listeners": listeners, "plugins": plugins})


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def _wait_until_listening(
    port: int, process: subprocess.Popen[bytes], folder: Path, name: str
) -> None:
    deadline = time.monotonic() + _PATIENCE_S
    while not _is_listening(port):
        if process.poll() is not None or time.monotonic() > deadline:
            raise Failure(f"{name} did not start:\n{(folder / 'log').read_text()}")
        time.sleep(0.05)


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _subscribe(client: Any, topic: str) -> queue.Queue[Any]:
    payloads: queue.Queue[Any] = queue.Queue()
    client.on_subscribe = lambda *_: payloads.put(None)
    client.on_message = lambda _client, _data, message: payloads.put(message.payload)
    client.subscribe(topic, qos=1)
    try:
        payloads.get(timeout=_PATIENCE_S)
    except queue.Empty:
        raise Failure("the broker did not answer the subscription") from None
    return payloads
