"""Finds the channel at fault when a follower leaves what its drivers predict.

An error in a driver moves the residuals of all its followers, and one in a follower only its own.
"""

from dataclasses import replace

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.explanation.window import Window
from edge_agent.detectors.auto.contrasts.scan import ContrastScan
from edge_agent.detectors.auto.contrasts.state import REFERENCE, WORKING
from edge_agent.detectors.auto.robust import present, short_term_noise
from edge_agent.detectors.explain import CLEAR_STEP, Finding, Moved


def in_terms_of_load(scan: ContrastScan, finding: Finding, values: Array, times: Array) -> Finding:
    """The same finding, with each follower's level put down to the channels at fault."""
    load, levels = scan.model.load, {m.channel: m for m in finding.moved if m.kind == "level"}
    if not any(map(load.drivers_of, levels)):
        return finding
    back = min(finding.onset + 1, c.RELEARN_SIZE, len(times))
    window = Window.of(scan.model, values[:, -2 * back - 8 :], times[-2 * back - 8 :])
    moved: dict[int, Moved] = {}
    explained: set[int] = set()
    for one in finding.moved:
        if one.kind == "level" and one.channel in load.drivers_of(finding.moved[0].channel):
            continue  # Unless it is blamed below, this was a change of load.
        if one.kind != "level" or not load.drivers_of(one.channel):
            moved.setdefault(one.channel, one)
        elif one.channel not in explained:
            for channel, error in _culprits(scan, window, back, one, set(levels)).items():
                found = _as_load(scan, window, back, channel, error)
                moved.setdefault(
                    channel, found if channel == one.channel else levels.get(channel, found)
                )
                explained.update(load.followers_of(channel))
    # A known fault has another size at another load, and that is no new step.
    first = next(iter(moved.values()))
    loads = window.values[list(first.predictors if scan.state.held[first.channel] else ())]
    is_clear = finding.clear and not any(_has_stepped(row, back) for row in loads)
    return replace(finding, moved=tuple(moved.values()), clear=is_clear)


def _has_stepped(row: Array, back: int) -> bool:
    return abs(median_of(row[-back:]) - median_of(row[:-back])) > CLEAR_STEP * short_term_noise(row)


def _culprits(
    scan: ContrastScan, window: Window, back: int, suspect: Moved, stepped: set[int]
) -> dict[int, float]:
    """The channels whose errors best mend all residuals, and those errors. The suspect first."""
    model, state, channel, onset = window.model, scan.state, suspect.channel, window.size - back
    load, noise = model.load, window.unit * model.features.predictor.noise_gain
    sides = (np.split(row, [onset]) for row in window.residuals * window.unit[:, None])
    shifts = np.array([median_of(after) - median_of(before) for before, after in sides])
    shifts[channel] = suspect.step
    # A change of load moves a driver too, so only followers are witnesses.
    is_follower = np.isin(np.arange(len(noise)), load.followers)
    # The followers of a faulty driver are also measured against the reference.
    offsets = state.offset[WORKING] - state.offset[REFERENCE]
    shifts = shifts + np.outer([0, 1], offsets * load.with_followers(state.held & ~is_follower))
    scores, errors = {}, {}
    for one in dict.fromkeys([channel, *load.main_drivers_of(channel)]):
        response = np.array(list(map(median_of, load.response(one, window.values[:, onset:]))))
        weighted = response * is_follower / noise**2 * min(back, c.TICK) / 2
        if one == channel or (response[channel] and model.drift.threshold[one] < c.OFF / 2):
            # By weighted least squares, this is the chi-squared that an error in it removes.
            scores[one] = max((shifts @ weighted) ** 2) / max(response @ weighted, 1e-300)
            scores[one] += 2 * c.AS_LIKELY * (one != channel and one in stepped)
            errors[one] = float(np.clip(suspect.step / response[channel], -1e50, 1e50))
    likely = [one for one in errors if not scores[one] < max(scores.values()) - c.AS_LIKELY]
    # A follower that is already faulty is likelier to have moved again than a driver to fail.
    is_known = state.held[channel] and channel in likely
    return {one: errors[one] for one in ([channel] if is_known else likely)}


def _as_load(scan: ContrastScan, window: Window, back: int, channel: int, error: float) -> Moved:
    model, values = scan.family, window.values[:, -back:]
    after = median_of(present(values[channel])[-3:])
    usual = median_of(model.departure(channel, values, window.times[-back:])) - error
    predictors = model.load.drivers_of(channel) or model.load.followers_of(channel)
    before = after - error
    return Moved(channel, "load", before, after, expected=before - usual, predictors=predictors)
