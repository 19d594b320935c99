"""What the report says, section by section."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path
from typing import Self

import numpy as np

from calibrate import description, incidents, learned
from calibrate.calibration import masked
from calibrate.reading.recording import Recording
from calibrate.replaying import Replay
from calibrate.report.markup import Markup, table, tag
from calibrate.report.plots import Frame
from calibrate.trials import Shift, Trials
from edge_agent import clock
from edge_agent.arrays import median_of
from edge_agent.budget import format_duration
from edge_agent.formats.bundle import Bundle
from edge_agent.monitor.events import Event

_MOST_PICTURED = 50
_MOST_LISTED = 2000
_PICTURES_OF_AN_ALERT = 2
_LEAST_CONTEXT = 60
_HEAD = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
"""


@dataclass(frozen=True)
class Report:
    """`fitted` is the part of the recording that the bundle was fitted on, if it has that."""

    bundle: Bundle
    bundle_path: str
    recording: Recording
    replay: Replay
    advice: Sequence[str]
    fitted: Recording | None = None

    def with_fitted_part_of(self, whole: Recording) -> Self:
        """A bundle does not name its recording, but that part's medians give it away."""
        start = int(np.searchsorted(whole.rows, self.bundle.origin.first_row))
        part = whole.part(start, start + self.bundle.origin.rows)
        if len(part) < self.bundle.origin.rows:
            return self
        values = masked(part.values, self.bundle)
        if not self.bundle.model.takes_missing:
            values = values[~np.isnan(values).any(axis=1)]
        medians = [median_of(column) for column in values.T]
        return replace(self, fitted=part) if medians == self.bundle.normal.median.tolist() else self

    @property
    def alerts(self) -> list[Event]:
        return [one for one in self.replay.events if incidents.notifies(one)]


def render(report: Report, trials: Trials, shifts: Sequence[Shift | None]) -> str:
    name = Path(report.recording.name).name
    bundle = report.bundle
    headline = (
        f"{incidents.summary(report.replay.events, len(report.recording))} "
        f"Detector {bundle.detector}; false alarms: {description.budget_of(bundle)}."
    )
    advice = [one.removeprefix(f"{report.recording.name}: ") for one in report.advice]
    notes = [tag("li", one) for one in dict.fromkeys([*advice, *learned.blind_spots(bundle)])]
    head, *channels = description.channel_table(bundle)
    body = tag(
        "main",
        tag("h1", name),
        tag("p", headline),
        *([tag("ul", *notes, class_="advice")] if notes else []),
        _section("channels", "What was learned", table(head, channels)),
        _section("signals", "Signals", *_signals(report)),
        _section("alerts", "Alerts", *_alerts(report), *_other_events(report)),
        _section("shifts", "Smallest detectable shifts", *_shifts(bundle, trials, shifts)),
        _section("deploy", "Deploy", *_deploy(report), table((), description.facts_of(bundle))),
    )
    style = Markup(files("calibrate.report").joinpath("style.css").read_text(encoding="utf-8"))
    return f"{_HEAD}{tag('title', f'{name}: edge-calibrate')}{tag('style', style)}{body}</html>\n"


def _section(key: str, title: str, *children: Markup) -> Markup:
    return tag("section", tag("h2", title), *children, id=key)


def _ticks(recording: Recording, count: int) -> list[str]:
    ticks, times = [], recording.stamps
    for row in np.linspace(recording.rows[0], recording.rows[-1], count):
        at = int(np.searchsorted(recording.rows, row))
        stamp = clock.timestamp(np.floor(times[at])) if recording.dated else None
        ticks.append(f"row {recording.rows[at]}\n{_readable(stamp)}".strip())
    return ticks


def _readable(stamp: str | None) -> str:
    return stamp.replace("T", " ").removesuffix("Z") if stamp else ""


def _signals(report: Report) -> list[Markup]:
    recording, replay, alerts = report.recording, report.replay, report.alerts
    rows, ticks = recording.rows, _ticks(recording, 3)
    frame = Frame(int(rows[0]), int(rows[-1]), 0, 1.5)
    part = report.fitted
    fitted = [frame.band(part.rows[0], part.rows[-1], "fitted")] if part else []
    keys = {"fitted": "used for fitting"} if fitted else {}
    keys |= {"onset": "onset", "alarm": "alert", "threshold": "threshold"}
    key = (tag("span", text, class_=f"key {style}") for style, text in keys.items())
    figures = [tag("p", *key, "Times are in UTC." * recording.dated, class_="legend")]

    # Scores are sampled between blocks, but at an alert the score is known to have reached 1.
    changes = (one for one in alerts if one["event"] == "change")
    alarms = np.array([one["index"] for one in changes if not incidents.is_of_a_limit(one)], int)
    places = np.searchsorted(replay.scored_rows, alarms)
    scored = np.insert(replay.scored_rows, places, alarms), np.insert(replay.scores, places, 1.0)
    layers = [*fitted, frame.level(1, "threshold"), frame.curve(*scored, "score")]
    title = "Score, where 1 is the threshold"
    figures.append(frame.figure(title, [*layers, frame.uprights(alarms, "alarm")], ticks))

    for at, name in enumerate(recording.channels):
        values = masked(recording.values[:, at], report.bundle)
        frame = Frame.around(rows, values)
        own = [one for one in alerts if any(moved["name"] == name for moved in one["channels"])]
        layers = [*fitted, frame.curve(rows, values), *_marks(frame, own)]
        figures.append(frame.figure(name, layers, ticks if name == recording.channels[-1] else ()))
    return figures


def _marks(frame: Frame, alerts: Sequence[Event]) -> list[Markup]:
    return [
        frame.uprights((one["onset_index"] for one in alerts), "onset"),
        frame.uprights((one["index"] for one in alerts), "alarm"),
    ]


def _when(event: Event, prefix: str = "") -> str:
    stamp = _readable(event[f"{prefix}time"])
    return f"row {event[f'{prefix}index']}" + (f" ({stamp})" if stamp else "")


def _alerts(report: Report) -> list[Markup]:
    alerts, ends = report.alerts, incidents.told_incidents(report.replay.events)
    parts = [_alert(report, one, ends[one["incident_id"]]) for one in alerts[:_MOST_PICTURED]]
    if later := alerts[_MOST_PICTURED:]:
        parts += _listed(later)
    return parts or [tag("p", "The agent would have notified nobody.")]


def _other_events(report: Report) -> list[Markup]:
    others = [one for one in report.replay.events if not incidents.notifies(one)]
    title = tag("summary", f"{incidents.counted(len(others), 'event')} for information only")
    return [tag("details", title, *_listed(others))] if others else []


def _listed(events: Sequence[Event]) -> list[Markup]:
    rows = (
        [_when(one), _when(one, "onset_"), one["severity"], one["message"]]
        for one in events[:_MOST_LISTED]
    )
    parts = [table(("when", "onset", "severity", "what happened"), rows)]
    if len(events) > _MOST_LISTED:
        parts.append(tag("p", "edge-calibrate backtest lists the rest."))
    return parts


def _rows_of_a_cycle(bundle: Bundle, event: Event) -> int:
    """A run or a pause looks wrong only beside some usual ones."""
    named = {moved["name"] for moved in event["channels"]}
    switches = [one.facts["switches"] for one in learned.channels_of(bundle) if one.name in named]
    cycles_s = [
        (one["usual_run_s"] or 0) + (one["usual_pause_s"] or 0) for one in filter(None, switches)
    ]
    return int(max(cycles_s, default=0) / bundle.period_s) if bundle.period_s else 0


def _subjects(event: Event) -> list[tuple[str, str]]:
    """The channels to draw, with captions. One that left its load is drawn beside that load."""
    subjects, loads = [], []
    for moved in event["channels"]:
        name, kind = moved["name"], moved["kind"]
        if kind == "load":
            load = moved["predictors"][0]
            subjects.append((name, f"{name}: off its load, before and after"))
            loads.append((load, f"{load}, for comparison"))
        else:
            what = f"its {kind}s" if kind in ("run", "pause") else kind
            subjects.append((name, f"{name}: {what}, before and after"))
    return subjects + loads


def _alert(report: Report, event: Event, end: Event | None) -> Markup:
    recording = report.recording
    onset, index = np.searchsorted(recording.rows, [event["onset_index"], event["index"]])
    context = max(index - onset, _LEAST_CONTEXT)
    if any(moved["kind"] in ("run", "pause") for moved in event["channels"]):
        context = max(context, _rows_of_a_cycle(report.bundle, event))
    start = max(onset - 2 * context, 0)
    near, split = recording.part(start, index + context), onset - start
    pictures = []
    for name, title in _subjects(event)[:_PICTURES_OF_AN_ALERT]:
        values = masked(near.values[:, recording.channels.index(name)], report.bundle)
        frame = Frame.around(near.rows, values)
        before = frame.curve(near.rows[: split + 1], values[: split + 1])
        after = frame.curve(near.rows[split:], values[split:], "after")
        pictures.append(
            frame.figure(title, [before, after, *_marks(frame, [event])], _ticks(near, 2))
        )
    what = f"{event['severity']}: {event['event']} at {_when(event)}"
    outcome = f"Over at {_when(end)}: {end['message']}" if end else "Still open at the end."
    return tag(
        "article",
        tag("h3", event["message"]),
        tag("p", f"{what}, with its onset at {_when(event, 'onset_')}"),
        tag("p", outcome, class_="outcome"),
        tag("div", *pictures, class_="pictures"),
        class_=f"alert {event['severity']}",
    )


def _shifts(bundle: Bundle, trials: Trials, shifts: Sequence[Shift | None]) -> list[Markup]:
    if not len(trials):
        return [tag("p", "Not measured: the detector alerts in every stretch with no shift added.")]
    rows = []
    for name, shift in zip(bundle.channels, shifts, strict=False):
        if shift is None:
            rows.append([name, "none was caught", ""])
            continue
        time = f" ({format_duration(shift.delay * bundle.period_s)})" if bundle.period_s else ""
        size = f"{shift.size:.3g}" if shift.size else "any"
        rows.append([name, size, f"{shift.delay}{time}"])
    method = (
        f"Steps up and down were added to each channel in {len(trials)} quiet stretches of "
        f"this recording. This is the smallest that was caught within {trials.wait} readings in "
        "80% of them, with its median delay. Larger steps are caught sooner."
    )
    if len(shifts) < len(bundle.channels):
        method += f" Only the first {len(shifts)} channels were measured."
    head = ("channel", "smallest shift", "delay in readings")
    return [tag("p", method), table(head, rows)]


def _deploy(report: Report) -> list[Markup]:
    def word(path: str) -> str:
        return shlex.quote(re.sub(r"^-", "./-", path))

    flags = f"--bundle {word(Path(report.bundle_path).name)} --broker mqtt://localhost:1883"
    commands = (
        f"scp {word(report.bundle_path)} GATEWAY:\n\n"
        "# On the gateway. For readings that come over MQTT, give --subscribe TOPIC.\n"
        f"edge-agent check {flags} --serial /dev/ttyUSB0\n"
        f"edge-agent run {flags} --serial /dev/ttyUSB0 --state state\n\n"
        "mosquitto_sub -t 'edge-agent/+/+/alert'"
    )
    return [tag("pre", commands)]
