"""A level that is above 5 briefly many times, and once for longer than its limit allows."""

import numpy as np

COUNT, HELD = 400, 20  # The limit's time, in readings.
BRIEF = [row for start in range(30, 300, 15) for row in range(start, start + 10)]
LASTING = range(330, 380)
VALUES = (
    np.where(np.isin(np.arange(COUNT), [*BRIEF, *LASTING]), 9.0, 1.0) + np.arange(COUNT) % 7 / 10
)
