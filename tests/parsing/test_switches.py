"""True/false and ON/OFF fields are sensors, on the gateway and on the laptop alike."""

import json

import numpy as np
import pytest

from calibrate.reading.options import Options
from calibrate.reading.recording import read_recording
from edge_agent.parsing.stream.intake import Intake, concatenate
from edge_agent.parsing.stream.shape import Shape

START_S = 1_773_478_800
HOUSEKEEPING = {"battery_low": False, "update_available": False, "linkquality": 90}
DEVICES = {
    "leak": (lambda at: {"water_leak": False, **HOUSEKEEPING}, ("water_leak",)),
    "door": (
        lambda at: {"contact": at % 2 == 0, "device_temperature": 24, "battery": 100},
        ("contact",),
    ),
    "plug": (
        lambda at: {
            "state": ["OFF", "ON"][at % 2],
            "power": at % 2 * 90 + at * 7 % 5 / 10,
            "child_lock": "OFF",
            "power_on_behavior": "off",
        },
        ("state", "power"),
    ),
    "rain": (lambda at: {"rain": at > 70, "lux": at * 7 % 11}, ("rain", "lux")),
    "dry": (lambda at: {"rain": False, "lux": at * 7 % 11}, ("rain", "lux")),
}


def on_gateway(lines):
    intake = Intake(Shape(device="found"), lambda *_: None)
    messages = [(line.encode(), START_S + 60.0 * at, None) for at, line in enumerate(lines)]
    return intake, concatenate([one for one in (intake.feed(messages), intake.flush()) if one])


@pytest.mark.parametrize("device", DEVICES)
def test_gateway_and_laptop_choose_the_same_switches(device, tmp_path):
    fields, channels = DEVICES[device]
    lines = [json.dumps({"time": START_S + 60 * at, **fields(at)}) for at in range(80)]
    intake, block = on_gateway(lines)
    assert intake.channels == channels and intake.review(block) == []
    (tmp_path / "lines.jsonl").write_text("\n".join(lines) + "\n")
    recording = read_recording(tmp_path / "lines.jsonl", Options(), lambda _: None)
    assert recording.channels == channels
    np.testing.assert_array_equal(recording.values, block.values)


@pytest.mark.parametrize(("header", "channel"), [([], "value"), (["relay"], "relay")])
def test_a_bare_word_is_a_reading(header, channel):
    intake, block = on_gateway([*header, *["ON", "OFF"] * 5])
    assert intake.channels == (channel,) and block.values[:, 0].tolist() == [1, 0] * 5


def test_a_third_state_of_a_switch_costs_no_other_channel():
    states = ["OPEN"] * 10 + ["STOP"]
    intake, block = on_gateway([json.dumps({"state": one, "position": 40}) for one in states])
    np.testing.assert_array_equal(block.values[-2:], [[1, 40], [np.nan, 40]])
    assert intake.skipped == 0
