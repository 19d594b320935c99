"""Whatever a device sends, `backtest`, `replay` and `run` give the same events."""

import contextlib
import io
import json
import warnings
from argparse import Namespace
from datetime import UTC, datetime

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import calibrate
from edge_agent.gateway.commands import replay
from edge_agent.gateway.config import Section
from edge_agent.gateway.logs import Throttle
from edge_agent.gateway.runtime.stream import Stream
from tests.support import pump
from tests.support.gateway_fixtures import *  # noqa: F403
from tests.support.gateway_streams import work_off
from tests.support.processes import events_in

NORMAL, LENGTH = 150, 240
ISO = "%Y-%m-%dT%H:%M:%SZ"


def when(time, form=ISO):
    return datetime.fromtimestamp(time, UTC).strftime(form)


def watts(power):
    return f"{power} W" if power < 1000 else f"{power / 1000:.3f} kW"


def lorawan(t, a, b, n):
    uplink = {"f_cnt": n, "decoded_payload": {"a": a, "b": b}, "rx_metadata": [{"rssi": -n % 9}]}
    return json.dumps({"received_at": when(t), "uplink_message": uplink})


# For each: its header, and its lines for a time, a power, a temperature and a count.
FORMS = {
    "bare": ("", lambda t, a, b, n: f"{a}"),
    "bare with a unit": ("", lambda t, a, b, n: watts(a)),
    "numbers": ("", lambda t, a, b, n: f"{a} {b}"),
    "numbers among others": ("", lambda t, a, b, n: f"{t},{n},nan,{a},ok,{b}"),
    "csv": ("time,a,spare,b", lambda t, a, b, n: f"{when(t)},{a},,{b}"),
    "decimal commas": ("Zeit;a;b", lambda t, a, b, n: f"{t};{a};{b}".replace(".", ",")),
    "date and time": ("Date,Time,a,b", lambda t, a, b, n: f"{when(t, '%d/%m/%Y,%X')},{a},{b}"),
    "zone": ('"Date Time, GMT-07:00",a', lambda t, a, b, n: f"{when(t - 25200, '%x %r')},{a}"),
    "rescaled units": ("Time,a,b", lambda t, a, b, n: f"{when(t)},{watts(a)},{b}"),
    "long rows": ("tag,time,value", lambda t, a, b, n: f"P1.A,{t},{a}\nP1.B,{t},{b}"),
    "quality": (
        "time,a,quality",
        lambda t, a, b, n: f"{t},{a if n % 9 else 0},{192 * (n % 9 > 0)}",
    ),
    "pairs": ("", lambda t, a, b, n: f"a:{a},b:{b},seq:{n}"),
    "sketch": ("DHT test!", lambda t, a, b, n: f"Load: {a} W\tTemp: {b} *C 70.1 *F"),
    "a line each": ("", lambda t, a, b, n: f"Load = {a} W\nApprox. Temp = {b} *C\n"),
    "serial monitor": ("", lambda t, a, b, n: f"{when(t, '%X.120')} -> {a},{b}"),
    "stamped": ("", lambda t, a, b, n: f"[{when(t, '%F %X')}] a={a} b={b}"),
    "json": ("", lambda t, a, b, n: json.dumps({"Time": when(t), "x": {"a": a, "b": str(b)}})),
    "total": ("", lambda t, a, b, n: json.dumps({"ts": t, "a": a, "energy": n % 99 * 3 + a % 2})),
    "two devices": ("", lambda t, a, b, n: f'{{"id":7,"x":{a}}}\n{{"id":9,"x":{b}}}'),
    "mosquitto_sub": ("", lambda t, a, b, n: f"n/sensor/a/state {a}\nn/sensor/b/state {b}"),
    "influx": ("", lambda t, a, b, n: f"air,room=1 a={a}i,b={b} {t}000000000"),
    "senml": ("", lambda t, a, b, n: json.dumps([{"bt": t, "n": "a", "v": a}, {"n": "b", "v": b}])),
    "nmea": ("", lambda t, a, b, n: f"$WIMWV,{a},R,{b},N,A*00"),
    "lorawan": ("", lorawan),
}


def lines_of(form, seed, missing):
    """The power steps after the normal part. The temperature is `missing` now and then."""
    rng, (header, line) = np.random.default_rng(seed), FORMS[form]
    power = rng.normal(np.where(np.arange(LENGTH) < NORMAL + 30, 900, 1300), 10).astype(int)
    heat = [missing if n % 17 == 5 else round(rng.normal(21, 0.2), 2) for n in range(LENGTH)]
    rows = zip(1773478800 + 60 * np.arange(LENGTH), power.tolist(), heat, strict=True)
    text = "\n".join([header, *(line(int(t), a, b, n) for n, (t, a, b) in enumerate(rows, 1))])
    return [line.encode() for line in text.splitlines() if line]


def fitted(folder, name, lines):
    """Its bundle, and the events of `backtest`."""
    path = folder / f"{name}.txt"
    path.write_bytes(b"\n".join([*lines, b""]))
    with warnings.catch_warnings(action="ignore"):
        bundle = calibrate.fit(path, rows=f":{NORMAL}", false_alarms="1/1000000")
        events = calibrate.backtest(bundle, path)
    path.with_suffix(".bundle").write_bytes(bundle.to_bytes())
    assert events[0]["event"] == "change" and events[0]["index"] >= NORMAL + 30
    return bundle, events


def gist(events, timed):
    return [(*one, timed and e["onset_time"]) for one, e in zip(pump.gist(events), events)]  # noqa: B905


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=3)
@given(st.integers(0, 99), st.sampled_from(["nan", "-", "null", "NA"]), st.integers(1, 99))
def test_the_three_agree_however_the_lines_are_batched(tmp_path, form, seed, missing, batch):
    lines = lines_of(form, seed, missing)
    bundle, expected = fitted(tmp_path, "device", lines)
    timed = expected[0]["time"] is not None
    files = {"bundle": tmp_path / "device.bundle", "file": tmp_path / "device.txt"}
    with contextlib.redirect_stdout(io.StringIO()) as output:
        replay.main(Namespace(**files, limit=None, context=None, min_change=None, format=None))
    assert gist(events_in(output.getvalue()), timed) == gist(expected, timed)

    stream, events = Stream("gw", Section("device", stdin=True), "", bundle, Throttle()), []
    for start in range(0, len(lines), batch):
        stream.receive([(line, 1.8e9, None) for line in lines[start : start + batch]], True)
        events += work_off(stream)
    assert gist(events, timed) == gist(expected, timed)


def test_a_real_agent_agrees_on_every_form(broker, write_config, start_agent, tmp_path):
    payloads = {f"s{at}": lines_of(form, 0, "nan") for at, form in enumerate(FORMS)}
    expected = {name: fitted(tmp_path, name, lines)[1] for name, lines in payloads.items()}
    # msgpack is no text, so its recording is the same maps in JSON.
    maps = lines_of("json", 0, "nan")
    expected["packed"] = fitted(tmp_path, "packed", maps)[1]
    payloads["packed"] = [msgpack.packb(json.loads(line)) for line in maps]
    tables = [f'streams.{s} = {{ subscribe = "in/{s}", bundle = "{s}.bundle" }}' for s in payloads]
    client = broker.client()
    agent = start_agent("--config", write_config(*tables, url=broker.url))
    client.wait_for_status("online")
    for name, lines in payloads.items():
        client.publish(f"in/{name}", *lines)
        client.wait_for_state(name, readings=LENGTH)
    agent.stop()
    for name, events in expected.items():
        timed = events[0]["time"] is not None
        own = [event for event in agent.events if event["stream"] == name]
        assert gist(own, timed) == gist(events, timed), name
