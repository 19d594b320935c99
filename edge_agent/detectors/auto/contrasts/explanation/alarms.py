"""Turns the contrasts that failed into an onset, the channels that moved, and their kinds."""

from dataclasses import replace

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.despiking import LAG
from edge_agent.detectors.auto.contrasts.ewma import SLOTS, SPANS
from edge_agent.detectors.auto.contrasts.explanation.blame import in_terms_of_load
from edge_agent.detectors.auto.contrasts.explanation.window import Window
from edge_agent.detectors.auto.contrasts.layout import GROUPS, LEVEL, RELATION, SPREAD
from edge_agent.detectors.auto.contrasts.scan import ContrastAlarm, ContrastScan
from edge_agent.detectors.explain import Finding, Kind, Moved

_KINDS: tuple[Kind, ...] = ("level", "spread", "shape", "shape", "relation")


def explain_alarm(scan: ContrastScan, alarm: ContrastAlarm, values: Array, times: Array) -> Finding:
    if alarm.ratios.max() > 1:
        finding = _explain_contrasts(scan, alarm.ratios, values, times)
    else:
        finding = _explain_drift(scan, alarm, values, times)
    return in_terms_of_load(scan, finding, values, times)


def explain_as_step(scan: ContrastScan, finding: Finding, values: Array, times: Array) -> Finding:
    """A clear step that accounts for a channel's way out of its range says more than the range."""
    first = finding.moved[0]
    if first.kind != "level" or not first.is_edge or scan.state.settling[first.channel]:
        return finding
    ratios = np.zeros(scan.state.thresholds.shape)
    ratios[[one.channel for one in finding.moved], 0] = 2
    step = _explain_contrasts(scan, ratios, values, times)
    own = (one for one in step.moved if (one.channel, one.kind) == (first.channel, "level"))
    if not (step.clear and any(one.step * first.step > first.step**2 / 2 for one in own)):
        return finding
    step = in_terms_of_load(scan, step, values, times)
    # A change of load names no follower, but those that it took out of their range count too.
    named = {one.channel for one in step.moved}
    others = tuple(one for one in finding.moved if one.channel not in named)
    is_of_load = any(one.kind == "load" for one in step.moved)
    return step if is_of_load else replace(step, moved=step.moved + others)


def _explain_contrasts(scan: ContrastScan, ratios: Array, values: Array, times: Array) -> Finding:
    """`ratios` are (columns, slots). One change can fail several tests, so a step comes first."""
    model, layout = scan.model, scan.model.features.layout
    column, slot = map(int, np.unravel_index(ratios.argmax(), ratios.shape))
    span, leader = int(SLOTS[slot]), int(layout.owners[column, 0])
    # The window shows the state before as well, but not what came before the last change.
    reach = 16 * span + (32 if model.features.predictor.wanders[leader] else 256)
    age = scan.state.readings - scan.state.changed_at[leader]
    reach = int(max(min(reach + model.baseline.transit, age), 12))
    window = Window.of(model, values[:, -reach:], times[-reach:])
    onset, ratios = _locate(window, column, span), ratios.max(axis=1)
    moved: dict[int, Moved] = {}
    for column in _failed(ratios):
        channels = list(dict.fromkeys(layout.owners[column].tolist()))
        for channel in channels:
            own = ratios[channel : GROUPS * layout.channels : layout.channels]
            kind = window.evident_kind(channel, onset)
            if kind is None and own.max() >= c.NEARLY_FAILED:
                is_near = own >= c.NEARLY_FAILED * min(own.max(), 1)
                kind = _KINDS[int(is_near.argmax())]
            if kind and channel not in moved:
                moved[channel] = window.measure(channel, kind, onset)
        if not moved.keys() & channels:
            for channel, partner in channels, channels[::-1]:
                moved[channel] = window.measure(channel, "relation", onset, partner)
    first = next(iter(moved))
    return Finding(window.size - 1 - onset, tuple(moved.values()), window.is_step(first, onset))


def _explain_drift(
    scan: ContrastScan, alarm: ContrastAlarm, values: Array, times: Array
) -> Finding:
    """It began long ago, so the anchor has to say how things were."""
    features, latest = scan.model.features, slice(-int(SPANS[c.DRIFT_SPAN]), None)
    window = Window.of(scan.model, values[:, latest], times[latest], as_evidence=True)
    columns = _failed(alarm.drift_ratios)
    moved: dict[int, Moved] = {}
    for column in columns:
        group, anchor = features.layout.groups[column], alarm.anchor[column]
        channel, partner = features.layout.owners[column].tolist()
        age = scan.state.readings - scan.state.changed_at[channel]
        start = int(max(window.size - max(age, 8), 0))
        now = window.measure(channel, _KINDS[group], start, partner if group == RELATION else None)
        found = replace(now, before=float(np.tanh(anchor)) if group == RELATION else now.after)
        if group == LEVEL:
            unit = features.predictor.noise_gain[channel] * window.unit[channel]
            found = window.level(channel, start, anchor * unit)
        elif group == SPREAD:
            logs = np.minimum([anchor, alarm.long[column]], 3)
            old, new = np.maximum(np.exp(logs) - features.constants.spread_floor, 1e-3)
            found = replace(now, before=now.after * float(old / new) ** 0.5)
        moved.setdefault(channel, found)
    return Finding(max(int(alarm.drift_ages[columns[0]]) - 1, 0), tuple(moved.values()))


def _failed(ratios: Array) -> list[int]:
    """The columns that failed or nearly did, the strongest first."""
    order = np.argsort(-ratios, kind="stable")
    return order[ratios[order] >= c.NEARLY_FAILED].tolist()


def _locate(window: Window, column: int, span: int) -> int:
    """The row from which the feature of this test differs most surely from before."""
    features, feature = window.model.features, window.feature(column)
    channel, rows = int(features.layout.owners[column, 0]), np.flatnonzero(~np.isnan(feature))
    if (size := len(rows)) < 4:
        return max(len(feature) - 1, 0)
    if span == 1 and not window.unassigned:
        rows = rows[-c.TICK - LAG :]
        moves = np.abs(window.cleaned.level - window.cleaned.previous)
        return int(rows[moves[channel, rows].argmax()])
    is_level = column == channel
    latest = 3 * span + 8 if is_level and features.predictor.wanders[channel] else 6 * span + 12
    # A spread or a correlation cannot be measured on the last few readings alone.
    fewest = min(2 if is_level else c.TICK, size // 2)
    before = np.arange(max(size - latest - window.unassigned, 1), size + 1 - fewest)
    sums = np.cumsum(feature[rows] - feature[rows].mean())[before - 1]
    return int(rows[before[np.argmax(sums**2 / (before * (size - before)))]])
