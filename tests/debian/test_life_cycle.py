"""The package under real systemd, from its install to its purge."""

import re

from edge_agent import __version__
from edge_agent.gateway.runtime.refits.process import _MOST_VALUES_IN_THE_AGENT
from tests.debian.gateway import CONFIG, STATE, WEBHOOK
from tests.support.processes import events_in

AGENT, PAGE = "edge-agent", "edge-agent-web"
LOGIN = "-u gateway -P s3cret"


def states(gateway):
    return [gateway.unit(one, "ActiveState") for one in (AGENT, PAGE)]


def page(gateway, path=""):
    command = f"curl -fsS http://127.0.0.1:8080/{path}"
    return gateway.wait_for(lambda: gateway.succeeds(command) and gateway.output(command), "a page")


def of_kind(events, kind):
    return [one for one in events if one["event"] == kind]


def test_with_no_config_it_installs_and_says_what_to_do_next(gateway):
    assert "python3-numpy" in gateway.apt("--simulate autoremove")
    assert "sudo edge-agent init --serial" in gateway.install()
    assert "python3-" not in gateway.apt("--simulate autoremove")  # It depends on all of them.
    assert states(gateway) == ["inactive"] * 2
    assert "EXTRAS" in gateway.output("man edge-agent")
    assert "--serial /dev/serial/by-id/usb-" in gateway.run("edge-agent init", check=False).stdout


def test_init_is_all_that_comes_before_a_first_alert(gateway):
    gateway.start_webhook()
    gateway.run(
        "cd /etc/mosquitto; mosquitto_passwd -c -b passwords gateway s3cret; "
        "chown mosquitto passwords; "
        "echo listener 1883 127.0.0.1 >conf.d/site.conf; "
        "echo password_file /etc/mosquitto/passwords >>conf.d/site.conf; "
        "systemctl restart mosquitto"
    )
    with gateway.sending():
        said = gateway.output(
            "edge-agent init --serial /dev/ttyUSB0 --broker mqtt://gateway:s3cret@localhost "
            f"--allow-commands --webhook {WEBHOOK}"
        )
    assert "readings of flow, pressure, temperature" in said and "/dev/serial/by-id/" in said
    assert states(gateway) == ["active"] * 2
    gateway.send(800)
    gateway.send(100, drop=5)
    (change,) = gateway.wait_for(lambda: of_kind(gateway.notified_events(), "change"), "an alert")
    assert change["message"].startswith("flow fell")
    gateway.send(1000)
    gateway.wait_for(lambda: of_kind(gateway.notified_events(), "recovered"), "the all-clear")


def test_other_users_can_read_neither_the_secrets_nor_the_state(gateway):
    for path in (CONFIG, "/etc/edge-agent/agent-mqtt-password", f"{STATE}/state.db"):
        assert gateway.succeeds(f"test -s {path}")
        assert not gateway.succeeds(f"runuser -u nobody -- test -r {path}")
    assert gateway.output(f"ps -o user:20= -p {gateway.unit(AGENT, 'MainPID')}") == "edge-agent"


def test_a_reload_takes_a_good_config_and_refuses_a_bad_one(gateway):
    process = gateway.unit(AGENT, "MainPID")
    gateway.run(f"echo 'titel = \"Well pump\"' >>{CONFIG}; systemctl reload edge-agent")
    gateway.wait_for(lambda: "refused to reload" in gateway.journal("-p err"), "a refusal")
    # Like most editors, sed puts a new file in the old one's place.
    gateway.run(f"sed -i s/titel/title/ {CONFIG}; systemctl reload edge-agent")
    gateway.wait_for(lambda: "reloaded the config" in gateway.journal(), "a reload")
    assert gateway.unit(AGENT, "MainPID") == process and states(gateway) == ["active"] * 2
    log = gateway.output("journalctl -t edge-agent")
    assert "reloaded the config" in log and "baud rate" not in log


def test_the_page_shows_the_running_agent(gateway):
    assert "Well pump" in (text := page(gateway)) and "not running" not in text


def test_a_large_refit_runs_in_the_sandbox_at_a_low_priority(gateway):
    watch = "until ps -u edge-agent -o ni=,oomadj=,args= | grep '^ *5  *1000 .*refits.process'"
    gateway.run(f'systemd-run -u watch -r bash -c "{watch}; do sleep 0.2; done"')
    gateway.send(9000)
    (rows,) = re.findall(r"refitted its bundle to (\d+)", gateway.journal())
    assert 3 * int(rows) > _MOST_VALUES_IN_THE_AGENT
    assert gateway.unit("watch", "SubState") == "exited"


def test_an_upgrade_with_an_incident_open_loses_nothing(gateway):
    subscribe = f"mosquitto_sub {LOGIN} -c -i reader -q 1 -t 'edge-agent/+/+/alert'"
    gateway.run(f"{subscribe} -E; systemctl stop mosquitto webhook")
    gateway.send(200, drop=5)
    before, events, readings = gateway.stream(), gateway.history(), gateway.kept_readings()
    change = of_kind(events, "change")[-1]
    assert change["incident_id"] in [one["id"] for one in before["incidents"]]
    assert change not in gateway.notified_events() and len(readings) == before["readings"]
    config, process = gateway.output(f"cat {CONFIG}"), gateway.unit(AGENT, "MainPID")

    assert "no config yet" not in gateway.install("next")
    assert gateway.output("edge-agent --version") == f"edge-agent {__version__}.1"
    assert states(gateway) == ["active"] * 2 and gateway.unit(AGENT, "MainPID") != process
    after = gateway.stream()
    assert (after["readings"], after["bundle"]) == (before["readings"], before["bundle"])
    assert {one["id"] for one in before["incidents"]} <= {one["id"] for one in after["incidents"]}
    assert gateway.history()[: len(events)] == events
    assert gateway.kept_readings() == readings and gateway.output(f"cat {CONFIG}") == config

    def ids(events):
        return [one["id"] for one in events]

    gateway.start_webhook()
    gateway.run("systemctl start mosquitto")
    gateway.wait_for(lambda: change["id"] in ids(gateway.notified_events()), "the queued alert")
    gateway.wait_for(
        lambda: '"queued_events": 0' in gateway.output("edge-agent status --json"), "the broker"
    )
    published = events_in(gateway.output(f"{subscribe} -W 10 2>/dev/null || test $? = 27"))
    assert ids(published).count(change["id"]) == 1
    gateway.send(1000)
    assert change["incident_id"] in [
        one["incident_id"] for one in of_kind(gateway.history(), "recovered")
    ]
    assert ids(gateway.notified_events()).count(change["id"]) == 1
    print(f"kept through the upgrade: {len(events)} events and {len(readings)} readings")


def test_a_command_reaches_the_service(gateway):
    gateway.run(f"edge-agent ctl --config {CONFIG} ttyUSB0 mute 1h")
    assert gateway.stream()["muted_for_s"]


def test_the_watchdog_restarts_an_agent_that_hangs(gateway):
    assert gateway.unit(AGENT, "NRestarts") == "0"
    fed = gateway.unit(AGENT, "WatchdogTimestampMonotonic")
    gateway.wait_for(lambda: gateway.unit(AGENT, "WatchdogTimestampMonotonic") != fed, "a feeding")
    gateway.run("systemctl kill --kill-whom=main -s STOP edge-agent")
    gateway.wait_for(lambda: gateway.unit(AGENT, "NRestarts") == "1", "a restart")
    gateway.wait_for(lambda: states(gateway) == ["active"] * 2, "the new agent")
    assert "Watchdog timeout" in gateway.journal()
    gateway.send(10)


def test_a_bad_config_fails_the_unit_once_with_its_cause(gateway):
    gateway.run(f"echo 'buad = 9600' >>{CONFIG}")
    assert not gateway.succeeds("systemctl restart edge-agent")
    assert gateway.unit(AGENT, "SubState") == "failed"  # And not auto-restart.
    assert "no key 'buad': did you mean 'baud'?" in gateway.journal("-p err")
    gateway.run(f"sed -i /buad/d {CONFIG}; systemctl restart edge-agent")


def test_it_starts_at_boot(gateway):
    bundle = gateway.stream()["bundle"]
    gateway.reboot()
    assert states(gateway) == ["active"] * 2 and gateway.stream()["bundle"] == bundle
    gateway.send(10)
    assert "internal error" not in gateway.journal() and "Traceback" not in gateway.journal()


def test_removing_keeps_the_state_and_the_config(gateway):
    readings = gateway.kept_readings()
    gateway.apt("remove edge-agent")
    assert not gateway.succeeds("pgrep -u edge-agent || test -e /usr/share/edge-agent")
    gateway.install("next")
    assert states(gateway) == ["active"] * 2 and gateway.kept_readings() == readings


def test_purging_leaves_nothing(gateway):
    gateway.apt("purge edge-agent")
    assert not gateway.succeeds("pgrep -u edge-agent")
    assert gateway.output("find /etc /usr /var/lib -name '*edge-agent*'") == ""
