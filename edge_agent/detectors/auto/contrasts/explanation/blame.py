"""Finds the channel at fault when a follower leaves what its drivers predict.

An error in a driver moves the residuals of all its followers, and one in a follower only its own.
"""

from dataclasses import replace

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.ewma import SPANS
from edge_agent.detectors.auto.contrasts.explanation.window import Window
from edge_agent.detectors.auto.contrasts.scan import ContrastScan
from edge_agent.detectors.auto.robust import present, short_term_noise
from edge_agent.detectors.explain import Finding, Moved


def in_terms_of_load(scan: ContrastScan, finding: Finding, values: Array, times: Array) -> Finding:
    """The same finding, with each follower's level put down to the channels at fault."""
    model, load = scan.model, scan.model.load
    levels = {one.channel: one for one in finding.moved if one.kind == "level"}
    if not any(map(load.drivers_of, levels)):
        return finding
    back = min(finding.onset + 1, int(SPANS[c.DRIFT_SPAN]), len(times))
    rows = slice(-back - max(min(back, c.FEWEST_BEFORE), 8), None)
    window = Window.of(model, values[:, rows], times[rows])
    onset = window.size - back
    moved: dict[int, Moved] = {}
    explained: set[int] = set()
    leader = finding.moved[0].channel
    for one in finding.moved:
        if one.kind == "level" and one.channel in load.drivers_of(leader):
            continue  # Unless it is blamed below, this was a change of load.
        if one.kind != "level" or not load.drivers_of(one.channel):
            moved.setdefault(one.channel, one)
        elif one.channel not in explained:
            for channel, error in _culprits(window, onset, one, set(levels), scan.state.held):
                is_own_step = channel in levels and channel != one.channel
                found = (
                    levels[channel] if is_own_step else _as_load(scan, window, back, channel, error)
                )
                moved.setdefault(channel, found)
                explained.update(load.followers_of(channel))
    return replace(finding, moved=tuple(moved.values()))


def _culprits(
    window: Window, onset: int, suspect: Moved, stepped: set[int], is_off: Array
) -> list[tuple[int, float]]:
    """The channels whose error best mends all residuals. In a tie the follower comes first."""
    load = window.model.load
    main = load.main_drivers_of(suspect.channel)
    drivers = [one for one in load.drivers_of(suspect.channel) if one in main or one in stepped]
    is_context = window.model.drift.threshold >= c.OFF / 2
    shifts, variances = np.zeros(len(window.values)), np.full(len(window.values), np.inf)
    for channel in {*drivers, *(one for driver in drivers for one in load.followers_of(driver))}:
        shifts[channel], variances[channel] = _shift(window, channel, onset)
    for driver in drivers:
        # A change of load moves the driver too, so its own move says little, however large.
        evidence = 2 * c.AS_LIKELY if driver in stepped else 1
        variances[driver] = max(variances[driver], shifts[driver] ** 2 / evidence)
    shifts[suspect.channel] = suspect.step
    if variances[suspect.channel] == np.inf:
        return [(suspect.channel, suspect.step)]
    scores, errors = {}, {}
    for channel in dict.fromkeys([suspect.channel, *drivers, *np.flatnonzero(shifts).tolist()]):
        responses = load.response(channel, window.values[:, onset:])
        response = np.array([median_of(row) for row in responses])
        # By weighted least squares, this is the chi-squared that an error in the channel removes.
        scores[channel] = (response * shifts / variances).sum() ** 2 / max(
            (response**2 / variances).sum(), 1e-300
        )
        if abs(response[suspect.channel]) > 1e-30 and not is_context[channel]:
            errors[channel] = suspect.step / response[suspect.channel]
    errors.setdefault(suspect.channel, suspect.step)
    likely = [one for one in errors if not scores[one] < max(scores.values()) - c.AS_LIKELY]
    # A channel that is known to be off is likelier to be off again than a healthy one to fail.
    likely = [one for one in likely if is_off[one]] or likely or [suspect.channel]
    return [(channel, errors[channel]) for channel in likely]


def _shift(window: Window, channel: int, onset: int) -> tuple[float, float]:
    """How far a residual moved at the onset, in the sensor's units, and the variance of that."""
    before, after = map(present, np.split(window.residuals[channel], [onset]))
    if len(before) < 3 or not len(after):
        return 0.0, np.inf
    predictor, unit = window.model.features.predictor, window.unit[channel]
    variance = (max(predictor.noise_gain[channel], short_term_noise(before)) * unit) ** 2
    if predictor.wanders[channel]:  # The longer ago its last normal reading, the less that says.
        return (median_of(after) - median_of(before[-3:])) * unit, variance * (len(after) + 3)
    return (after.mean() - before.mean()) * unit, variance * (1 / len(after) + 1 / len(before))


def _as_load(scan: ContrastScan, window: Window, back: int, channel: int, error: float) -> Moved:
    model, values = scan.family, window.values[:, -back:]
    after = median_of(present(values[channel])[-3:])
    before = window.possible(channel, after - error)
    usual = median_of(model.departure(channel, values, window.times[-back:])) - (after - before)
    predictors = model.load.drivers_of(channel) or model.load.followers_of(channel)
    return Moved(channel, "load", before, after, expected=before - usual, predictors=predictors)
