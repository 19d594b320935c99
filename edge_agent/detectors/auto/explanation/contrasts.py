"""Turns the contrasts that failed into an onset, the channels that moved, and their kinds."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.explanation.stretch import Stretch
from edge_agent.detectors.auto.families.contrasts import Failure
from edge_agent.detectors.auto.families.despiking import LAG
from edge_agent.detectors.auto.families.ewma import SLOTS, SPANS
from edge_agent.detectors.auto.families.layout import LEVEL, RELATION, SPREAD, Layout
from edge_agent.detectors.auto.parameters import Parameters
from edge_agent.detectors.auto.robust import present
from edge_agent.detectors.auto.state import State
from edge_agent.detectors.explain import Account, Evidence, Finding, Kind, Moved, Summary

_KINDS: tuple[Kind, ...] = ("level", "spread", "shape", "shape", "relation")


class Context(NamedTuple):
    """What came before an alarm. An age is in readings."""

    settling: Array
    channel_ages: Array  # Since each channel's last change began.
    last_steps: Array
    recalibrated: Array
    since_onset: float  # Of the last alert.
    since_alarm: float

    @classmethod
    def of(cls, state: State) -> Self:
        now, log = state.contrasts.readings, state.alarms
        ages = (now - log.last_change).tolist()
        return cls(
            state.contrasts.settling.copy(),
            now - log.changed_at,
            log.last_step.copy(),
            ~np.isnan(log.calibrated_at),
            *ages,
        )


def explain_contrasts(
    model: Parameters, ratios: Array, context: Context, values: Array, times: Array
) -> Finding:
    """`ratios` are (columns, slots), and `values` the (channels, readings) up to the alarm."""
    layout, wanders = model.features.layout, model.features.predictor.wanders
    column, slot = map(int, np.unravel_index(ratios.argmax(), ratios.shape))
    span, leader = int(SLOTS[slot]), int(layout.owners[column, 0])
    # The stretch shows the state before as well, but not what came before the last change.
    reach = 16 * span + (32 if wanders[leader] else 256) + model.baseline.transit
    reach = int(max(min(reach, context.channel_ages[leader]), 12))
    stretch = Stretch.of(model, values[:, -reach:], times[-reach:])
    onset = _locate(stretch, column, span)
    accounts = _Suspects(stretch, onset, ratios.max(axis=1), context).find()
    measured = [_or_level(stretch.measure(one, onset), stretch, onset) for one in accounts]
    # Both channels of a pair may turn out to be the same step.
    moved = tuple(dict.fromkeys(measured))
    back = stretch.size - 1 - onset
    step, clear = _step(stretch, leader, onset)
    is_echo = _is_echo(context, leader, step if clear else 0.0, back, span)
    return Finding(back, moved, is_echo, clear)


def explain_drift(
    model: Parameters, failure: Failure, context: Context, values: Array, times: Array
) -> Finding:
    features, latest = model.features, slice(-int(SPANS[c.DRIFT_SPAN]), None)
    stretch, predictor = Stretch.of(model, values[:, latest], times[latest]), features.predictor
    order = np.argsort(-failure.drift_ratios, kind="stable")
    moved: dict[int, Moved] = {}
    for column in order[failure.drift_ratios[order] >= c.NEARLY_FAILED].tolist():
        group, (channel, partner) = (
            features.layout.groups[column],
            features.layout.owners[column].tolist(),
        )
        sides = np.array([failure.anchor[column], failure.long[column]])
        unit = predictor.noise_gain[channel] * stretch.unit[channel]
        if group == LEVEL:
            start = int(max(stretch.size - max(context.channel_ages[channel], 8), 0))
            moved.setdefault(channel, stretch.level(channel, start, sides[0] * unit))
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
    return Finding(max(int(failure.drift_ages[order[0]]) - 1, 0), tuple(moved.values()))


def _locate(stretch: Stretch, column: int, span: int) -> int:
    """The row at which the change that failed this test began."""
    features = stretch.model.features
    channel, wanders = int(features.layout.owners[column, 0]), features.predictor.wanders
    feature = stretch.feature(column)
    rows = np.flatnonzero(~np.isnan(feature))
    if span == 1 and len(rows) and not stretch.unassigned:
        rows = rows[-c.TICK - LAG :]
        return int(
            rows[np.abs(stretch.cleaned.level - stretch.cleaned.previous)[channel, rows].argmax()]
        )
    latest = 3 * span + 8 if wanders[channel] and column == channel else 6 * span + 12
    # A spread or a correlation cannot be measured on the last few readings alone.
    fewest = 2 if column == channel else c.TICK
    onset = _best_split(feature, latest + stretch.unassigned, fewest)
    return onset if wanders[channel] else _noisier_since(stretch.innovations[channel], onset)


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

    stretch: Stretch
    onset: int
    ratios: Array  # The highest of each column.
    context: Context

    def find(self) -> list[Account]:
        features = self.stretch.model.features
        layout, wanders = features.layout, features.predictor.wanders
        found = []
        for likeliest in self._ranked():
            channel = likeliest.channel
            own = self.ratios * layout.columns_of(np.arange(layout.channels) == channel)
            # Likelihood alone can name a channel only if the stretch shows one steady state before.
            is_steady = (
                not wanders[channel] and self.context.channel_ages[channel] >= self.stretch.size
            )
            if own.max() >= c.NEARLY_FAILED or (
                is_steady and likeliest.strength >= c.CLEAR_EVIDENCE
            ):
                found.append((own.max() <= 1, self._choose(likeliest, own)))
        return [account for _, account in sorted(found, key=lambda entry: entry[0])]

    def _ranked(self) -> list[Account]:
        innovations = self.stretch.innovations
        before = Summary.of(innovations[:, : self.onset].T)
        after = (innovations[:, self.onset :].T - before.mean) / np.maximum(
            before.deviation, c.STILL
        )
        after[:, (before.deviation < c.STILL) & ~(abs(after) > 1).any(axis=0)] = np.nan
        return Evidence.of(after, before.correlation).ranked(len(after) - 1)

    def _choose(self, likeliest: Account, ratios: Array) -> Account:
        """Between the likeliest account of a channel, and that of its test that came nearest."""
        features, channel, column = (
            self.stretch.model.features,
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


def _or_level(moved: Moved, stretch: Stretch, onset: int) -> Moved:
    """A correlation that has not changed failed its test because one of the two levels stepped."""
    if moved.kind != "relation":
        return moved
    before, after = (
        math.atanh(min(max(one, -0.999), 0.999)) for one in (moved.before, moved.after)
    )
    if abs(after - before) >= max(c.SAME_CORRELATION, 1 / math.sqrt(stretch.size - onset)):
        return moved
    levels = [stretch.measure(Account(0.0, channel, "level"), onset) for channel in moved.channels]
    return max(levels, key=lambda one: abs(one.step) / stretch.unit[one.channel])


def _step(stretch: Stretch, channel: int, onset: int) -> tuple[float, bool]:
    """The channel's step in its own units, and whether it stands clear of what came before."""
    before, after = (
        Summary.of(side[:, None]) for side in np.split(stretch.levels[channel], [onset])
    )
    step = after.mean[0] - before.mean[0]
    clear = onset >= 8 and abs(step) >= c.CLEAR_STEP * max(before.deviation[0], 1)
    return float(step * stretch.unit[channel]), bool(clear)


def _is_echo(context: Context, leader: int, clear_step: float, back: int, span: int) -> bool:
    """Whether this is more of the last change: a ramp going on, or a channel that followed."""
    if context.settling[leader]:
        last = float(context.last_steps[leader])
        return not clear_step or (
            clear_step * last > 0 and abs(clear_step) < c.CLEAR_STEP * abs(last)
        )
    earliest = (
        context.since_alarm - c.AFTERMATH if span >= 8 else context.since_onset - c.TICK - span
    )
    return earliest <= back <= context.since_onset + c.TICK + span
