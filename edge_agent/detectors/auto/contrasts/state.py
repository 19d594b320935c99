"""All that the contrast tests remember about one stream."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from edge_agent.arrays import LARGEST_READING, Array
from edge_agent.detectors.auto.constants import OFF, TICK
from edge_agent.detectors.auto.contrasts.ewma import SLOTS
from edge_agent.detectors.auto.contrasts.gaps import LONGEST_PAUSE
from edge_agent.detectors.auto.contrasts.parameters import Parameters
from edge_agent.detectors.auto.contrasts.tracker import Tracker
from edge_agent.stored import bounded, shaped, stored

IN_USE, WAITING, GATHERING = range(3)  # The stages of `ContrastState.moments`.
REFERENCE, WORKING = range(2)


@dataclass
class ContrastState:
    """`clock` counts the readings in whole ticks, and `waiting` holds those of the open one.

    `offset`, `noise_gain` and `anchor` have a row for the reference and one for the working copy.
    A channel is `held` during its incident, and `settling` from an alarm until it is relearned.
    `changed_at` is the reading from which it has been as it is now. `least_step` is 0 until
    a small incident has raised it.
    """

    tracker: Tracker = stored("tracker")
    waiting: Array = shaped(
        "waiting", f"channels, {TICK}", low=-LARGEST_READING, high=LARGEST_READING, gaps=True
    )
    waiting_times: Array = shaped("waiting_times", f"{TICK}", low=-1e12, high=1e12, gaps=True)
    waiting_count: int = bounded("waiting_count", 0, TICK - 1)
    clock: int = bounded("clock", 0, 2**53)
    last_time_s: Array = shaped("last_time_s", "1", low=-1e12, high=1e12, gaps=True)
    waited: Array = shaped("waited", "channels", low=0, high=LONGEST_PAUSE)
    unassigned: int = bounded("strays", 0, 2**53)
    moments: Array = shaped("tallies", f"3, 4, columns, {len(SLOTS)}", low=0, high=1e120)
    thresholds: Array = shaped("bands", f"columns, {len(SLOTS)}", low=1e-30, high=OFF)
    offset: Array = shaped("offset", "2, channels", low=-1e34, high=1e34)
    noise_gain: Array = shaped("noise_gain", "2, channels", low=1, high=1e21)
    anchor: Array = shaped("anchor", "2, columns", low=-OFF, high=OFF, gaps=True)
    least_step: Array = shaped("least_step", "channels", low=0, high=1e34)
    near_anchor_at: Array = shaped("near_anchor_at", "columns", low=0, high=2**53)
    settling: Array = shaped("settling", "channels", dtype=bool)
    held: Array = shaped("held", "channels", dtype=bool)
    changed_at: Array = shaped("changed_at", "channels", low=-(2**53), high=2**53)

    def __post_init__(self) -> None:
        if self.clock % TICK:
            raise ValueError("its clock is out of step")
        self.tracker.check()

    @classmethod
    def at_start(cls, model: Parameters) -> Self:
        layout = model.features.layout
        moments = np.zeros((3, *model.moments.shape))
        moments[IN_USE] = model.moments
        return cls(
            tracker=Tracker.empty(layout),
            waiting=np.zeros((layout.channels, TICK)),
            waiting_times=np.zeros(TICK),
            waiting_count=0,
            clock=0,
            last_time_s=np.full(1, np.nan),
            waited=np.zeros(layout.channels),
            unassigned=0,
            moments=moments,
            thresholds=model.thresholds_for(model.moments),
            offset=np.zeros((2, layout.channels)),
            noise_gain=np.tile(model.features.predictor.noise_gain, (2, 1)),
            anchor=np.tile(model.drift.anchor, (2, 1)),
            least_step=np.zeros(layout.channels),
            near_anchor_at=np.zeros(layout.columns),
            settling=np.zeros(layout.channels, bool),
            held=np.zeros(layout.channels, bool),
            changed_at=np.full(layout.channels, -(2.0**40)),
        )

    @property
    def readings(self) -> int:
        return self.clock + self.waiting_count
