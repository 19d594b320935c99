import os
import re
import select
import shutil
import signal
import socket
import sys
from pathlib import Path

import pytest

from tests.support.processes import PATIENCE_S, Process, complete, module

UNIT = Path(__file__).resolve().parents[2] / "systemd" / "edge-agent.service"
needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")


@needs_systemd
def test_the_units_verify():
    result = complete(["systemd-analyze", "verify", UNIT, UNIT.with_stem("edge-agent-web")])
    assert result.returncode == 0 and "edge-agent" not in result.stderr


@needs_systemd
def test_the_unit_is_hardened_and_leaves_serial_ports_usable():
    report = complete(["systemd-analyze", "security", "--offline=true", UNIT]).stdout
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1]) <= 2.0
    settings = UNIT.read_text().splitlines()
    assert {"DeviceAllow=char-ttyUSB rw", "SupplementaryGroups=dialout"} <= set(settings)
    assert not [line for line in settings if line.startswith(("PrivateDevices", "PrivateUsers"))]


@needs_systemd
def test_a_refit_may_lower_its_priority_and_be_killed_for_memory_without_the_agent():
    def calls_of(name):
        if not name.startswith("@"):
            return {name}
        listing = complete(["systemd-analyze", "syscall-filter", name]).stdout
        return set().union(*map(calls_of, re.findall(r"(?m)^ +([@\w-]+)$", listing)))

    allowed = set()  # As systemd.exec(5) has it, each line adds to those before it, or takes away.
    for sign, names in re.findall(r"(?m)^SystemCallFilter=(~?)(.*)", UNIT.read_text()):
        calls = set().union(*map(calls_of, names.split()))
        allowed = allowed - calls if sign else allowed | calls
    assert {"getpriority", "setpriority"} <= allowed and "setrlimit" not in allowed
    assert "OOMPolicy=continue" in UNIT.read_text().splitlines()


@pytest.mark.parametrize("abstract", [False, True])
def test_systemd_hears_ready_watchdog_reloading_and_stopping(abstract, tmp_path, start_agent):
    def wait_for(message):
        assert message in (listener.recv(100) for _ in range(2000))

    name = f"@edge-agent-test-{os.urandom(8).hex()}" if abstract else str(tmp_path / "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(name.replace("@", "\0"))
        listener.settimeout(PATIENCE_S)
        agent = start_agent("--stdin", env={"NOTIFY_SOCKET": name, "WATCHDOG_USEC": "1500000"})
        assert [listener.recv(100) for _ in range(3)] == [b"READY=1", *[b"WATCHDOG=1"] * 2]
        agent.popen.send_signal(signal.SIGHUP)
        wait_for(b"RELOADING=1")
        wait_for(b"READY=1")
        agent.popen.terminate()
        wait_for(b"STOPPING=1")
    assert agent.wait() == 0


def test_only_a_fault_that_cannot_pass_by_itself_stops_the_restarts(tmp_path, start_agent):
    def stays_failed(*flags):
        env = {**os.environ, "NOTIFY_SOCKET": str(tmp_path / "notify"), "JOURNAL_STREAM": "1:1"}
        ended = complete(module("edge_agent", "run", *flags), env=env, input="")
        assert ended.stderr.startswith("<3>")  # An error, to the journal.
        return f"RestartPreventExitStatus={ended.returncode}" in UNIT.read_text().splitlines()

    start_agent("--stdin", "--state", tmp_path / "state")
    assert not stays_failed("--stdin", "--state", tmp_path / "state")
    assert stays_failed("--config", tmp_path / "absent.toml")


STALLS = """
import sys, time
from edge_agent import cli
from edge_agent.monitor.watches import Watches
Watches.update = lambda *_: print("stalled", file=sys.stderr) or time.sleep(600)
cli.main()
"""


def test_a_stalled_main_loop_starves_the_watchdog(tmp_path, bundle_file):
    env = {"NOTIFY_SOCKET": str(tmp_path / "notify"), "WATCHDOG_USEC": "300000"}
    command = [sys.executable, "-c", STALLS, "run", "--stdin", "--bundle", bundle_file]
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(env["NOTIFY_SOCKET"])
        listener.settimeout(PATIENCE_S)
        with Process(command, env) as agent:
            assert [listener.recv(100) for _ in range(3)] == [b"READY=1", *[b"WATCHDOG=1"] * 2]
            agent.write([b"32,2.4,61"])
            agent.wait_for_log("stalled")
            while select.select([listener], [], [], 0)[0]:
                listener.recv(100)
            assert select.select([listener], [], [], 1.0)[0] == []
            assert agent.popen.poll() is None


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="needs Linux")
def test_openblas_starts_no_threads(start_agent, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    agent = start_agent("--stdin")
    threads = list(Path(f"/proc/{agent.popen.pid}/task").iterdir())
    assert len(threads) == 3  # The main loop, the reader and the writer of the log.
