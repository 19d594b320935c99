"""Fits a paper's detector, behind a whitening filter if the recording is autocorrelated."""

from dataclasses import replace

import numpy as np

from edge_agent import clock
from edge_agent.arrays import LARGEST_READING, Array, median_of
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.fit.cycles import fit_daily_profile
from edge_agent.detectors.auto.ranges import margin_factor_after
from edge_agent.detectors.auto.robust import autocorrelation
from edge_agent.detectors.auto.timing import span_s
from edge_agent.detectors.base import Model, Training
from edge_agent.detectors.explain import Summary
from edge_agent.detectors.papers.parts.paper import PaperModel
from edge_agent.detectors.papers.parts.resampling import memory_of
from edge_agent.detectors.papers.parts.settings import Settings
from edge_agent.detectors.prewhitening.filter import Filter, gate_for
from edge_agent.detectors.prewhitening.model import Prewhitened

_FEWEST_READINGS = 200  # Fewer show neither a channel's range nor its largest innovation.
_CORRELATED = 0.2  # A budget's block bootstrap copes with less, at little cost.
_BY_CHANCE = 3.5  # Standard errors of an autocorrelation.
_FEWEST_INDEPENDENT = 40  # Readings that show a mean. A channel with fewer is taken to wander.
_LEAST_MARGIN = 0.5  # Of the range. It is twice `auto`'s, whose range grows with the seasons.
_USUAL_WINDOW, _SHORTEST_WINDOW = 100, 25
_WINDOWS_RECORDED = 16  # Independent ones, to calibrate a threshold.
_WINDOWS_REJECTED = 2  # So that a step fills the window, wherever that stands.
_WINDOWS_RELEARNED = 5


def fit_with_prewhitening(method: type[PaperModel], training: Training) -> Model:
    values, times, settings = training.values, training.times, method.settings_of(training)
    if settings.prewhiten == "none":
        return method.fit(training)
    plain, residuals = _ungated_filter(values, times)
    correlated = max(_CORRELATED, _BY_CHANCE / np.sqrt(len(values)))
    if not (plain.daily.size or plain.coefficient.max() > correlated):
        return method.fit(training)
    if len(values) < _FEWEST_READINGS:
        training.warn(
            f"these readings are autocorrelated, but prewhitening needs {_FEWEST_READINGS} and "
            f"there are {len(values)}: the test takes them as they are, so expect false alarms"
        )
        return method.fit(training)
    innovations = plain.ungated(residuals, times)
    window = _window_for(innovations, settings, is_given="window" in training.settings)
    texts = {**_settings_for(window, settings), **training.settings}
    test = method.fit(replace(training, values=innovations, settings=texts))
    gated = replace(plain, gate=gate_for(innovations), patience=_WINDOWS_REJECTED * window)
    return Prewhitened(gated, Summary.of(innovations), test)


def _ungated_filter(values: Array, times: Array) -> tuple[Filter, Array]:
    """Also gives the residuals, in which each day's cycle was fitted on the other days."""
    median = np.array([median_of(column) for column in values.T])
    daily, left = fit_daily_profile((values - median).T, times)
    offset = left.mean(axis=1)
    left -= offset[:, None]
    coefficient = np.array([autocorrelation(row) for row in left])
    wanders = len(values) * (1 - coefficient) < _FEWEST_INDEPENDENT * (1 + coefficient)
    period_s, silent_after_s = clock.rhythm(times)
    days = span_s(times) / c.DAY_S if period_s else len(values) / c.UNTIMED_DAY
    margin = max(c.RANGE_MARGIN * margin_factor_after(days), _LEAST_MARGIN) * np.ptp(left, axis=1)
    plain = Filter(
        centre=median + offset,
        daily=daily,
        coefficient=np.where(wanders, 1.0, coefficient),
        ends=np.array([left.min(axis=1), left.max(axis=1)]),
        margin=margin,
        gate=np.full(len(median), LARGEST_READING),
        patience=0,
        longest_gap_s=silent_after_s or 1e14,
    )
    return plain, left.T


def _window_for(innovations: Array, settings: Settings, is_given: bool) -> int:
    """The paper's, if the recording is long enough to calibrate that."""
    usual = getattr(settings, "window", _USUAL_WINDOW)
    independent = len(innovations) / memory_of(innovations)
    fitting = max(int(independent / _WINDOWS_RECORDED), _SHORTEST_WINDOW)
    return usual if is_given else min(fitting, usual)


def _settings_for(window: int, settings: Settings) -> dict[str, str]:
    """In place of the paper's defaults. The filter has little to relearn, so that is short."""
    chosen = {"window": window} if hasattr(settings, "window") else {}
    fewest = replace(settings, **chosen).fewest_readings  # type: ignore[arg-type]
    chosen["relearn"] = max(_WINDOWS_RELEARNED * window, fewest)
    return {key: str(value) for key, value in chosen.items()}
