"""The package takes over from an install made with pip, a link and two copied units."""

import subprocess
import sys

import pytest

from tests.debian.conftest import ROOT
from tests.debian.gateway import CONFIG, WEBHOOK

LAST_COMMIT_WITHOUT_A_PACKAGE = "8cb8fef"

# Its guide, with the steps for a broker's password and the page's, and with the Modbus extra.
OLD_INSTALL = f"""
python3 -m venv --system-site-packages /opt/edge-agent
/opt/edge-agent/bin/pip install --no-index --no-deps /mnt/old/wheels/*.whl
ln -s /opt/edge-agent/bin/edge-agent /usr/local/bin/
mkdir -p /etc/edge-agent
cat >{CONFIG} <<END
name = "pump-house"
state = "/var/lib/edge-agent"
[broker]
url = "mqtt://localhost:1883"
username = "edge-agent"
password_credential = "mqtt-password"
[streams.pump]
serial = "$(ls /dev/serial/by-id/*)"
[streams.meter.modbus]
address = "127.0.0.1:502"
registers.power = {{ address = 0 }}
[[notify]]
webhook = "{WEBHOOK}"
END
(umask 077; echo s3cret | tee /etc/edge-agent/{{mqtt,page}}-password)
cd /etc/systemd/system
cp /mnt/old/systemd/*.service .
sed -i '/^#LoadCredential=mqtt-password/s/#//' edge-agent.service
sed -i -E '/^ExecStart/d; s/^#(LoadCredential|ExecStart)/\\1/' edge-agent-web.service
systemctl enable --now edge-agent edge-agent-web
"""


@pytest.fixture
def old_release(shared):
    archive = subprocess.check_output(["git", "archive", LAST_COMMIT_WITHOUT_A_PACKAGE], cwd=ROOT)
    (folder := shared / "old").mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    wheel = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", folder / "wheels"]
    subprocess.run([*wheel, folder, "pymodbus>=3.16,<4"], check=True)


def test_it_keeps_the_config_the_state_the_extras_and_the_units_own_settings(old_release, gateway):
    gateway.start_webhook()
    gateway.run(OLD_INSTALL)
    gateway.send(800)
    gateway.send(100, drop=5)
    before, events, readings = gateway.stream(), gateway.history(), gateway.kept_readings()
    (change,) = (one for one in events if one["event"] == "change")
    config = gateway.output(f"cat {CONFIG}")

    said = gateway.install("next")
    assert "replaces the copied one" in said and "no config yet" not in said
    assert gateway.output("command -v edge-agent") == "/usr/bin/edge-agent"
    assert gateway.output("edge-agent --version").endswith(".1")
    for unit in ("edge-agent", "edge-agent-web"):
        assert gateway.unit(unit, "FragmentPath").endswith(f"/lib/systemd/system/{unit}.service")
        assert gateway.unit(unit, "UnitFileState") == "enabled"
        assert "/usr/bin/edge-agent" in gateway.output(
            f"ps -p {gateway.unit(unit, 'MainPID')} -o args="
        )
    assert gateway.output("cat /etc/systemd/system/edge-agent.service.d/*").splitlines() == [
        "[Service]",
        "LoadCredential=mqtt-password:/etc/edge-agent/mqtt-password",
    ]
    after = gateway.stream()
    assert (after["readings"], after["bundle"]) == (before["readings"], before["bundle"])
    assert change["incident_id"] in [one["id"] for one in after["incidents"]]
    assert all(one in gateway.history() for one in events)
    assert gateway.kept_readings() == readings and gateway.output(f"cat {CONFIG}") == config
    gateway.wait_for(lambda: gateway.succeeds("curl -fu :s3cret http://127.0.0.1:8080/"), "a page")
    assert not gateway.succeeds("curl -f http://127.0.0.1:8080/")

    gateway.send(1000)
    closed = [one["incident_id"] for one in gateway.history() if one["event"] == "recovered"]
    assert change["incident_id"] in closed
    gateway.reboot()
    assert gateway.stream()["readings"] == before["readings"] + 1000
    gateway.apt("purge edge-agent")
    assert gateway.output("find /etc /usr /var/lib -name '*edge-agent*'") == ""
