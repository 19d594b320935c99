"""Several devices on one port or topic, and fields that only a stream's first fit can judge."""

import json

import numpy as np

from tests.support import pump
from tests.support.decoding import Decoded
from tests.support.gateway_streams import give, new_stream, restarted, work_off
from tests.support.processes import complete, module


def heard(device, values):
    """As rtl_433 writes it."""
    fields = {"model": "Acme-TH", "id": device}
    stamps = (f"2026-03-01 10:00:00.{at:03}" for at in range(len(values)))
    pairs = zip(stamps, values, strict=True)
    return [json.dumps({"time": t, **fields, "temperature_C": v}).encode() for t, v in pairs]


def in_turn(*devices):
    return [line for lines in zip(*devices, strict=True) for line in lines]


def test_rows_are_split_by_a_column_whose_header_outlives_a_restart(
    broker, port, write_config, start_agent
):
    stream = [f'serial = "{port.path}"', 'bundle = "pump.bundle"', 'device_by = "node"']
    config = write_config('state = "state"', "[streams.bus]", *stream, url=broker.url)
    client = broker.client()

    def send(*stretches):
        steady, stepping = pump.readings((150, 0)), pump.readings(*stretches, seed=2)
        rows = [
            [b"1," + one for one in pump.lines(steady)],
            [b"2," + one for one in pump.lines(stepping)],
        ]
        port.write(b"\n".join([b"", *in_turn(*rows), b""]))

    agent = start_agent("--config", config)
    port.write(b"\nnode,flow,pressure,temperature\n")
    send((150, 0))
    client.wait_for_state("bus.2", readings=150)
    agent.stop()
    start_agent("--config", config)
    send((120, 0), (30, 1))
    client.wait_for_state("bus.1", readings=300, changes=0)
    (change,) = client.wait_for_events(1)
    assert (change["stream"], change["onset_index"]) == ("bus.2", 270)


def test_a_radios_sensors_become_streams_unasked_and_come_back_after_a_restart(
    broker, write_config, start_agent
):
    config = write_config('state = "state"', "[streams.radio]", 'subscribe = "rtl"', url=broker.url)
    client, agent = broker.client(), start_agent("--config", config)
    client.wait_for_state("radio", readings=0)
    client.publish("rtl", *in_turn(heard(37, [21] * 20), heard(173, [4] * 20)))
    client.wait_for_state("radio.Acme-TH.173", readings=20)
    agent.stop()
    client.wait_for_status("offline")
    later = broker.client()
    start_agent("--config", config)
    later.wait_for_status("online")
    later.publish("rtl", *heard(37, [21]))
    later.wait_for_state("radio.Acme-TH.37", readings=21)
    assert client.state("radio") == later.state("radio") == {}


def test_record_gives_each_of_a_radios_sensors_a_file(tmp_path):
    lines = b"\n".join(in_turn(heard(37, [21] * 9), heard(173, [4] * 9))).decode()
    complete(module("edge_agent", "record", "--stdin", "-o", tmp_path / "x.csv"), input=lines)
    last = {path.name: path.read_text().rpartition(",")[2] for path in tmp_path.iterdir()}
    assert last == {"x.csv": "21.0\n", "x.Acme-TH.173.csv": "4.0\n"}


def test_devices_that_meet_under_given_channels_are_named_with_the_remedy():
    lines = in_turn(heard(37, [21] * 9), heard(173, [4] * 9))
    (warning,) = Decoded(*lines, channels=("temperature_C",)).warnings
    assert "device_by = 'id'" in warning


def test_a_total_with_no_telling_name_becomes_a_rate_at_the_first_fit(caplog):
    rng = np.random.default_rng(0)
    totals = np.cumsum(rng.normal(np.where(np.arange(900) < 800, 5, 9), 0.3))
    lines = [f"reg7={total:.3f} t={rng.normal(21):.2f}".encode() for total in totals]
    stream = new_stream(bundle=False)
    give(stream, lines[:600])
    assert work_off(stream) == [] and "'reg7' is watched as 'rate(reg7)'" in caplog.text
    stream = restarted(stream, bundle=False)
    give(stream, lines[600:])
    change = work_off(stream)[0]
    assert (change["onset_index"], change["channels"][0]["name"]) == (800, "rate(reg7)")


def test_a_running_stream_keeps_a_channel_that_is_housekeeping():
    rng = np.random.default_rng(0)
    lines = [f"t={rng.normal(21):.2f} rssi={rng.normal(-60):.0f}".encode() for _ in range(600)]
    stream = new_stream(bundle=False, limits=("rssi<-99",))
    give(stream, lines)
    work_off(stream)
    stream = restarted(stream, bundle=False)
    give(stream, lines)
    assert work_off(stream) == [] and stream.intake.channels == ("t", "rssi")


def test_a_stream_that_resumes_is_not_taken_for_a_device_of_its_own(tmp_path):
    command = module("edge_agent", "run", "--stdin", "--state", tmp_path)
    lines = b"\n".join(pump.lines(pump.readings((20, 0)))).decode()
    complete(command, input=lines)
    assert complete(command, input=lines).stderr.count("it was still learning") == 1
