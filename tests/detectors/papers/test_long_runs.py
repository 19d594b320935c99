"""Counts may outgrow numpy's default integer, which has 32 bits on a 32-bit gateway."""

import numpy as np

from tests.support.detectors import feed, fit


def test_lsdd_cdt_keeps_its_reservoir_as_its_count_passes_two_billion():
    values = np.random.default_rng(0).normal(size=(1000, 1))
    detector = fit("lsdd-cdt", values[:400], window=20).start()
    detector.state.offered = 2**31 - 10
    before = detector.state.reservoir.copy()
    feed(detector, values[400:], (100,))
    assert detector.state.offered > 2**31
    assert np.array_equal(detector.state.reservoir, before)
