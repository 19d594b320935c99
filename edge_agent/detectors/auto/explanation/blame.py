"""Finds the channel at fault when a follower leaves what its drivers predict.

An error in a driver moves the residuals of all its followers, and one in a follower only its own.
"""

from dataclasses import replace

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.explanation.stretch import Stretch
from edge_agent.detectors.auto.parameters import Parameters
from edge_agent.detectors.auto.robust import present, short_term_noise
from edge_agent.detectors.explain import Finding, Moved

_LONGEST = 256


def in_terms_of_load(
    model: Parameters, finding: Finding, is_off: Array, values: Array, times: Array
) -> Finding:
    """The same finding, with each follower's level put down to the channels at fault.

    `is_off` marks the channels that the load has been calibrated to after an alarm.
    """
    load = model.load
    levels = {one.channel: one for one in finding.moved if one.kind == "level"}
    if not any(map(load.drivers_of, levels)):
        return finding
    back = min(finding.onset + 1, _LONGEST, len(times))
    rows = slice(-back - max(min(back, c.FEWEST_BEFORE), 8), None)
    stretch = Stretch.of(model, values[:, rows], times[rows])
    onset = stretch.size - back
    moved: dict[int, Moved] = {}
    explained: set[int] = set()
    leader = finding.moved[0].channel
    for one in finding.moved:
        if one.kind == "level" and one.channel in load.drivers_of(leader):
            continue  # Unless it is blamed below, this was a change of load.
        if one.kind != "level" or not load.drivers_of(one.channel):
            moved.setdefault(one.channel, one)
        elif one.channel not in explained:
            for channel, error in _culprits(stretch, onset, one, set(levels), is_off):
                is_own_step = channel in levels and channel != one.channel
                found = levels[channel] if is_own_step else _as_load(stretch, back, channel, error)
                moved.setdefault(channel, found)
                explained.update(load.followers_of(channel))
    return replace(finding, moved=tuple(moved.values()))


def _culprits(
    stretch: Stretch, onset: int, suspect: Moved, stepped: set[int], is_off: Array
) -> list[tuple[int, float]]:
    """The channels whose error best mends all residuals. In a tie the follower comes first."""
    load = stretch.model.load
    main = load.main_drivers_of(suspect.channel)
    drivers = [one for one in load.drivers_of(suspect.channel) if one in main or one in stepped]
    shifts, variances = np.zeros(len(stretch.values)), np.full(len(stretch.values), np.inf)
    for channel in {*drivers, *(one for driver in drivers for one in load.followers_of(driver))}:
        shifts[channel], variances[channel] = _shift(stretch, channel, onset)
    for driver in drivers:
        # A change of load moves the driver too, so its own move says little, however large.
        evidence = 2 * c.AS_LIKELY if driver in stepped else 1
        variances[driver] = max(variances[driver], shifts[driver] ** 2 / evidence)
    shifts[suspect.channel] = suspect.step
    if variances[suspect.channel] == np.inf:
        return [(suspect.channel, suspect.step)]
    scores, errors = {}, {}
    for channel in dict.fromkeys([suspect.channel, *drivers, *np.flatnonzero(shifts).tolist()]):
        responses = load.response(channel, stretch.values[:, onset:])
        response = np.array([median_of(row) for row in responses])
        # By weighted least squares, this is the chi-squared that an error in the channel removes.
        scores[channel] = (response * shifts / variances).sum() ** 2 / max(
            (response**2 / variances).sum(), 1e-300
        )
        if abs(response[suspect.channel]) > 1e-30:
            errors[channel] = suspect.step / response[suspect.channel]
    likely = [one for one in errors if not scores[one] < max(scores.values()) - c.AS_LIKELY]
    # A channel that is known to be off is likelier to be off again than a healthy one to fail.
    likely = [one for one in likely if is_off[one]] or likely or [suspect.channel]
    return [(channel, errors[channel]) for channel in likely]


def _shift(stretch: Stretch, channel: int, onset: int) -> tuple[float, float]:
    """How far a residual moved at the onset, in the sensor's units, and the variance of that."""
    before, after = map(present, np.split(stretch.residuals[channel], [onset]))
    if len(before) < 3 or not len(after):
        return 0.0, np.inf
    predictor, unit = stretch.model.features.predictor, stretch.unit[channel]
    variance = (max(predictor.noise_gain[channel], short_term_noise(before)) * unit) ** 2
    if predictor.wanders[channel]:  # The longer ago its last normal reading, the less that says.
        return (median_of(after) - median_of(before[-3:])) * unit, variance * (len(after) + 3)
    return (after.mean() - before.mean()) * unit, variance * (1 / len(after) + 1 / len(before))


def _as_load(stretch: Stretch, back: int, channel: int, error: float) -> Moved:
    model, values = stretch.model, stretch.values[:, -back:]
    after = median_of(present(values[channel])[-3:])
    before = stretch.possible(channel, after - error)
    usual = median_of(model.departure(channel, values, stretch.times[-back:])) - (after - before)
    predictors = model.load.drivers_of(channel) or model.load.followers_of(channel)
    return Moved(channel, "load", before, after, expected=before - usual, predictors=predictors)
