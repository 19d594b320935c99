import pytest

from calibrate.calibration import Choices, fit_recording
from calibrate.reading.options import Options
from calibrate.reading.recording import read_recording
from calibrate.trials import Trials
from edge_agent import Monitor
from edge_agent.budget import Budget
from tests.support import pump


@pytest.mark.parametrize("detector", ["auto", "hotelling"])
def test_the_smallest_shift_holds_on_fresh_readings(detector, write):
    recording = read_recording(write(pump.readings((3000, 0))), Options())
    bundle = fit_recording(recording, Options(), Choices(detector, Budget(1e6)))
    shift = Trials(bundle, recording).smallest_shift(0)

    def caught(size):
        count = 0
        for seed in range(10, 20):
            values = pump.readings((1500, 0), seed=seed)
            values[1000:, 0] += size
            count += bool(Monitor(bundle).update(values))
        return count

    assert caught(1.5 * shift.size) >= 8 and caught(shift.size / 3) <= 3


def test_a_limit_changes_nothing_in_the_trials(write):
    recording = read_recording(write(pump.readings((1000, 0))), Options())
    plain, limited = (
        Trials(fit_recording(recording, Options(), Choices(limits=limits)), recording)
        for limits in ([], ["flow>32.5"])
    )
    assert len(plain) == len(limited) == 5
    assert plain.smallest_shift(0) == limited.smallest_shift(0)
