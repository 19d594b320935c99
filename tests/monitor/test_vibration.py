import pytest

from edge_agent.detectors.explain import Moved
from edge_agent.monitor import wording
from edge_agent.transforms.waveform import Waveform

WAVEFORM = Waveform(("x", "y"), 25_600, counts_per_g=1)
NAMES = [*WAVEFORM.channels_of("x"), *WAVEFORM.channels_of("y"), "speed", "z.0-200Hz_db"]
RMS, KURTOSIS, LOW, MIDDLE, VELOCITY, Y, SPEED, SLOW = 0, 1, 2, 4, 10, 11, 22, 23


def level(channel, step):
    return Moved(channel, "level", 2, 2 + step)


@pytest.mark.parametrize(
    ("moved", "message"),
    [
        (
            [level(LOW, 4), level(KURTOSIS, 2), level(MIDDLE, 11), level(RMS, 6.2)],
            "vibration on x rose by 6 dB, most at 3.2 to 4.8 kHz, and became more impulsive",
        ),
        ([level(RMS, 6), level(LOW, 1)], "vibration on x rose by 6 dB"),
        ([level(RMS, 0.8), level(LOW, 5)], "vibration on x rose by 5 dB at 0 to 1.6 kHz"),
        ([level(SLOW, -1.24)], "vibration on z fell by 1.2 dB at 0 to 200 Hz"),
        (
            [level(LOW, 4), level(MIDDLE, 9)],
            "vibration on x rose by up to 9 dB, most at 3.2 to 4.8 kHz",
        ),
        (
            [level(LOW, -4), level(MIDDLE, 9)],
            "vibration on x rose by 9 dB at 3.2 to 4.8 kHz, and fell by 4 dB at 0 to 1.6 kHz",
        ),
        (
            [level(Y + KURTOSIS, -1), level(SPEED, 1), level(VELOCITY, 2.5)],
            "vibration on y became less impulsive; speed rose from 2 to 3; "
            "vibration on x rose from 2 to 4.5 mm/s",
        ),
        (
            [Moved(RMS, "load", 30, 35, predictors=(Y, SPEED))],
            "at this speed, vibration on x rose by 5 dB",
        ),
        (
            [Moved(at, "level", 2, 21, longest_s=600) for at in (RMS, LOW, MIDDLE)],
            "vibration on x rose by 19 dB, most at 0 to 1.6 kHz, "
            "and is normally back within 10 minutes",
        ),
        (
            [Moved(at, "pause", 600, 1800, is_edge=True) for at in (RMS, LOW, MIDDLE)],
            "vibration on x has been off for 30 minutes; the longest normal pause is 10 minutes",
        ),
        ([Moved(LOW, "spread", 1, 3), level(RMS, 4)], "vibration on x rose by 4 dB"),
        (
            [Moved(LOW, "spread", 1, 3)],
            "the spread of vibration on x at 0 to 1.6 kHz rose from 1 to 3",
        ),
    ],
)
def test_an_axis_gets_one_sentence(moved, message):
    assert wording.change(moved, NAMES) == message


def test_an_axis_is_back_or_lost_as_a_whole():
    moved = [level(LOW, -4), Moved(RMS, "spread", 3, 1)]
    assert wording.back_to_normal(moved, NAMES) == "vibration on x is back to normal"
    lost = wording.sensor_fault("silent", NAMES[LOW], 30, 0)
    assert lost == "vibration on x has had no usable samples for 30 readings"
