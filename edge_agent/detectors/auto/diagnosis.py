"""Turns the tests that failed into an onset, the channels that moved, and their kinds."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.detectors.auto import scales
from edge_agent.detectors.auto.baseline import Baseline
from edge_agent.detectors.auto.features import (
    LAG,
    LEVEL,
    RELATION,
    SPIKES,
    SPREAD,
    WARM_UP,
    Cleaned,
    Tail,
    Texture,
    clean,
)
from edge_agent.detectors.auto.noise import present, short_term_noise
from edge_agent.detectors.auto.tally import SLOTS
from edge_agent.detectors.explain import Account, Evidence, Finding, Kind, Moved, Summary

_KINDS: tuple[Kind, ...] = ("level", "spread", "shape", "shape", "shape", "relation")
_NEARLY_FAILED = 0.8
_CLEAR = 10.0  # A log-likelihood ratio.
_STILL = 0.3
_NEW_STEP = 4.0
_AFTERMATH = 32
_NOISE_LOOKBACK = 96
_FEWEST_BEFORE = 32


class Failure(NamedTuple):
    """The tests at an alarm. A ratio is a contrast over its band, and an age is in readings."""

    ratios: Array  # (columns, slots)
    drifts: Array  # (columns,)
    anchor: Array
    long: Array
    drift_ages: Array
    channel_ages: Array  # Since each channel's last change began.
    settling: Array
    last_steps: Array
    last_change_ages: Array  # Since the last alert's onset, and since its alarm.


class _Stretch(NamedTuple):
    """The readings around a change, each (channels, readings), and the row at which it began."""

    values: Array
    levels: Array  # Residuals without spikes.
    innovations: Array
    unit: Array  # (channels,): a residual of 1 in the sensor's units.
    onset: int


def diagnose(
    baseline: Baseline, texture: Texture, failure: Failure, values: Array, times: Array
) -> Finding:
    """Explain (channels, readings) that end at the alarm."""
    if failure.ratios.max() <= 1:
        return _drift(baseline, texture, failure, values, times)
    column, slot = np.unravel_index(failure.ratios.argmax(), failure.ratios.shape)
    span, leader = int(SLOTS[slot]), int(texture.owners[column, 0])
    reach = 16 * span + 32 if texture.memory[leader] == 1 else 16 * span + 256
    reach = int(max(min(reach, failure.channel_ages[leader]), 12))
    reach += baseline.transit * int(baseline.switching[leader])
    stretch = _locate(baseline, texture, values[:, -reach:], times[-reach:], int(column), span)
    moved = tuple(
        _with_cycles(_measure(stretch, texture, one), baseline, times[-reach:][stretch.onset :])
        for one in _suspects(stretch, texture, failure)
    )
    back = stretch.values.shape[1] - 1 - stretch.onset
    step, clear = _step(stretch, leader)
    return Finding(back, moved, _is_echo(failure, leader, step, clear, back, span), clear)


def _locate(
    baseline: Baseline, texture: Texture, values: Array, times: Array, column: int, span: int
) -> _Stretch:
    residuals, strays = baseline.residuals(values, times)
    if strays:  # These were passed over as a switch under way, but were the change.
        hasty = replace(baseline, transit=0)
        residuals[:, -strays:], _ = hasty.residuals(values[:, -strays:], times[-strays:])
    cleaned = _cleaned_in_place(residuals, texture)
    usable = np.where(np.isnan(residuals), np.nan, 1.0)
    means = np.array([median_of(row[: len(row) // 2 + 1]) for row in residuals])
    feature = texture.features(cleaned, means)[column] * usable[texture.owners[column]].prod(axis=0)
    channel = texture.owners[column, 0]
    latest = 3 * span + 8 if texture.memory[channel] == 1 and column == channel else 6 * span + 12
    onset = _best_split(feature, latest + strays * baseline.switching[channel])
    innovations = texture.innovations(cleaned) * usable
    if texture.memory[channel] < 1:
        onset = _noisier_since(innovations[channel], onset)
    unit = baseline.noise[:, baseline.regimes_of(values[:, -1:])[0][0]]
    return _Stretch(values, cleaned.level * usable, innovations, unit, onset)


def _cleaned_in_place(residuals: Array, texture: Texture) -> Cleaned:
    """As `clean`, but with each value in its own row, and with the last ones judged too."""
    parts = np.zeros((4, *residuals.shape))
    for channel, row in enumerate(residuals):
        if len(rows := np.flatnonzero(~np.isnan(row))):
            padded = np.r_[
                np.full(WARM_UP, median_of(row[rows[:5]])), row[rows], [row[rows[-1]]] * LAG
            ]
            cleaned, _ = clean(
                padded[None], Tail.empty(1), texture.noise[[channel]], texture.constants.spike
            )
            parts[:, channel, rows] = np.array(cleaned[:4])[:, 0, WARM_UP + LAG :]
    level, previous, earlier, spike = parts
    return Cleaned(level, previous, earlier, spike, None, None)


def _noisier_since(innovations: Array, onset: int) -> int:
    """More noise can trip any test, some time after it began. If that is likelier, date it."""
    start = max(onset - _NOISE_LOOKBACK, onset // 2)
    before = Summary.of(innovations[:start, None])
    if start < _FEWEST_BEFORE or not before.deviation[0]:
        return onset
    standard = (innovations[start:, None] - before.mean) / before.deviation
    shifted = standard[onset - start :]
    shift = Summary.of(shifted).mean[0]
    step_evidence = len(present(shifted)) * shift**2 / 2
    shifted -= shift  # Now only what a step leaves unexplained can speak for more noise.
    spread = Evidence.of(standard, before.correlation).spread[:, 0]
    likelier = spread.max() > max(step_evidence / 5, _CLEAR / 2)
    return min(len(innovations) - 1 - int(spread.argmax()), onset) if likelier else onset


def _best_split(feature: Array, latest: int) -> int:
    """The row, among the `latest`, from which the mean differs most surely from before."""
    rows = np.flatnonzero(~np.isnan(feature))
    size = len(rows)
    if size < 4:
        return max(len(feature) - 1, 0)
    before = np.arange(max(size - latest, 1), size - 1)
    sums = np.cumsum(feature[rows] - feature[rows].mean())[before - 1]
    return int(rows[before[np.argmax(sums**2 / (before * (size - before)))]])


def _suspects(stretch: _Stretch, texture: Texture, failure: Failure) -> list[Account]:
    """The tests say which channels moved. Likelihood says how, as one change can fail several."""
    onset, wanders = stretch.onset, texture.memory == 1
    before = Summary.of(stretch.innovations[:, :onset].T)
    after = (stretch.innovations[:, onset:].T - before.mean) / np.maximum(before.deviation, _STILL)
    # A channel that was still, and stays so, has not lost its spread.
    after[:, (before.deviation < _STILL) & ~(abs(after) > 1).any(axis=0)] = np.nan
    after[:2, wanders] = np.nan  # A step is two huge innovations, and no sign of more spread.
    ranked = Evidence.of(after, before.correlation).ranked(len(after) - 1)
    moved_alone = np.zeros_like(wanders)
    for one in ranked:
        moved_alone[one.channel] = one.partner is None and one.strength >= _CLEAR
    ratios = failure.ratios.max(axis=1)

    found = []
    for likeliest in ranked:
        channel = likeliest.channel
        is_it = np.arange(len(wanders)) == channel
        # A pair's test also fails when just its other channel moves.
        own = ratios * (texture.columns_of(is_it) & ~texture.columns_of(moved_alone & ~is_it))
        # Likelihood alone can name a channel only if the stretch shows one steady state before.
        comparable = not wanders[channel] and failure.channel_ages[channel] >= len(stretch.values.T)
        if own.max() < _NEARLY_FAILED and not (comparable and likeliest.strength >= _CLEAR):
            continue
        account = _choose(likeliest, own, stretch, texture)
        if account.partner is not None and moved_alone[account.partner]:
            continue
        ratio = own.max() if account.partner is not None else own[texture.groups != RELATION].max()
        # Likelihood cannot rank a wandering channel's level, so then the tests come first.
        rank = (ratio > 1) + (ratio if wanders[channel] else min(ratio, 1)) if wanders.any() else 0
        found.append((round(rank, 6), account))
    found.sort(key=lambda entry: -entry[0])
    column = int(ratios.argmax())
    return [account for _, account in found] or [
        _as_tested(texture, column, int(texture.owners[column, 0]))
    ]


def _as_tested(texture: Texture, column: int, channel: int) -> Account:
    kind = _KINDS[texture.groups[column]]
    partner = int(texture.owners[column].sum()) - channel if kind == "relation" else None
    return Account(0.0, channel, kind, partner)


def _choose(likeliest: Account, ratios: Array, stretch: _Stretch, texture: Texture) -> Account:
    """Between the likeliest account of a channel, and that of its test with the highest ratio."""
    channel, column = likeliest.channel, int(ratios.argmax())
    wanders = texture.memory[channel] == 1
    tested = _as_tested(texture, column, channel)
    if wanders and ratios[channel] >= _NEARLY_FAILED * min(ratios[column], 1):
        noisier = _only_noisier(stretch, channel, likeliest.kind, likeliest.strength)
        return likeliest if noisier else _as_tested(texture, channel, channel)
    if texture.groups[column] == SPIKES and ratios[column] > 1:
        return tested
    needed = _CLEAR / 2 if tested.kind == "shape" else _CLEAR / 3
    convincing = likeliest.strength >= needed and not (wanders and likeliest.kind == "level")
    return likeliest if convincing else tested


def _only_noisier(stretch: _Stretch, channel: int, kind: Kind, strength: float) -> bool:
    levels = stretch.levels[channel]
    after = present(levels[stretch.onset :])
    if kind != "spread" or strength < _CLEAR / 2:
        return False
    shift = abs(after.mean() - median_of(levels[: stretch.onset][-16:]))
    return bool(shift < 1.5 * short_term_noise(after))


def _measure(stretch: _Stretch, texture: Texture, account: Account) -> Moved:
    """Put a change in the sensor's units."""
    _, channel, kind, partner = account
    onset, size = stretch.onset, stretch.values.shape[1]
    wanders = texture.memory[channel] == 1
    levels = stretch.levels[channel] * stretch.unit[channel]

    def value(side: slice) -> float:
        if partner is not None:
            pair = (stretch.innovations if wanders else stretch.levels)[[channel, partner]]
            return Summary.of(pair[:, side].T).value(kind, 0, 1)
        if kind == "shape":
            return median_of(stretch.values[channel, side])
        if kind == "spread" and wanders:
            return short_term_noise(levels[side])
        return Summary.of(levels[side, None]).value(kind, 0)

    start = max(onset - max(size - onset, 8), 0) if wanders and kind == "level" else 0
    before, after = value(slice(start, onset)), value(slice(onset, size))
    if kind == "level":
        return _level(channel, after - before, stretch.values[channel], levels, onset)
    return Moved(channel, kind, before, after, partner)


def _level(channel: int, step: float, values: Array, levels: Array, onset: int) -> Moved:
    """With a cycle or regimes, `before` is what the channel would read now without the change."""
    now = median_of((values - levels)[onset:]) + Summary.of(levels[onset:, None]).mean[0]
    since = present(values[onset:])
    after = float(np.clip(now, since.min(), since.max())) if len(since) else float(now)
    before = after - step
    # An estimate must not put a power or a flow below zero.
    return Moved(channel, "level", before if (values < 0).any() else max(before, 0.0), after)


def _with_cycles(moved: Moved, baseline: Baseline, times: Array) -> Moved:
    return replace(moved, expected=median_of(baseline.cycles_at(moved.channel, times)))


def _step(stretch: _Stretch, channel: int) -> tuple[float, bool]:
    """The channel's step in its own units, and whether it stands clear of what came before."""
    sides = np.split(stretch.levels[channel], [stretch.onset])
    before, after = (Summary.of(side[:, None]) for side in sides)
    step = after.mean[0] - before.mean[0]
    clear = stretch.onset >= 8 and abs(step) >= _NEW_STEP * max(before.deviation[0], 1)
    return float(step * stretch.unit[channel]), bool(clear)


def _is_echo(failure: Failure, leader: int, step: float, clear: bool, back: int, span: int) -> bool:
    """Whether this is more of the last change: a ramp going on, or a channel that followed."""
    if failure.settling[leader]:
        last = float(failure.last_steps[leader])
        return not clear or (step * last > 0 and abs(step) < _NEW_STEP * abs(last))
    since_onset, since_alarm = failure.last_change_ages.tolist()
    if abs(back - since_onset) <= scales.TICK + span / 2:
        return True
    return span >= 8 and since_alarm - _AFTERMATH <= back <= since_onset + span


def _drift(
    baseline: Baseline, texture: Texture, failure: Failure, values: Array, times: Array
) -> Finding:
    latest = slice(-int(scales.SPANS[scales.DRIFT_SPAN]), None)
    residuals, _ = baseline.residuals(values[:, latest], times[latest])
    unit = baseline.noise[:, baseline.regimes_of(values[:, -1:])[0][0]]
    order = np.argsort(-failure.drifts, kind="stable")
    moved: dict[int, Moved] = {}
    for column in order[failure.drifts[order] >= _NEARLY_FAILED].tolist():
        group, (channel, partner) = texture.groups[column], texture.owners[column].tolist()
        sides = np.array([failure.anchor[column], failure.long[column]])
        if group == LEVEL:
            now = median_of(values[channel, latest] - residuals[channel] * unit[channel])
            sides = now + sides * texture.noise[channel] * unit[channel]
            sides = sides if (values[channel] < 0).any() else np.maximum(sides, 0)
        elif group == SPREAD:
            deviation = np.sqrt(
                np.maximum(np.exp(np.minimum(sides, 3)) - texture.constants.spread_floor, 0)
            )
            memory = texture.memory[channel]
            usual = texture.surprise[channel] / np.sqrt(1 - memory**2) if abs(memory) < 1 else 1
            sides = deviation * usual * texture.noise[channel] * unit[channel]
        elif group == RELATION:
            sides = np.tanh(sides)
        else:
            sides[:] = median_of(values[channel, latest])
        other = partner if group == RELATION else None
        moved.setdefault(
            channel, Moved(channel, _KINDS[group], float(sides[0]), float(sides[1]), other)
        )
    found = tuple(_with_cycles(one, baseline, times[latest]) for one in moved.values())
    return Finding(max(int(failure.drift_ages[order[0]]) - 1, 0), found)
