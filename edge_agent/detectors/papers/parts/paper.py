"""The frame around each paper's test: settings, scaling, constant channels and relearning."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, Self, get_type_hints

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.base import Alarm, Detector, Method, Training
from edge_agent.detectors.papers.parts.resampling import Resampler, slow_memory, stretches
from edge_agent.detectors.papers.parts.scaling import Scaling
from edge_agent.detectors.papers.parts.settings import MOST_RELEARNED, Settings
from edge_agent.errors import InputError
from edge_agent.stored import bounded, stored

_MOST_FITTED = 20_000
_LONG_MEMORY = 10
_GROSS = 6.0  # In deviations. Whatever the distribution, at most one reading in 36 is so far out.
_THRESHOLDS = ("alarm_above", "alarm_beyond", "warning_above", "safe_below", "gamma")
_SCORE_OF_A_CONSTANT_LEFT = 2.0


@dataclass(frozen=True)
class Basis:
    """What every model keeps, whatever its method."""

    scaling: Scaling = stored("scaling")
    false_alarms: float | None = bounded("false_alarms", 1e-18, 1)
    relearn_size: int = bounded("relearn_size", 25, MOST_RELEARNED)


@dataclass(frozen=True)
class Sample:
    """The training set as a method sees it. `scaled` is (readings, channels)."""

    scaled: Array
    basis: Basis
    resampler: Resampler
    warn: Callable[[str], None]

    def within_reach(self, threshold: float, reach: float) -> float:
        """Keep a threshold under what a bounded statistic shows for a gross change."""
        if not 0 < reach < threshold / 0.9:
            return threshold
        self.warn(
            "on these readings this detector would have to be blind to keep the false-alarm "
            "budget, so expect more alarms: try a longer recording or window, or the detector auto"
        )
        return 0.9 * reach


@dataclass(frozen=True)
class PaperModel(Method):
    """A subclass narrows the type of `settings`, and adds its fitted values."""

    # For a method whose paper gives no threshold.
    usual_false_alarms: ClassVar[float | None] = None

    settings: Settings = stored("settings")
    basis: Basis = stored("basis")

    @classmethod
    @abstractmethod
    def learn(cls, settings: Any, sample: Sample) -> Self:
        """The method's own part of fitting."""

    @abstractmethod
    def fitted_values(self) -> dict[str, Any]:
        """The method's own part of `describe`."""

    @classmethod
    def settings_of(cls, training: Training) -> Settings:
        return get_type_hints(cls)["settings"].parse(training.settings)

    @classmethod
    def fit(cls, training: Training) -> Self:
        settings = cls.settings_of(training)
        chosen = [key for key in settings.threshold_keys if key in training.settings]
        if chosen and training.false_alarms:
            raise InputError(
                f"the setting {chosen[0]} and a false-alarm budget both fix the threshold: give one"
            )
        rows, fewest = len(training.values), settings.fewest_readings
        if rows < fewest:
            raise InputError(
                f"the recording is too short: it has {rows} readings, "
                f"and with these settings this detector needs at least {fewest}"
            )
        if settings.relearn and settings.relearn < fewest:
            raise InputError(f"with these settings, the setting relearn must be at least {fewest}")
        relearn_size = min(settings.relearn or max(settings.usual_relearn, fewest), rows)
        false_alarms = training.false_alarms or (None if chosen else cls.usual_false_alarms)
        return cls._fit(training, settings, false_alarms, min(relearn_size, MOST_RELEARNED))

    def refit(self, training: Training) -> Self:
        return self._fit(training, self.settings, self.basis.false_alarms, self.relearn_size)

    @classmethod
    def _fit(
        cls, training: Training, settings: Settings, false_alarms: float | None, relearn_size: int
    ) -> Self:
        scaling = Scaling.fit(training.values, getattr(settings, "standardise", True))
        most = max(_MOST_FITTED, 2 * settings.fewest_readings)
        scaled = scaling.apply(stretches(training.values, most))
        resampler = Resampler.of(scaled, np.random.default_rng(training.seed), training.progress)
        if settings.prewhiten != "none":
            resampler = replace(resampler, memory=max(resampler.memory, slow_memory(scaled)))
        if resampler.memory > _LONG_MEMORY:
            training.warn(
                f"each value that this detector tests depends on the last {resampler.memory:.0f} "
                "or so, and it was made for independent ones: it will miss more, or alarm more, "
                "than the detector auto"
            )
        basis = Basis(scaling, false_alarms, relearn_size)
        model = cls.learn(settings, Sample(scaled, basis, resampler, training.warn))
        training.progress(1.0)
        return model

    @property
    def relearn_size(self) -> int:
        return self.basis.relearn_size

    def gross_limits(self) -> Array | None:
        if self.settings.prewhiten == "none":  # The papers test nothing while they relearn.
            return None
        scaling = self.basis.scaling
        return scaling.undo(np.outer([-_GROSS, _GROSS], scaling.gain > 0))

    def describe(self) -> dict[str, Any]:
        overruled = self.settings.threshold_keys if self.basis.false_alarms else ()
        settings = {
            key: value
            for key, value in asdict(self.settings).items()
            if value is not None and key not in overruled
        }
        return {**settings, "relearn": self.relearn_size, **self.fitted_values()}

    def in_full(self) -> dict[str, Any]:
        fitted = self.fitted_values()
        return {"thresholds": {key: fitted[key] for key in _THRESHOLDS if key in fitted}}


class PaperDetector(Detector):
    """Watches the constant channels itself, and hands the scaled readings to `test`."""

    model: PaperModel

    @abstractmethod
    def test(self, scaled: Array) -> Alarm | None:
        """As `update`, for at least one scaled reading."""

    def update(self, values: Array, times: Array) -> Alarm | None:
        scaling, departure = self.model.basis.scaling, None
        if len(constant := scaling.constant):
            left = values[:, constant] != scaling.centre[constant]
            if left.any():
                offset = int(left.any(axis=1).argmax())
                departure = Alarm(offset, onset=0, channels=tuple(constant[left[offset]].tolist()))
                values = values[:offset]
        alarm = self.test(scaling.apply(values)) if len(values) else None
        if departure and not alarm:
            self.score = _SCORE_OF_A_CONSTANT_LEFT
        return alarm or departure

    def relearn(self, values: Array, times: Array, seed: int) -> Detector:
        return self.model.refit(Training(values, times, seed)).start()
