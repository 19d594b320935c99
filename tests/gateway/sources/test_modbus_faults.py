"""Units that answer late, hang up or speak for another, as no well-made server would."""

import json
import os
import socketserver
import struct
import threading
import time
import tty
from contextlib import ExitStack, suppress

import pytest
from pymodbus.framer import FramerRTU

from edge_agent.gateway.config import load_config
from edge_agent.gateway.inbox import Inbox
from edge_agent.gateway.sources.modbus import ModbusSource
from tests.support.processes import wait_until

WORDS = {0: 230, 10: 6, 20: 0x8000}  # Far enough apart for a request each.
REGISTERS = "modbus.registers.voltage = 0", "modbus.registers.current = 10"
RIGHT = {"voltage": 230, "current": 6}
TIMEOUT_S = 0.2


@pytest.fixture
def stack():
    with ExitStack() as opened:
        yield opened


@pytest.fixture
def poll(stack, tmp_path):
    """Polls until the units have given so many readings, and gives those."""

    def poll(count, *streams):
        pace = 'modbus.period = "0.02s"', f'modbus.timeout = "{TIMEOUT_S}s"'
        tables = ("\n".join([f"[streams.s{at}]", *pace, *one]) for at, one in enumerate(streams))
        (tmp_path / "agent.toml").write_text("\n".join(tables))
        inbox, readings = Inbox(), []
        for section in load_config({"config": tmp_path / "agent.toml"}).sections:
            source = ModbusSource(section, section.modbus, inbox)
            stack.callback(wait_until, lambda source=source: not source.is_running)
            stack.callback(source.stop)
            source.start()

        def has_enough():
            readings.extend(json.loads(lines.payloads[0]) for lines in inbox.take(0.1))
            return len(readings) >= count

        wait_until(has_enough, "readings")
        return readings

    return poll


def answer_to(request):
    unit, function, address, _ = struct.unpack(">BBHH", request[:6])
    return struct.pack(">BBBH", unit, function, 2, WORDS[address])


@pytest.fixture
def tcp_server(stack):
    def start(answer, hangs_up=False):
        class Handler(socketserver.BaseRequestHandler):
            def handle(self):
                while request := self.request.recv(12):
                    body = answer(request[6:])
                    self.request.sendall(request[:4] + struct.pack(">H", len(body)) + body)
                    if hangs_up:
                        return

        server = stack.enter_context(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        stack.callback(server.shutdown)
        return f'modbus.address = "127.0.0.1:{server.server_address[1]}"'

    return start


@pytest.mark.parametrize("late", [3, 4])
@pytest.mark.parametrize("is_deaf_meanwhile", [False, True])
def test_a_late_rtu_answer_is_not_taken_for_another_register(late, is_deaf_meanwhile, poll, stack):
    ours, theirs = os.openpty()
    tty.setraw(theirs)

    def send(request):
        body = answer_to(request)
        os.write(ours, body + FramerRTU.compute_CRC(body).to_bytes(2))

    def serve():
        with suppress(OSError), os.fdopen(ours, "rb") as line:
            for number in range(1, 10**4):
                request = line.read(8)
                if number == late:  # Its answer comes only once the next request has been sent.
                    following = line.read(8)
                    send(request)
                    if is_deaf_meanwhile:
                        continue
                    request = following
                time.sleep(0.02)
                send(request)

    threading.Thread(target=serve, daemon=True).start()
    stack.callback(os.close, theirs)
    readings = poll(6, [f'modbus.port = "{os.ttyname(theirs)}"', *REGISTERS])
    assert all(value in (RIGHT[name], None) for one in readings for name, value in one.items())
    assert readings[1] != RIGHT and RIGHT in readings[2:]


def test_a_server_that_hangs_up_when_idle_costs_no_reading(poll, tcp_server, caplog):
    readings = poll(6, [tcp_server(answer_to, hangs_up=True), *REGISTERS])
    assert readings == [RIGHT] * len(readings) and "lost the connection" not in caplog.text


@pytest.mark.parametrize("code", [10, 11])
def test_a_unit_that_its_gateway_cannot_reach_gets_a_rest(code, poll, tcp_server, caplog):
    asked = []

    def answer(request):
        asked.append(request[0])
        return answer_to(request) if request[0] == 1 else bytes([9, request[1] | 0x80, code])

    where = tcp_server(answer)
    poll(30, [where, *REGISTERS], [where, "modbus.unit = 9", *REGISTERS])
    assert 4 * asked.count(9) < asked.count(1)
    assert caplog.text.count(f"does not answer: exception {code}") == 1


@pytest.mark.parametrize(
    ("stream", "register"), [("missing = [0x8000]", ""), ("", ", missing = 0x8000")]
)
def test_a_code_for_no_value_is_compared_before_the_scale(stream, register, poll, tcp_server):
    heat = f'modbus.registers.heat = {{ address = 20, type = "int16", scale = 0.1{register} }}'
    assert poll(1, [tcp_server(answer_to), stream, heat, *REGISTERS])[0] == RIGHT | {"heat": None}
