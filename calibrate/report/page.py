"""What the report says, section by section."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from calibrate import description, incidents, learned
from calibrate.calibration import masked
from calibrate.reading.recording import Recording
from calibrate.replaying import Replay
from calibrate.report.sensitivity import sensitivity
from calibrate.report.verdict import verdict
from calibrate.trials import Shift, Trials
from edge_agent import clock
from edge_agent.arrays import Array, median_of
from edge_agent.formats.bundle import Bundle
from edge_agent.monitor import vibration
from edge_agent.monitor.band import normal_bands
from edge_agent.monitor.events import Event
from edge_agent.pages import axes, cycles, spectrum
from edge_agent.pages.incidents import IncidentRecord, card, listed, records_of
from edge_agent.pages.markup import Markup, document, section, table, tag
from edge_agent.pages.plots import Frame, legend
from edge_agent.parsing.text import counted

_MOST_PICTURED = 50
_MOST_LISTED = 2000
_PICTURES_OF_AN_ALERT = 2
_LEAST_CONTEXT = 60
_LAST_READINGS = 5  # Of a spectrum.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_HEAD = f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'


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

    @cached_property
    def records(self) -> list[IncidentRecord]:
        return records_of(self.replay.events)

    @cached_property
    def is_timed(self) -> bool:
        """Whether its plots go by time. With no dates, or dates out of order, they go by row."""
        return bool(self.recording.dated and (np.diff(self.recording.stamps) >= 0).all())

    def places(self, rows: Array | Sequence[int]) -> Array:
        """Where these data rows lie on a plot."""
        recording = self.recording
        at = np.minimum(np.searchsorted(recording.rows, rows), len(recording) - 1)
        return (recording.stamps if self.is_timed else recording.rows)[at]

    def ticks(self, frame: Frame) -> list[axes.Tick]:
        if self.is_timed:
            return axes.time_ticks(frame.first, frame.last, clock.zone(self.bundle.timezone))
        return axes.number_ticks(frame.first, frame.last, least_step=1)

    def when(self, event: Event, prefix: str) -> str:
        row, stamp = f"row {event[f'{prefix}index']}", event[f"{prefix}time"]
        zone = clock.zone(self.bundle.timezone)
        return f"{row} ({axes.readable(axes.seconds_of(stamp), zone)})" if stamp else row


def render(report: Report, trials: Trials, shifts: Sequence[Shift | None]) -> str:
    name, bundle = Path(report.recording.name).name, report.bundle
    head, *channels = description.channel_table(bundle)
    return document(
        f"{name}: edge-calibrate",
        tag("h1", name),
        _verdict(report),
        *spectrum.section_of(_levels(report, -_LAST_READINGS, None), "at the end"),
        section("signals", "Signals", *_signals(report)),
        section("alerts", "Incidents", *_incidents(report)),
        section("channels", "What was learned", table(head, channels)),
        section("shifts", "Smallest detectable shifts", *sensitivity(bundle, trials, shifts)),
        section("deploy", "Deploy", *_deploy(report), table((), description.facts_of(bundle))),
        head=_HEAD,
    )


def _verdict(report: Report) -> Markup:
    bundle, part = report.bundle, report.fitted
    summary = (
        f"{incidents.summary(report.replay.events, len(report.recording))} "
        f"Detector {bundle.detector}; false alarms: {description.budget_of(bundle)}."
    )
    advice = [one.removeprefix(f"{report.recording.name}: ") for one in report.advice]
    own = [one for one in report.alerts if part and part.rows[0] <= one["index"] <= part.rows[-1]]
    return verdict(bundle, advice, own, summary)


def _signals(report: Report) -> list[Markup]:
    recording, replay, part = report.recording, report.replay, report.fitted
    places = report.places(recording.rows)
    frame = Frame(float(places[0]), float(places[-1]), -0.05, 1.5)
    ticks = report.ticks(frame)
    fitted = (
        [frame.span(*report.places(part.rows[[0, -1]]).tolist(), style="fitted")] if part else []
    )
    keys = {"normal": "normal range", "incident": "incident", "alarm": "alert"}
    note = f"Times are in {report.bundle.timezone}." if report.is_timed else "Across are rows."
    figures = [legend(keys | ({"fitted": "used for fitting"} if fitted else {}), note)]
    for at, (name, band) in enumerate(
        zip(recording.channels, normal_bands(report.bundle), strict=True)
    ):
        values = masked(recording.values[:, at], report.bundle)
        own = Frame.around(frame.first, frame.last, values, band)
        records = [record for record in report.records if record.concerns(name)]
        alerts = report.places([one["index"] for record in records for one in record.alerts])
        layers = [
            own.band(band),
            *(_shade(report, own, record) for record in records[:_MOST_LISTED]),
            own.curve(places, values),
            own.uprights(alerts, "alarm"),
            *fitted,
        ]
        figures.append(own.figure(name, layers, ticks))

    # Scores are sampled between blocks, but at an alert the score is known to have reached 1.
    changes = (one for one in report.alerts if one["event"] == "change")
    alarms = np.array([one["index"] for one in changes if not incidents.is_of_a_limit(one)], int)
    among = np.searchsorted(replay.scored_rows, alarms)
    scored = report.places(np.insert(replay.scored_rows, among, alarms))
    layers = [
        frame.levels([1], "threshold"),
        frame.curve(scored, np.insert(replay.scores, among, 1.0), "score"),
        frame.uprights(report.places(alarms), "alarm"),
        *fitted,
    ]
    return [*figures, frame.figure("Score, where 1 is the threshold", layers, ticks)]


def _shade(report: Report, frame: Frame, record: IncidentRecord) -> Markup:
    last = record.end["onset_index"] if record.end else int(report.recording.rows[-1])
    return frame.span(
        *report.places([record.events[0]["onset_index"], last]).tolist(), style="incident"
    )


def _incidents(report: Report) -> list[Markup]:
    records = report.records
    parts = [
        card(
            record,
            report.when,
            "Still open at the end.",
            cycles.pictures_of(record.alerts[0]) or _pictures(report, record.alerts[0]),
            is_open=not record.end,
        )
        for record in records[:_MOST_PICTURED]
    ] or [tag("p", "The agent would have notified nobody.")]
    if later := [one for record in records[_MOST_PICTURED:] for one in record.alerts]:
        parts += _listed(report, later)
    reported = {record.id for record in records}
    if others := [one for one in report.replay.events if one.get("incident_id") not in reported]:
        title = tag("summary", f"{counted(len(others), 'event')} that led to no alert")
        parts.append(tag("details", title, *_listed(report, others)))
    return parts


def _listed(report: Report, events: Sequence[Event]) -> list[Markup]:
    rest = [tag("p", "edge-calibrate backtest lists the rest.")] * (len(events) > _MOST_LISTED)
    return [listed(events[:_MOST_LISTED], report.when), *rest]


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


def _pictures(report: Report, event: Event) -> Markup:
    recording = report.recording
    onset, index = np.searchsorted(recording.rows, [event["onset_index"], event["index"]])
    context = max(index - onset, _LEAST_CONTEXT)
    if any(moved["kind"] in ("run", "pause") for moved in event["channels"]):
        context = max(context, _rows_of_a_cycle(report.bundle, event))
    start = max(onset - 2 * context, 0)
    near, split = recording.part(start, index + context), onset - start
    places, pictures = report.places(near.rows), []
    for name, title in _subjects(event)[:_PICTURES_OF_AN_ALERT]:
        at = recording.channels.index(name)
        values, band = masked(near.values[:, at], report.bundle), normal_bands(report.bundle)[at]
        # The band of a channel that ranges widely would flatten the change itself.
        frame = Frame.around(float(places[0]), float(places[-1]), values)
        layers = [
            frame.band(band),
            frame.curve(places[: split + 1], values[: split + 1]),
            frame.curve(places[split:], values[split:], "after"),
            frame.uprights(report.places([event["onset_index"]]), "onset"),
            frame.uprights(report.places([event["index"]]), "alarm"),
        ]
        pictures.append(frame.figure(title, layers, report.ticks(frame)))
    named = {vibration.subject(moved["name"]) for moved in event["channels"]}
    levels = _levels(report, max(onset, index + 1 - _LAST_READINGS), index + 1)
    levels = [one for one in levels if vibration.subject(one.channel) in named]
    return tag("div", *spectrum.figures(levels, "at the alert"), *pictures, class_="pictures")


def _levels(report: Report, start: int, stop: int | None) -> list[spectrum.Level]:
    """Each channel's median over these readings."""
    columns = masked(report.recording.values[start:stop], report.bundle).T
    medians = [np.nan if np.isnan(one).all() else median_of(one) for one in columns]
    bands = normal_bands(report.bundle)
    return list(map(spectrum.Level, report.recording.channels, medians, bands))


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
