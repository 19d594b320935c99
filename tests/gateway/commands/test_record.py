import csv
import re
from itertools import count
from pathlib import Path

import pytest

from edge_agent.gateway.mqtt.topics import Pattern
from tests.support.meters import p1_telegram, vedirect_block
from tests.support.processes import Process, complete, module

SECONDS = count()
HEADER = "time,flow,heat\n"
LINES = '{"time":"2026-03-01T10:00:00Z","flow":1.25,"heat":null}\n{"flow":2,"heat":3}\n' * 2


def record(*flags, lines=LINES):
    return complete(module("edge_agent", "record", "--stdin", *flags), input=lines)


def test_a_recording_is_continued_after_a_cut_row_and_never_overwritten(tmp_path):
    path = tmp_path / "pump.csv"
    path.write_text(HEADER + "2026-03-01T09:00:00.000Z,7.0,8.0\n2026-03-01T09:00:01.000Z,7.0,8")
    assert record("-o", path, "--count", 1).returncode == 0
    assert record("-o", path, "--channels", "heat", "--count", 1).returncode == 0
    rows = "2026-03-01T09:00:00.000Z,7.0,8.0\n2026-03-01T10:00:00.000Z,1.25,\n"
    assert path.read_text() == HEADER + rows
    assert (tmp_path / "pump-2.csv").read_text().startswith("time,heat\n")


def test_a_run_with_no_reading_fails_and_writes_nothing(tmp_path):
    assert record("-o", tmp_path, lines="").returncode == 1
    refused = record("-o", tmp_path, lines="hello\n")
    assert refused.returncode == 2 and "'hello'" in refused.stderr and "format" in refused.stderr
    assert not list(tmp_path.iterdir())


def test_each_device_gets_a_file_of_joined_readings(broker, tmp_path):
    flags = ["--subscribe", "esp/+/{channel}", "--broker", broker.url, "--channels", "flow,heat"]
    client = broker.client()
    with Process(module("edge_agent", "record", *flags, "-o", tmp_path / "out")) as recorder:
        recorder.wait_for_log("connected to the broker")
        for device in ("attic", ".."):
            client.publish(f"esp/{device}/flow", 1, 2)
            client.publish(f"esp/{device}/heat", 3)
        client.publish("esp/last/flow", 1, 2)
        recorder.wait_for_log("last: recording")
        assert recorder.stop() == 0
    for name in ("attic.csv", "%2E..csv"):
        rows = [row.partition(",")[2] for row in (tmp_path / "out" / name).read_text().split()]
        assert rows == ["flow,heat", "1.0,", "2.0,3.0"]


def test_a_devices_name_for_its_time_is_no_formula_in_the_file(tmp_path):
    rows = "".join(f"2026-03-01T10:00:0{at}Z,1.5\n" for at in range(9))
    record("-o", tmp_path / "x.csv", lines=f"=1+1\x1b[31m,flow\n{rows}")
    assert (tmp_path / "x.csv").read_text().startswith("time,flow\n")


def test_the_sample_configs_topic_for_esphome_takes_its_default_topics():
    sample = (Path(__file__).parents[3] / "systemd" / "agent.toml").read_text()
    (topic,) = re.findall(r'"(\S*\{channel\}\S*)"', sample)
    assert Pattern.parse(topic).match("shed/sensor/humidity/state") == ("shed", "humidity")


@pytest.mark.parametrize(
    ("channel", "send"),
    [
        ("V", lambda volts: vedirect_block(PID="0x204", V=1000 * volts, I=5)),
        ("voltage_l1", lambda volts: p1_telegram(next(SECONDS), volts)),
    ],
)
def test_a_meter_on_a_serial_line_is_held_to_its_checksum(port, tmp_path, channel, send):
    sent = [send(volts) for volts in (230, 233, 231, 232) * 10]
    sent = [send(229)[40:], *sent[:5], send(235).replace(b"235", b"236"), *sent[5:]]
    flags = ["--serial", port.path, "--count", 10, "-o", tmp_path / "x.csv"]
    with Process(module("edge_agent", "record", *flags)) as recorder:
        recorder.wait_for_log("reading")
        port.write(b"".join(sent))
        recorder.wait_for_log("10 readings in")
    with (tmp_path / "x.csv").open() as file:
        values = [float(row[channel]) for row in csv.DictReader(file)]
    assert values == [230, 233, 231, 232, 230, 233, 231, 232, 230, 233]
