"""Turns the contrasts that failed into an onset, the channels that moved, and their kinds."""

import math
from dataclasses import dataclass

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.despiking import LAG
from edge_agent.detectors.auto.contrasts.ewma import SLOTS, SPANS
from edge_agent.detectors.auto.contrasts.explanation.blame import in_terms_of_load
from edge_agent.detectors.auto.contrasts.explanation.window import Window
from edge_agent.detectors.auto.contrasts.layout import LEVEL, RELATION, SPREAD, Layout
from edge_agent.detectors.auto.contrasts.parameters import Parameters
from edge_agent.detectors.auto.contrasts.scan import ContrastAlarm, ContrastScan
from edge_agent.detectors.auto.robust import present
from edge_agent.detectors.explain import (
    CLEAR_STEP,
    Account,
    Evidence,
    Finding,
    Kind,
    Moved,
    Summary,
)

_KINDS: tuple[Kind, ...] = ("level", "spread", "shape", "shape", "relation")


def explain_alarm(scan: ContrastScan, alarm: ContrastAlarm, values: Array, times: Array) -> Finding:
    ages = scan.state.readings - scan.state.changed_at
    if alarm.ratios.max() > 1:
        finding = _explain_contrasts(scan.model, alarm.ratios, ages, values, times)
    else:
        finding = _explain_drift(scan.model, alarm, ages, values, times)
    return in_terms_of_load(scan, finding, values, times)


def explain_as_step(scan: ContrastScan, finding: Finding, values: Array, times: Array) -> Finding:
    """A clear step that accounts for a channel's way out of its range says more than the range."""
    first = finding.moved[0]
    if first.kind != "level" or not first.is_edge:
        return finding
    ratios = np.zeros(scan.state.thresholds.shape)
    ratios[[one.channel for one in finding.moved], 0] = 2
    ages = scan.state.readings - scan.state.changed_at
    step = _explain_contrasts(scan.model, ratios, ages, values, times)
    own = (one for one in step.moved if (one.channel, one.kind) == (first.channel, "level"))
    if step.clear and any(one.step * first.step > first.step**2 / 2 for one in own):
        return in_terms_of_load(scan, step, values, times)
    return finding


def _explain_contrasts(
    model: Parameters, ratios: Array, ages: Array, values: Array, times: Array
) -> Finding:
    """`ratios` are (columns, slots), and `ages` the readings since each channel's last change."""
    layout, wanders = model.features.layout, model.features.predictor.wanders
    column, slot = map(int, np.unravel_index(ratios.argmax(), ratios.shape))
    span, leader = int(SLOTS[slot]), int(layout.owners[column, 0])
    # The window shows the state before as well, but not what came before the last change.
    reach = 16 * span + (32 if wanders[leader] else 256) + model.baseline.transit
    reach = int(max(min(reach, ages[leader]), 12))
    window = Window.of(model, values[:, -reach:], times[-reach:])
    onset = _locate(window, column, span)
    accounts = _Suspects(window, onset, ratios.max(axis=1), ages).find()
    measured = [_or_level(window.measure(one, onset), window, onset) for one in accounts]
    # Both channels of a pair may turn out to be the same step.
    moved = tuple(dict.fromkeys(measured))
    return Finding(window.size - 1 - onset, moved, _is_clear(window, leader, onset))


def _explain_drift(
    model: Parameters, alarm: ContrastAlarm, ages: Array, values: Array, times: Array
) -> Finding:
    features, latest = model.features, slice(-int(SPANS[c.DRIFT_SPAN]), None)
    window, predictor = Window.of(model, values[:, latest], times[latest]), features.predictor
    order = np.argsort(-alarm.drift_ratios, kind="stable")
    moved: dict[int, Moved] = {}
    for column in order[alarm.drift_ratios[order] >= c.NEARLY_FAILED].tolist():
        group, (channel, partner) = (
            features.layout.groups[column],
            features.layout.owners[column].tolist(),
        )
        sides = np.array([alarm.anchor[column], alarm.long[column]])
        unit = predictor.noise_gain[channel] * window.unit[channel]
        if group == LEVEL:
            start = int(max(window.size - max(ages[channel], 8), 0))
            moved.setdefault(channel, window.level(channel, start, sides[0] * unit))
            continue
        if group == SPREAD:
            variance = np.exp(np.minimum(sides, 3)) - features.constants.spread_floor
            gain = 1 - min(predictor.ar_coefficient[channel] ** 2, 0.99)
            usual = (
                1 if predictor.wanders[channel] else predictor.deviation[channel] / np.sqrt(gain)
            )
            sides = np.sqrt(np.maximum(variance, 0)) * usual * unit
        else:
            sides = (
                np.tanh(sides)
                if group == RELATION
                else np.full(2, median_of(values[channel, latest]))
            )
        other = partner if group == RELATION else None
        moved.setdefault(
            channel, Moved(channel, _KINDS[group], float(sides[0]), float(sides[1]), other)
        )
    return Finding(max(int(alarm.drift_ages[order[0]]) - 1, 0), tuple(moved.values()))


def _locate(window: Window, column: int, span: int) -> int:
    """The row at which the change that failed this test began."""
    features = window.model.features
    channel, wanders = int(features.layout.owners[column, 0]), features.predictor.wanders
    feature = window.feature(column)
    rows = np.flatnonzero(~np.isnan(feature))
    if span == 1 and len(rows) and not window.unassigned:
        rows = rows[-c.TICK - LAG :]
        return int(
            rows[np.abs(window.cleaned.level - window.cleaned.previous)[channel, rows].argmax()]
        )
    latest = 3 * span + 8 if wanders[channel] and column == channel else 6 * span + 12
    # A spread or a correlation cannot be measured on the last few readings alone.
    fewest = 2 if column == channel else c.TICK
    onset = _best_split(feature, latest + window.unassigned, fewest)
    return onset if wanders[channel] else _noisier_since(window.innovations[channel], onset)


def _best_split(feature: Array, latest: int, fewest: int) -> int:
    """The row, among the `latest`, from which the mean differs most surely from before."""
    rows = np.flatnonzero(~np.isnan(feature))
    size = len(rows)
    if size < 4:
        return max(len(feature) - 1, 0)
    before = np.arange(max(size - latest, 1), size + 1 - min(fewest, size // 2))
    sums = np.cumsum(feature[rows] - feature[rows].mean())[before - 1]
    return int(rows[before[np.argmax(sums**2 / (before * (size - before)))]])


def _noisier_since(innovations: Array, onset: int) -> int:
    """More noise can trip any test, some time after it began. If that is likelier, date it."""
    start = max(onset - c.NOISE_LOOKBACK, onset // 2)
    before = Summary.of(innovations[:start, None])
    if start < c.FEWEST_BEFORE or not before.deviation[0]:
        return onset
    standard = (innovations[start:, None] - before.mean) / before.deviation
    shifted = standard[onset - start :]
    shift = Summary.of(shifted).mean[0]
    step_evidence = len(present(shifted)) * shift**2 / 2
    shifted -= shift  # Now only what a step leaves unexplained can speak for more noise.
    spread = Evidence.of(standard, before.correlation).spread[:, 0]
    likelier = spread.max() > max(step_evidence / 5, c.CLEAR_EVIDENCE / 2)
    return min(len(innovations) - 1 - int(spread.argmax()), onset) if likelier else onset


@dataclass(frozen=True)
class _Suspects:
    """The tests say which channels moved. Likelihood says how, as one change can fail several."""

    window: Window
    onset: int
    ratios: Array  # The highest of each column.
    ages: Array

    def find(self) -> list[Account]:
        features = self.window.model.features
        layout, wanders = features.layout, features.predictor.wanders
        found = []
        for likeliest in self._ranked():
            channel = likeliest.channel
            own = self.ratios * layout.columns_of(np.arange(layout.channels) == channel)
            # Likelihood alone can name a channel only if the window shows one steady state before.
            is_steady = not wanders[channel] and self.ages[channel] >= self.window.size
            if own.max() >= c.NEARLY_FAILED or (
                is_steady and likeliest.strength >= c.CLEAR_EVIDENCE
            ):
                found.append((own.max() <= 1, self._choose(likeliest, own)))
        return [account for _, account in sorted(found, key=lambda entry: entry[0])]

    def _ranked(self) -> list[Account]:
        innovations = self.window.innovations
        before = Summary.of(innovations[:, : self.onset].T)
        after = (innovations[:, self.onset :].T - before.mean) / np.maximum(
            before.deviation, c.STILL
        )
        after[:, (before.deviation < c.STILL) & ~(abs(after) > 1).any(axis=0)] = np.nan
        return Evidence.of(after, before.correlation).ranked(len(after) - 1)

    def _choose(self, likeliest: Account, ratios: Array) -> Account:
        """Between the likeliest account of a channel, and that of its test that came nearest."""
        features, channel, column = (
            self.window.model.features,
            likeliest.channel,
            int(ratios.argmax()),
        )
        wanders = features.predictor.wanders[channel]
        # The innovations of a wandering channel hardly show its level, so there the test decides.
        if wanders and ratios[channel] >= c.NEARLY_FAILED * min(ratios[column], 1):
            return Account(0.0, channel, "level")
        tested = _as_tested(features.layout, column, channel)
        needed = c.CLEAR_EVIDENCE / (2 if tested.kind == "shape" else 3)
        convincing = likeliest.strength >= needed and not (wanders and likeliest.kind == "level")
        return likeliest if convincing else tested


def _as_tested(layout: Layout, column: int, channel: int) -> Account:
    kind = _KINDS[layout.groups[column]]
    partner = int(layout.owners[column].sum()) - channel if kind == "relation" else None
    return Account(0.0, channel, kind, partner)


def _or_level(moved: Moved, window: Window, onset: int) -> Moved:
    """A correlation that has not changed failed its test because one of the two levels stepped."""
    if moved.kind != "relation":
        return moved
    before, after = (
        math.atanh(min(max(one, -0.999), 0.999)) for one in (moved.before, moved.after)
    )
    if abs(after - before) >= max(c.SAME_CORRELATION, 1 / math.sqrt(window.size - onset)):
        return moved
    levels = [window.measure(Account(0.0, channel, "level"), onset) for channel in moved.channels]
    return max(levels, key=lambda one: abs(one.step) / window.unit[one.channel])


def _is_clear(window: Window, channel: int, onset: int) -> bool:
    """Whether the channel's step stands clear of what came before."""
    before, after = (
        Summary.of(side[:, None]) for side in np.split(window.levels[channel], [onset])
    )
    step = abs(after.mean[0] - before.mean[0])
    return bool(onset >= 8 and step >= CLEAR_STEP * max(before.deviation[0], 1))
