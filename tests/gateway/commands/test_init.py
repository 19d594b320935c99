"""`edge-agent init`, with pseudo-terminals and a real broker."""

import itertools
import json
import os
import re
import signal
import socket
import stat
import subprocess
import termios
import threading
import tomllib
from contextlib import contextmanager

import pytest

from edge_agent import cli
from edge_agent.gateway.commands.init import ports, service
from edge_agent.gateway.commands.init.config_text import config_text
from edge_agent.gateway.commands.init.found import FoundStream
from edge_agent.gateway.config import load_config
from tests.support import pump
from tests.support.mosquitto import free_port
from tests.support.processes import PATIENCE_S, Process, module

LINE = b"flow=32.1 pressure=2.4\n"
NOISE = b"\xf8\x80\xfe\x00\n"


@pytest.fixture
def output(tmp_path):
    return tmp_path / "etc" / "agent.toml"


@pytest.fixture
def init(output, capsys, monkeypatch):
    """Returns the status and all that was printed. The broker's part takes the whole wait."""

    def run(*flags, wait="0.7s"):
        status = cli.main(["init", "-o", str(output), "--wait", wait, *map(str, flags)])
        return status, "".join(capsys.readouterr())

    # The command sets up the process's log and signals, which other tests go on using.
    monkeypatch.setattr(cli, "_start_logging", lambda: None)
    monkeypatch.setattr("edge_agent.gateway.logs.log.setLevel", lambda level: None)
    return run


@contextmanager
def repeating(action):
    def run():
        while not done.wait(0.02):
            action()

    done = threading.Event()
    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def sending(port, line=lambda: LINE):
    return repeating(lambda: port.has_reader and os.write(port.descriptor, line()))


def publishing(broker, messages):
    client = broker.client("nothing")
    return repeating(lambda: [client.send(*one) for one in messages.items()])


def test_its_config_is_all_that_comes_before_a_notification(
    init, output, port, broker, webhook, start_agent
):
    with sending(port, lambda: b"32.1,2.4,61.2\n"):
        status, said = init("--serial", port.path, "--broker", broker.url, "--webhook", webhook.url)
    assert status == 0 and "at 115200 baud\n  readings of ch1, ch2, ch3" in said
    assert stat.S_IMODE(output.stat().st_mode) == 0o600 and "s3cret" not in said
    assert not webhook.requests
    agent = start_agent("--config", output)
    port.wait_for_reader()
    port.write(b"\n".join([b"", *pump.lines(pump.readings((700, 0), (50, 9))), b""]))
    agent.wait_for_events(1)
    assert agent.stop() == 0  # This ends the wait for more events to group.
    assert webhook.events("change")
    assert (output.parent / "agent-state" / "state.db").exists()


def test_it_finds_the_baud_rate(init, output, port):
    def line():
        is_right = termios.tcgetattr(port.descriptor)[4] == termios.B57600
        return LINE * 4 if is_right else NOISE

    with sending(port, line):
        status, said = init("--serial", port.path)
    assert status == 0 and "readings of flow, pressure" in said and "Nobody is notified" in said
    (section,) = load_config({"config": output}).sections
    assert (section.serial, section.baud) == (port.path, 57600)


@pytest.mark.parametrize(
    ("other", "status"), [(NOISE, 2), (NOISE * 20, 2), (b"booting\n", 0)], ids=range(3)
)
def test_a_lone_reading_counts_after_a_banner_but_not_in_noise(init, port, other, status):
    lines = iter([other * 5] * 5 + [b"x=7\n"] + [other * 5] * 5)
    with sending(port, lambda: next(lines, b"")):
        assert init("--serial", port.path, "--baud", 9600, wait="1s")[0] == status


def test_a_burst_of_samples_that_takes_long_to_arrive_is_no_noise(init, port):
    burst = json.dumps({"rate_hz": 3200, "x": [at * at % 997 for at in range(2048)]}).encode()
    pieces = itertools.cycle(re.findall(rb"(?s).{1,400}", burst + b"\n"))
    with sending(port, lambda: next(pieces)):
        status, said = init("--serial", port.path, "--baud", 921600, wait="2s")
    assert status == 0 and "x.rms_db" in said


def test_a_port_is_written_by_the_name_that_survives_replugging(port, tmp_path, monkeypatch):
    monkeypatch.setattr(ports, "_BY_ID", tmp_path)
    assert ports.stable_paths([os.path.realpath(port.path)]) == [port.path]


def test_a_makers_devices_share_a_wildcard_and_other_topics_get_a_stream_each(init, output, broker):
    broker.client().publish("old/reading", b"20.5", retain=True)
    messages = {
        "tele/cellar/SENSOR": '{"AM2301":{"Temperature":21.4}}',
        "tele/cellar/STATE": '{"Heap":26,"LoadAvg":19}',
        "zigbee2mqtt/attic": '{"humidity":40,"linkquality":87}',
        "zigbee2mqtt/attic/humidity": "40",
        "zigbee2mqtt/lamp/set": '{"brightness":200}',
        "zigbee2mqtt/bridge/health": '{"response_time":3}',
        "zigbee2mqtt/upstairs/bath": '{"humidity":60}',
        "porch/sensor/light/state": "120",
        "porch/switch/relay/command": "ON",
        "plug/online": "true",
        "boiler/data/return": "40.2",
        "boiler/data": '{"supply":61.5}',
        "boiler-data": "7.5",
        "chat": "good morning",
        "edge-agent/other/pump/state": '{"readings":5}',
    }
    with publishing(broker, messages):
        status, said = init("--broker", broker.url, "--name", "gw", wait="1.5s")
    assert status == 0 and "cellar: readings of AM2301.Temperature" in said
    assert "published on edge-agent/gw/notification" in said
    assert tomllib.loads(output.read_text())["streams"] == {
        "tasmota": {"subscribe": "tele/+/SENSOR"},
        "zigbee": {"subscribe": "zigbee2mqtt/+"},
        "esphome": {"subscribe": "+/sensor/{channel}/state"},
        "boiler-data": {"subscribe": "boiler-data"},
        "boiler-data-2": {"subscribe": "boiler/data"},
        "boiler-data-return": {"subscribe": "boiler/data/return"},
        "zigbee2mqtt-upstairs-bath": {"subscribe": "zigbee2mqtt/upstairs/bath"},
    }


def test_it_takes_the_subscriptions_that_it_is_given_and_no_others(init, output, broker):
    with publishing(broker, {"a/1": "1.5", "c": "2.5"}):
        status, said = init("--broker", broker.url, "--subscribe", "a/+", "--subscribe", "b")
    assert status == 0 and "b: b\n  no message in" in said
    streams = tomllib.loads(output.read_text())["streams"]
    assert streams == {"a": {"subscribe": "a/+"}, "b": {"subscribe": "b"}}


def test_text_from_devices_stays_text(init, output, broker):
    topic, field = 'Küche/a"]\\ = 1 [[notify]]', "x\"'''\\ #"
    payload = json.dumps({field: 1.5, "b\nallow_updates = true\x1b[2J": 2.5})
    with publishing(broker, {topic: payload, "a/{channel}": "1.5"}):
        status, said = init("--broker", broker.url)
    assert status == 0 and field in said and "\x1b" not in said
    written = tomllib.loads(output.read_text(encoding="utf-8"))
    assert written.keys() == {"name", "state", "allow_commands", "broker", "streams"}
    assert written["streams"] == {"Küche-a-1-notify": {"subscribe": topic}}


def test_any_character_survives_in_a_value_and_is_harmless_in_a_comment():
    text = "".join(map(chr, range(0x2100))) + "\U000e0001\nname = 1"
    found = FoundStream(text, {"serial": text}, {text: (text,)})
    written = config_text({"name": text}, {}, [], {"a": found})
    assert tomllib.loads(written) == {"name": text, "streams": {"a": {"serial": text}}}


def test_the_brokers_password_goes_into_a_file_of_its_own(init, output, stopped_broker, port):
    setting = stopped_broker.set_password("me", "p@ss word")
    stopped_broker.settings = ["allow_anonymous false"]
    broker = stopped_broker.start(setting)
    with sending(port):
        status, said = init("--serial", port.path, "--broker", broker.url.replace("//", "//me:no@"))
        assert status == 2 and "password" in said and not output.exists()
        assert "see --password-file" in init("--broker", broker.url)[1]
        url = broker.url.replace("//", "//me:p%40ss%20word@")
        status, said = init("--serial", port.path, "--broker", url)
    assert status == 0 and "ss word" not in said + output.read_text()
    written = load_config({"config": output}).broker
    assert (written.username, written.read_password()) == ("me", "p@ss word")
    assert stat.S_IMODE(written.password_file.stat().st_mode) == 0o600


def test_the_service_may_read_its_config_and_keeps_its_usual_state(init, output, port, monkeypatch):
    monkeypatch.setattr(service, "CONFIG", output)
    monkeypatch.setattr(service, "group", os.getgid)
    monkeypatch.setattr(service, "is_enabled", lambda: False)
    with sending(port):
        assert init("--serial", port.path, wait="30s")[0] == 0
    assert stat.S_IMODE(output.stat().st_mode) == 0o640
    assert load_config({"config": output}).state == service.STATE


@pytest.mark.parametrize("is_taken", [False, True])
def test_it_says_if_the_pages_port_is_taken(init, output, port, monkeypatch, is_taken):
    monkeypatch.setattr(service, "CONFIG", output)
    monkeypatch.setattr(service, "group", os.getgid)
    monkeypatch.setattr(service, "is_enabled", lambda unit="": True)
    monkeypatch.setattr(service, "_systemctl", lambda *words: subprocess.CompletedProcess(words, 3))
    monkeypatch.setattr(service, "start", list)
    with socket.create_server(("127.0.0.1", 0)) as other, sending(port):
        monkeypatch.setattr(service, "PAGE_PORT", other.getsockname()[1] if is_taken else 0)
        status, said = init("--serial", port.path, wait="30s")
    assert status == 0 and ("see PAGE in" in said) == is_taken


def test_a_new_kind_of_receiver_needs_no_flag(init, port, monkeypatch):
    monkeypatch.setattr("edge_agent.gateway.commands.init.command.KINDS", ("pager",))
    with sending(port):
        assert init("--serial", port.path, wait="30s")[0] == 0


@pytest.mark.parametrize("name", ["agent.toml", "agent-mqtt-password"])
def test_it_overwrites_nothing(init, output, name):
    output.parent.mkdir()
    (output.parent / name).write_text("mine")
    status, said = init("--broker", f"mqtt://me:secret@127.0.0.1:{free_port()}")
    assert status == 2 and f"{name} exists" in said
    assert [one.read_text() for one in output.parent.iterdir()] == ["mine"]


def test_nor_a_file_that_appears_while_it_listens(init, output, port):
    def line():
        output.parent.mkdir(exist_ok=True)
        output.write_text("mine")
        return LINE

    with sending(port, line):
        status, said = init("--serial", port.path, wait="30s")
    assert status == 2 and "exists" in said and output.read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "--serial PORT or --broker"),
        ("--serial {folder}/absent", "it is not plugged in"),
        ("--serial {folder}", "is not a serial port"),
        ("--serial {port} --serial {port}", "is given twice"),
        ("--serial {port} --wait 0.1s", "it sent nothing in"),
        ("--serial {port} --wait soon", "'soon' is not a duration"),
        ("--serial {port} --baud 0", "--baud must be"),
        ("--serial {port} --baud 1", "baud must be from 50"),
        ("--serial {port} --name a/b", "cannot hold /"),
        ("--serial {port} --subscribe a", "--subscribe goes with --broker"),
        ("--serial {port} --webhook hook", "--webhook: write the address as"),
        ("--serial {port} -o {port}/agent.toml", "is not a folder"),
        ("--broker http://{closed}", "write the broker's address as"),
        ("--broker {closed}", "the broker 127.0.0.1:"),
        ("--broker {closed} --subscribe a/#/b", "is not a topic"),
        ("--broker {closed} --password-file {folder}/absent", "needs a user"),
        ("--broker me:secret%20@{closed}", "no space at either end"),
        ("--broker me@{closed} --password-file {folder}/absent", "cannot read"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(init, output, port, tmp_path, flags, cause):
    names = {"folder": tmp_path, "port": port.path, "closed": f"127.0.0.1:{free_port()}"}
    status, said = init(*flags.format(**names).split())
    assert status == 2 and cause in said and not output.parent.exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (NOISE, "bytes but no reading at 9600, 19200 baud"),
        (b"good morning\n", "text at 9600 baud, but no reading, as in 'good morning'"),
    ],
)
def test_noise_is_told_from_text_with_no_reading(init, output, port, monkeypatch, text, cause):
    def line():
        return text if termios.tcgetattr(port.descriptor)[4] == termios.B9600 else NOISE

    monkeypatch.setattr(ports, "COMMON_BAUD_RATES", (9600, 19200))
    with sending(port, line):
        status, said = init("--serial", port.path, wait="0.4s")
    assert status == 2 and cause in said and not output.exists()


def test_on_a_terminal_it_asks_for_a_receiver(output, port, webhook):
    keyboard, terminal = os.openpty()
    os.write(keyboard, f"{webhook.url}\n".encode())
    command = module("edge_agent", "init", "--serial", port.path, "-o", output)
    with sending(port):
        subprocess.run(command, stdin=terminal, stdout=terminal, check=True, timeout=PATIENCE_S)
    assert b"Its whole address, or Enter for none" in os.read(keyboard, 4096)
    os.close(keyboard)
    os.close(terminal)
    assert tomllib.loads(output.read_text())["notify"] == [{"ntfy": webhook.url}]


def test_ctrl_c_ends_it_with_nothing_written(output, port, broker):
    flags = ["--serial", port.path, "--broker", broker.url, "--wait", "1h", "-o", output]
    with Process(module("edge_agent", "init", *flags)) as process:
        port.wait_for_reader()
        process.popen.send_signal(signal.SIGINT)
        assert process.wait() == 1
    assert not process.log and not output.exists()
