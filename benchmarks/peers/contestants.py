"""Each detector behind one small interface. Libraries load only when their contestant is made.

`prepare(reference, every)` calibrates for about one false alarm in `every` readings, as far as the
library can. `start(strictness)` gives a fresh function that takes one reading and says whether it
raised an alarm. A strictness above 1 makes alarms rarer, so that rates can be made equal.
"""

import numpy as np

WINDOW = 100
CENTRES = 100


class Ours:
    def __init__(self, detector, **settings):
        from edge_agent import fitting, monitor

        self.detector, self.fitting, self.monitor = detector, fitting, monitor
        self.settings = {key: str(value) for key, value in settings.items()}

    def prepare(self, reference, every):
        self.reference, self.every, self.bundles = reference, every, {}
        self._bundle(1)

    def _bundle(self, strictness):
        if strictness not in self.bundles:
            self.bundles[strictness] = self.fitting.fit_bundle(
                self.reference,
                [f"c{number}" for number in range(self.reference.shape[1])],
                detector=self.detector,
                false_alarms=self.fitting.Budget(max(self.every * strictness**3, 100)),
                settings=self.settings,
            )
        return self.bundles[strictness]

    def start(self, strictness=1):
        """This one also takes a block of readings."""
        return self.monitor.Monitor(self._bundle(strictness)).update


class Alibi:
    def __init__(self, name, **options):
        import torch
        from alibi_detect import cd

        torch.set_num_threads(1)
        torch.manual_seed(0)
        self.make, self.options = getattr(cd, name), options

    def prepare(self, reference, every):
        # It refuses to run with 1 × `ert` bootstraps. Its manual asks for 10 ×, which is slower.
        self.detector = self.make(
            reference.astype(np.float32),
            ert=every,
            window_size=WINDOW,
            backend="pytorch",
            n_bootstraps=max(2 * every, 500),
            verbose=False,
            **self.options,
        )
        self.thresholds = self.detector._detector.thresholds

    def start(self, strictness=1):
        detector = self.detector
        detector._detector.thresholds = self.thresholds
        detector.reset_state()
        detector._detector.thresholds = [one * strictness for one in self.thresholds]
        return lambda reading: detector.predict(reading.astype(np.float32))["data"]["is_drift"]


class EachChannel:
    """One detector for each standardised channel. These libraries do not calibrate."""

    def prepare(self, reference, every):
        self.mean, self.deviation = reference.mean(axis=0), reference.std(axis=0)

    def start(self, strictness=1):
        detectors = [self.make(strictness) for _ in self.mean]

        def take(reading):
            values = ((reading - self.mean) / self.deviation).tolist()
            alarms = [self.test(*pair, strictness) for pair in zip(detectors, values, strict=True)]
            return any(alarms)

        return take


class River(EachChannel):
    def __init__(self, name):
        from river import drift

        self.make = {
            "ADWIN": lambda strict: drift.ADWIN(delta=min(0.5 / strict**4, 2)),
            "KSWIN": lambda strict: drift.KSWIN(alpha=min(5e-4 / strict**4, 0.5), seed=0),
            "PageHinkley": lambda strict: drift.PageHinkley(threshold=50 * strict),
        }[name]

    def test(self, detector, value, strictness):
        detector.update(value)
        return detector.drift_detected


class Focus(EachChannel):
    def __init__(self):
        import changepoint_online

        self.make = lambda _: changepoint_online.Focus(changepoint_online.Gaussian(loc=0))

    def test(self, detector, value, strictness):
        detector.update(value)
        return detector.statistic() > 8 * strictness


CONTESTANTS = {
    "auto": lambda: Ours("auto"),
    "lsdd-inc": lambda: Ours("lsdd-inc", window=WINDOW, centres=CENTRES),
    "alibi LSDD": lambda: Alibi("LSDDDriftOnline", n_kernel_centers=CENTRES),
    "alibi MMD": lambda: Alibi("MMDDriftOnline"),
    "river ADWIN": lambda: River("ADWIN"),
    "river KSWIN": lambda: River("KSWIN"),
    "river Page-Hinkley": lambda: River("PageHinkley"),
    "Focus": Focus,
}
