import re
import struct
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from edge_agent.errors import InputError
from edge_agent.gateway.config import load_config
from edge_agent.gateway.config.modbus import Register
from edge_agent.gateway.sources.modbus import value_of
from tests.support import pump
from tests.support.mosquitto import free_port
from tests.support.processes import Process, complete, module, wait_until


@pytest.fixture
def meter(tmp_path):
    """Starts `edge-sim modbus` on these readings."""
    with ExitStack() as stack:

        def start(values, *flags):
            path = tmp_path / "played.csv"
            path.write_bytes(b"\n".join([b"flow,pressure,temperature", *pump.lines(values)]))
            process = stack.enter_context(Process(module("firmware_sim", "modbus", path, *flags)))
            process.wait_for(lambda: len(process.output) > 8, "its config")
            return process

        yield start


def unit(name, where, number, *more, first=0):
    registers = (
        f'modbus.registers.{channel} = {{ address = {first + 2 * at}, type = "float32" }}'
        for at, channel in enumerate(pump.CHANNELS)
    )
    pace = 'modbus.period = "0.005s"', 'modbus.timeout = "0.3s"'
    return [
        f"[streams.{name}]",
        *more,
        f"modbus.{where}",
        f"modbus.unit = {number}",
        *pace,
        *registers,
    ]


@pytest.mark.parametrize("link", ["rtu", "tcp"])
def test_a_unit_is_polled_through_to_an_alert_past_a_restart_and_bad_neighbours(
    link, meter, broker, write_config, start_agent, tmp_path
):
    address, port = f"127.0.0.1:{free_port()}", tmp_path / "rs485"
    flags = ["--link", port] if link == "rtu" else ["--listen", address]
    where = f'port = "{port}"' if link == "rtu" else f'address = "{address}"'
    watched = 'bundle = "pump.bundle"'
    tables = [
        *unit("pump", where, 1, watched),
        *unit("absent", where, 9, watched, 'silent_after = "1s"'),
        *unit("refusing", where, 1, watched, 'silent_after = "1s"', first=500),
    ]
    server, client = meter(pump.readings((9000, 0)), *flags), broker.client()
    agent = start_agent("--config", write_config(*tables, url=broker.url))
    wait_until(lambda: client.state("pump").get("readings", 0) > 50, "readings")
    assert {(e["stream"], e["event"]) for e in client.wait_for_events(2)} == {
        ("absent", "silent"),
        ("refusing", "silent"),
    }
    server.stop()
    agent.wait_for_log("error: pump: ")
    meter(pump.readings((30, 0), (9000, 1), seed=2), *flags)
    change = client.wait_for_events(3)[2]
    assert (change["stream"], change["event"]) == ("pump", "change")
    assert change["message"].startswith("flow rose")
    agent.wait_for_log("pump: unit 1 answers again")
    assert agent.stop() == 0
    (absent,), (refusing,) = agent.logged("error: absent: "), agent.logged("error: refusing: ")
    assert "does not answer" in absent and "illegal data address" in refusing
    assert len(agent.logged("error: pump: ")) == 1


def test_record_and_check_take_the_simulators_own_config(meter, tmp_path):
    values = pump.readings((99, 0))
    server = meter(values, "--listen", f"127.0.0.1:{free_port()}")
    config = tmp_path / "agent.toml"
    config.write_text("\n".join(server.output[1:]).replace('"1s"', '"0.01s"'))
    agent = module("edge_agent")
    recorded = complete([*agent, "record", "--config", config, "--count", "20", "-o", tmp_path])
    header, *rows = (tmp_path / "meter1.csv").read_text().splitlines()
    assert (recorded.returncode, header) == (0, "time,flow,pressure,temperature")
    assert [row.partition(",")[2].encode() for row in rows] == pump.lines(values[:20])
    assert (
        "ok    meter1: readings of 'flow'" in complete([*agent, "check", "--config", config]).stdout
    )
    server.stop()
    checked = complete([*agent, "check", "--config", config])
    assert checked.returncode == 1 and "FAIL  meter1: cannot connect" in checked.stdout


@pytest.mark.parametrize(
    ("settings", "words", "value"),
    [
        ({"type": "int16", "scale": 0.1}, [0xFF85], -12.3),
        ({"scale": 0.01, "offset": -40}, [6150], 21.5),
        ({"type": "uint32"}, [1, 2], 65538),
        ({"type": "int32", "word_order": "little"}, [0xFFFE, 0xFFFF], -2),
        ({"type": "float32", "word_order": "little"}, [0x3333, 0x4366], 230.2),
        ({"type": "float32"}, [0x7FC0, 0], None),
        ({"type": "float32"}, struct.unpack(">2H", struct.pack(">f", 12345.003)), 12345.003),
        ({"type": "float32", "missing": (0x7F7FFFFF,)}, [0x7F7F, 0xFFFF], None),
        ({"type": "int16", "scale": 0.1, "missing": (-32768,)}, [0x8000], None),
        ({"type": "uint64", "missing": (float(2**64 - 1),)}, [0xFFFF] * 4, None),
        ({"type": "float64"}, struct.unpack(">4H", struct.pack(">d", 0.1)), 0.1),
    ],
)
def test_words_become_a_value_by_type_order_and_scale(settings, words, value):
    assert value_of(Register("x", 0, **settings), words) == value


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("registers.a = 0", "either port"),
        ('address = "h:x"\nregisters.a = 0', "HOST:PORT"),
        ('address = "h"\nparity = "even"\nregisters.a = 0', "parity goes with port"),
        ('port = "p"', "name 1 to 256 registers"),
        ('port = "p"\nregisters.a = { type = "int16" }', "needs an address"),
        ('port = "p"\nregisters.a = { address = 1, type = "float" }', "'float32'"),
        ('port = "p"\nregisters.a = { adress = 1 }', "did you mean 'address'"),
        ('port = "p"\nregisters.a = 0\n[streams.b]\nserial = "p"', "both read p"),
        (
            'port = "p"\nregisters.a = 0\n'
            '[streams.b.modbus]\nport = "p"\nbaud = 1200\nregisters.a = 0',
            "must agree",
        ),
    ],
)
def test_a_mistake_in_the_table_is_named(text, cause, tmp_path):
    (tmp_path / "agent.toml").write_text(f"[streams.a.modbus]\n{text}")
    with pytest.raises(InputError, match=cause):
        load_config({"config": tmp_path / "agent.toml"})


@pytest.mark.parametrize("version", ["3.0.0", "3.8.6", "4.0.0"])
def test_a_pymodbus_that_takes_other_arguments_is_refused(version, tmp_path, monkeypatch):
    (tmp_path / "agent.toml").write_text('[streams.a.modbus]\nport = "p"\nregisters.a = 0')
    monkeypatch.setattr("pymodbus.__version__", version)
    with pytest.raises(InputError, match=f"pymodbus {version} will not do"):
        load_config({"config": tmp_path / "agent.toml"})


def test_the_sample_configs_meter_loads_and_needs_the_extra(tmp_path, monkeypatch):
    sample = (Path(__file__).parents[3] / "systemd" / "agent.toml").read_text()
    (tmp_path / "agent.toml").write_text("\n".join(re.findall(r"(?m)^#   (.*)", sample)))
    (section,) = load_config({"config": tmp_path / "agent.toml"}).sections
    assert section.modbus.link.options == {"baudrate": 9600, "parity": "N", "stopbits": 1}
    monkeypatch.setitem(sys.modules, "pymodbus", None)
    with pytest.raises(InputError, match=r"edge-change-agent\[modbus\]"):
        load_config({"config": tmp_path / "agent.toml"})
