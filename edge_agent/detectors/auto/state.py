"""All that `auto` remembers about one stream."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from edge_agent.arrays import LARGEST_READING, Array
from edge_agent.detectors.auto import bands, gaps
from edge_agent.detectors.auto.parameters import Parameters
from edge_agent.detectors.auto.plan import OFF
from edge_agent.detectors.auto.scales import TICK
from edge_agent.detectors.auto.tally import SLOTS
from edge_agent.detectors.auto.tracker import Tracker
from edge_agent.stored import bounded, shaped, stored

LONG_AGO = 2**40
IN_USE, WAITING, GATHERING = range(3)  # The stages of `State.tallies`.


@dataclass
class State:
    """`clock` counts the readings in whole ticks, and all other moments are on that clock."""

    tracker: Tracker = stored("tracker")
    waiting: Array = shaped(
        "waiting", f"channels, {TICK}", low=-LARGEST_READING, high=LARGEST_READING, gaps=True
    )
    waiting_times: Array = shaped("waiting_times", f"{TICK}", low=-1e12, high=1e12, gaps=True)
    waiting_count: int = bounded("waiting_count", 0, TICK - 1)
    clock: int = bounded("clock", 0, 2**53)
    last_time_s: Array = shaped("last_time_s", "1", low=-1e12, high=1e12, gaps=True)
    waited: Array = shaped("waited", "channels", low=0, high=gaps.LONGEST_PAUSE)
    strays: int = bounded("strays", 0, 2**53)
    tallies: Array = shaped("tallies", f"3, 4, columns, {len(SLOTS)}", low=0, high=1e120)
    bands: Array = shaped("bands", f"columns, {len(SLOTS)}", low=1e-30, high=OFF)
    anchor: Array = shaped("anchor", "columns", low=-OFF, high=OFF, gaps=True)
    anchored_at: Array = shaped("anchored_at", "columns", low=0, high=2**53)
    near_anchor_at: Array = shaped("near_anchor_at", "columns", low=0, high=2**53)
    settling: Array = shaped(
        "settling", "channels", dtype=bool
    )  # Between its alarm and its relearning.
    strikes: Array = shaped(
        "strikes", "channels", dtype=np.int64, low=0, high=2**53
    )  # Alarms in a row.
    changed_at: Array = shaped("changed_at", "channels", low=-LONG_AGO, high=2**53)
    last_step: Array = shaped("last_step", "channels")  # In the sensor's units.
    last_change: Array = shaped(
        "last_change", "2", low=-LONG_AGO, high=2**53
    )  # Its onset, and its alarm.

    def __post_init__(self) -> None:
        if self.clock % TICK or self.anchored_at.max() > self.clock:
            raise ValueError("its clock is out of step")
        self.tracker.check()

    @classmethod
    def at_start(cls, model: Parameters) -> Self:
        channels, columns = len(model.longest_pause), len(model.drift.band)
        tallies = np.zeros((3, *model.tallies.shape))
        tallies[IN_USE] = model.tallies
        return cls(
            tracker=Tracker.empty(model.texture),
            waiting=np.zeros((channels, TICK)),
            waiting_times=np.zeros(TICK),
            waiting_count=0,
            clock=0,
            last_time_s=np.full(1, np.nan),
            waited=np.zeros(channels),
            strays=0,
            tallies=tallies,
            bands=bands.bands(model.tallies, model.plan, channels),
            anchor=model.drift.anchor.copy(),
            anchored_at=np.zeros(columns),
            near_anchor_at=np.zeros(columns),
            settling=np.zeros(channels, bool),
            strikes=np.zeros(channels, np.int64),
            changed_at=np.full(channels, -float(LONG_AGO)),
            last_step=np.zeros(channels),
            last_change=np.full(2, -float(LONG_AGO)),
        )
