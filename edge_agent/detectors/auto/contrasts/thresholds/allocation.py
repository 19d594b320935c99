"""What fitting has settled about the thresholds."""

from dataclasses import dataclass

import numpy as np

from edge_agent.arrays import Array
from edge_agent.detectors.auto.constants import OFF
from edge_agent.detectors.auto.contrasts.ewma import SLOTS
from edge_agent.stored import bounded, shaped

_EACH_TEST = f"columns, {len(SLOTS)}"


@dataclass(frozen=True)
class Allocation:
    """For each (column, slot): the normal quantile of its share of the budget, and a floor."""

    quantile: Array = shaped("normal", _EACH_TEST, dtype=np.float32, low=1, high=40)
    floor: Array = shaped("least", _EACH_TEST, dtype=np.float32, low=0, high=2 * OFF)
    false_alarms: float = bounded("false_alarms", 1e-30, 1)


@dataclass(frozen=True)
class Drift:
    """The test for a drift so slow that the running baselines would follow it.

    A long average is compared with an anchor, which stays put until a change is relearned. An
    anchor of NaN is yet to be set.
    """

    anchor: Array = shaped("anchor", "columns", low=-OFF, high=OFF, gaps=True)
    threshold: Array = shaped("band", "columns", low=1e-9, high=OFF)
