import fcntl
import os
import struct
import termios

import serial

from edge_agent.gateway.config import load_config
from edge_agent.gateway.config.serial_line import SerialLine
from edge_agent.gateway.inbox import Inbox
from edge_agent.gateway.logs import log
from edge_agent.gateway.sources import ports
from edge_agent.gateway.sources.inputs import Inputs
from tests.support.processes import wait_until

_TIOCGEXCL = 0x80045440


def is_exclusive(opened):
    return bool(struct.unpack("i", fcntl.ioctl(opened.fileno(), _TIOCGEXCL, bytes(4)))[0])


def test_parity_and_stop_bits_reach_the_port(port):
    flags = {"serial": port.path, "baud": 9600, "parity": "odd", "stop_bits": 2}
    with ports.open_port(load_config(flags).sections[0].serial_line) as opened:
        control = termios.tcgetattr(opened.fileno())[2]
        # A pseudo-terminal keeps these two, though it has no parity to turn on.
        assert control & termios.CSTOPB and control & termios.PARODD
        assert opened.parity == serial.PARITY_ODD


def test_the_kernel_keeps_others_out_of_all_but_a_pseudo_terminal(port, monkeypatch):
    with ports.open_port(SerialLine(port.path)) as opened:
        assert not is_exclusive(opened)
    monkeypatch.setattr(ports, "_PSEUDO_TERMINALS", ())
    with ports.open_port(SerialLine(port.path)) as opened:
        assert is_exclusive(opened)


def test_a_second_reader_is_named_and_costs_lines_but_no_splice_or_reopening(
    port, monkeypatch, caplog
):
    caplog.set_level("INFO", "edge-agent")
    section, inbox, lines = load_config({"serial": port.path}).sections[0], Inbox(), []
    other, is_readable, thefts = (
        os.open(port.path, os.O_RDONLY | os.O_NOCTTY),
        ports._is_readable,
        [],
    )

    def after_the_other_reader(descriptor, timeout_s):
        """The other reader wins the race for the bytes, once we have seen that some are there."""
        readable = is_readable(descriptor, timeout_s)
        if readable and thefts == ["due"]:
            thefts.append(os.read(other, 99))
        return readable

    def has_read(line):
        lines.extend(one for item in inbox.take(0) for one in item.payloads)
        return line in lines

    monkeypatch.setattr(ports, "_is_readable", after_the_other_reader)
    source = ports.SerialSource(section, section.serial_line, inbox)
    source.start()
    source.wait_until_tried()
    port.write(b"\n11.1\n22")
    wait_until(lambda: has_read(b"11.1") and source.bytes_read == 8)
    thefts.append("due")
    port.write(b".2\n3")
    wait_until(lambda: "another program is reading" in caplog.text)
    port.write(b"3.3\n44.4\n")
    wait_until(lambda: has_read(b"44.4"))
    source.stop()
    wait_until(lambda: not source.is_running)
    os.close(other)
    assert lines == [b"11.1", b"44.4"]
    assert "unplugged" not in caplog.text and caplog.text.count("baud") == 1


def test_bytes_from_before_a_reload_do_not_put_the_baud_rate_in_doubt(port, caplog, monkeypatch):
    monkeypatch.setattr(log, "handlers", [caplog.handler])
    inputs, config = Inputs(Inbox(), lambda _: False), load_config({"serial": port.path})
    inputs.configure(config)
    (source,) = inputs.sources.values()
    source.bytes_read = 10_000
    inputs.configure(config)  # A reload may replace the stream with one that has had no reading.
    inputs.check_baud_rates(has_readings=lambda _: False)
    is_quiet = "baud rate" not in caplog.text
    source.bytes_read += 10_000
    inputs.check_baud_rates(has_readings=lambda _: False)
    inputs.stop_sources()
    assert is_quiet and "baud rate" in caplog.text
