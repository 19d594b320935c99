"""An internal error that recurs is told once, as an event and by the exit status."""

import pytest

from edge_agent.gateway.mqtt.command import Command
from edge_agent.monitor.change_watch import ChangeWatch
from edge_agent.monitor.health import HealthWatch
from edge_agent.monitor.learner import Learner
from edge_agent.monitor.watches import Watches
from edge_agent.parsing.stream.intake import Intake
from tests.support import pump
from tests.support.gateway_streams import (
    give,
    live,
    new_stream,
    open_ids,
    restarted,
    state_of,
    work_off,
)
from tests.support.processes import broken_agent, complete, events_in
from tests.support.schemas import check_event

QUIET = pump.lines(pump.readings((1200, 0)))
TEXT = b"\n".join(QUIET[:600]).decode()
UPDATE = "edge_agent.monitor.change_watch:ChangeWatch.update"


def break_method(monkeypatch, owner, name, when):
    sound = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: 1 / 0 if when(*given) else sound(*given))


def kinds(events):
    return [event["event"] for event in events]


@pytest.mark.parametrize(
    ("method", "has_bundle"),
    [
        (UPDATE, True),
        ("edge_agent.monitor.watches:Watches.update", True),
        ("edge_agent.gateway.runtime.first_fit.fit_bundle", False),
        ("edge_agent.parsing.stream.intake:Intake.feed", True),
    ],
    ids=["detector", "watches", "first-fit", "decoding"],
)
def test_a_stream_that_keeps_failing_is_told_once_and_fails_the_run(
    method, has_bundle, bundle_file
):
    flags = ["--bundle", bundle_file] if has_bundle else []
    result = complete(broken_agent(method, "run", "--stdin", *flags), input=TEXT)
    (event,) = events_in(result.stdout)
    check_event(event)
    assert event["event"] == "failing" and "ZeroDivisionError" in event["message"]
    assert result.returncode == 1 and "Traceback" not in result.stderr


def test_replay_names_an_internal_error_in_one_line(bundle_file):
    result = complete(broken_agent(UPDATE, "replay", bundle_file, "-"), input=TEXT)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1 and "internal error: ZeroDivisionError" in line


def test_errors_far_apart_are_only_logged_and_cost_no_earlier_event(monkeypatch, caplog):
    stream = new_stream()
    errors = {320, 3200}
    break_method(
        monkeypatch, ChangeWatch, "update", lambda watch, *_: watch._history.count in errors
    )
    give(stream, pump.lines(pump.readings((300, 0), (20, 1), (3000, 0))))
    assert kinds(work_off(stream)) == ["change"]
    status = stream.status()
    assert (status["state"], status["faults"], status["readings"]) == ("watching", 2, 3320)
    assert "internal error" in caplog.text


def test_an_error_in_decoding_costs_only_its_own_message(monkeypatch):
    stream = new_stream()
    break_method(monkeypatch, Intake, "feed", lambda _, some: any(b"!" in one for one in some))
    give(stream, [*QUIET[:100], b"!", *QUIET[100:200]])
    assert work_off(stream) == []
    assert [stream.status()[key] for key in ("readings", "skipped", "faults")] == [200, 1, 1]


def test_a_refit_that_always_fails_is_told_although_readings_pass_in_between(monkeypatch):
    stream = new_stream()
    break_method(monkeypatch, Learner, "refit", lambda *_: True)
    give(stream, pump.lines(pump.readings((300, 0), (3000, 1))))
    told = kinds(work_off(stream))
    assert told.count("failing") == 1 and "recovered" not in told


def test_failing_outlasts_answers_and_restarts_and_ends_after_a_clean_run(monkeypatch):
    stream = new_stream()
    break_method(monkeypatch, ChangeWatch, "update", lambda *_: True)
    give(stream, QUIET[:200])
    (failing,) = work_off(stream)
    assert stream.execute(Command.parse(b"relearn"))
    stream = restarted(stream)
    give(stream, QUIET[:200])
    assert work_off(stream) == []
    monkeypatch.undo()
    give(stream, QUIET[:200])
    assert work_off(stream) == []
    assert (stream.status()["state"], stream.status()["last_alert"]) == ("failing", failing)
    assert [(one["id"], one["event"]) for one in stream.status()["incidents"]] == [
        (failing["id"], "failing")
    ]
    give(stream, QUIET[200:])
    (recovered,) = work_off(stream)
    check_event(recovered)
    assert (recovered["event"], recovered["related_id"]) == ("recovered", failing["id"])
    assert (stream.status()["state"], stream.status()["last_alert"]) == ("watching", None)
    assert stream.status()["incidents"] == []


@pytest.mark.parametrize(
    ("owner", "name"), [(ChangeWatch, "update"), (HealthWatch, "scan")], ids=["detector", "health"]
)
def test_a_limit_opens_and_closes_once_while_another_watch_keeps_failing(owner, name, monkeypatch):
    stream, sound = new_stream(limits=("flow>35",)), getattr(owner, name)
    # The error comes after the watch has changed its state, so its own events are lost.
    monkeypatch.setattr(owner, name, lambda *given: [sound(*given), 1 / 0])
    give(stream, pump.lines(pump.readings((300, 0), (300, 1))))
    failing, crossed = work_off(stream)
    assert (failing["event"], crossed["index"]) == ("failing", 300)
    assert [one["id"] for one in stream.status()["incidents"]] == [crossed["id"], failing["id"]]
    give(stream, QUIET[:100])
    assert [event["related_id"] for event in work_off(stream)] == [crossed["id"]]
    assert restarted(stream, limits=("flow>35",)).status()["readings"] == 700


@pytest.mark.parametrize("bundle", [True, False])
def test_the_events_of_a_limit_are_not_lost_with_an_update_that_fails_late(bundle, monkeypatch):
    stream, sound = new_stream(bundle, limits=("flow>35",)), Watches.update
    give(stream, [b"flow,pressure,temperature"])

    def told_after_an_error(*stretches):
        def fail_once(*given):
            monkeypatch.undo()
            return [sound(*given), 1 / 0]

        monkeypatch.setattr(Watches, "update", fail_once)
        return [event for event in live(stream, *stretches) if event["event"] != "failing"]

    (crossed,) = told_after_an_error((30, 0), (20, 1))
    assert (crossed["index"], crossed["occurrence"], open_ids(stream)) == (30, 1, [crossed["id"]])
    (over,) = told_after_an_error((50, 0))
    assert (over["related_id"], over["onset_index"]) == (crossed["id"], 50)
    status = stream.status()
    assert [status[key] for key in ("readings", "changes", "faults")] == [100, 1, 2]


def test_a_status_that_fails_still_shows_a_limit_and_its_alert(monkeypatch):
    stream = new_stream(limits=("flow>35",))
    crossed = live(stream, (300, 0), (20, 1))[0]
    break_method(monkeypatch, Watches, "status", lambda *_: True)
    stream.forget_closed()
    assert (state_of(stream)["last_alert"], open_ids(stream)[0]) == (crossed, crossed["id"])


def test_a_fresh_start_after_a_failed_refit_keeps_the_limit_and_finds_the_fault_again(monkeypatch):
    stream = new_stream(limits=("flow>35",))
    break_method(monkeypatch, Learner, "refit", lambda *_: True)
    give(stream, pump.lines(pump.readings((300, 0), (150, 1))))
    crossed, lost, again = work_off(stream)
    assert [one["id"] for one in stream.status()["incidents"]] == [crossed["id"], again["id"]]
    assert lost["channels"][0]["kind"] == again["channels"][0]["kind"] == "level"
