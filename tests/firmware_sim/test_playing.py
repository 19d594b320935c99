import json

import pytest

from firmware_sim.formats import FORMATS
from tests.support import pump
from tests.support.processes import Process, complete, events_in, module, wait_until

SHIFT = ["shifts", "--length", 1500, "--change-at", 1460]
ALL_FAULTS = ["--faults", "all", "--fault-every", 250]


def sim(*arguments):
    return complete(module("firmware_sim", *arguments))


def test_a_scenario_is_written_as_csv_and_the_seed_decides_it():
    first, again, other = (sim("csv", "d3", "--length", 3, "--seed", n).stdout for n in (1, 1, 2))
    assert first == again != other
    times = [line.split(",")[0] for line in first.splitlines()]
    assert times == ["time", *(f"2026-01-01T00:00:0{second}Z" for second in range(3))]


def test_a_recording_is_played_digit_for_digit_or_in_another_form(tmp_path):
    text = "when;flow;note\n2026-03-01 10:00:00;1,50;ok\n2026-03-01 10:00:01;;\n2026-03-01;2;x\n"
    (tmp_path / "in.csv").write_text(text)
    assert sim("csv", tmp_path / "in.csv").stdout == text
    readings = events_in(sim("csv", tmp_path / "in.csv", "--format", "json").stdout)
    assert [reading["flow"] for reading in readings] == [1.5, None, 2]


@pytest.mark.parametrize("form", FORMATS)
def test_faults_add_bad_lines_and_cost_the_agent_no_reading(form, bundle_file, tmp_path):
    sim("csv", *SHIFT, *ALL_FAULTS, "--format", form, "-o", tmp_path / "lines")
    result = complete(module("edge_agent", "replay", bundle_file, tmp_path / "lines"))
    assert "1500 readings" in result.stderr and " 0 lines skipped" not in result.stderr
    assert "jumps back" in result.stderr
    assert [event["event"] for event in events_in(result.stdout)] == ["change"]


def test_a_misbehaving_port_gives_the_events_of_a_good_file(bundle_file, tmp_path, start_agent):
    link = tmp_path / "tty"
    command = module("firmware_sim", "serial", *SHIFT, *ALL_FAULTS, "--rate", 0, "--link", link)
    with Process(command) as firmware:
        assert wait_until(lambda: firmware.output) == [str(link)]
        agent = start_agent("--bundle", bundle_file, "--serial", link)
        assert firmware.wait() == 0 and not link.is_symlink()
    agent.wait_for_log("was unplugged", 2)
    agent.stop()
    replay = module("edge_agent", "replay", bundle_file, "-")
    expected = events_in(complete(replay, input=sim("csv", *SHIFT).stdout).stdout)
    assert pump.gist(agent.events) == pump.gist(expected) != []


def test_readings_go_to_one_topic_or_to_one_for_each_channel(broker):
    client = broker.client("s/#")
    for topic in ("s/all", "s/{channel}"):
        played = sim(
            "mqtt", "d3", "--length", 5, "--rate", 0, "--broker", broker.url, "--topic", topic
        )
        assert played.returncode == 0
    wait_until(lambda: len(client.messages) == 15)
    whole = [json.loads(payload)["x2"] for payload in client.payloads("/all")]
    assert whole == [float(payload) for payload in client.payloads("/x2")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["csv", "shift"], "did you mean 'shifts'?"),
        (["csv", "d1", "--faults", "fire"], "no fault 'fire'"),
        (["csv", "d1", "--length", 0], "must be from 1"),
        (["serial", "d1", "--faults", "unplug"], "needs --link"),
        (["mqtt", "d1", "--topic", "a/#"], "+ or #"),
    ],
)
def test_bad_usage_gets_a_clear_message(arguments, message):
    result = sim(*arguments)
    assert result.returncode == 2 and message in result.stderr


@pytest.mark.parametrize("text", ["Pump 1\ntime,a\n0,2\n1,3\n", "a\n1,5\n2,5\n"])
def test_a_recording_with_more_columns_than_names_is_refused(tmp_path, text):
    (tmp_path / "pump.csv").write_text(text)
    result = sim("csv", tmp_path / "pump.csv", "--format", "json")
    assert result.returncode == 2 and "names fewer columns" in result.stderr
