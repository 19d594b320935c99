"""All that `auto` remembers about one stream."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from edge_agent.arrays import LARGEST_READING, Array
from edge_agent.detectors.auto.constants import OFF, STRIKES, TICK
from edge_agent.detectors.auto.families.duty import SwitchState
from edge_agent.detectors.auto.families.ewma import SLOTS
from edge_agent.detectors.auto.families.gaps import LONGEST_PAUSE
from edge_agent.detectors.auto.families.ranges import RangeState
from edge_agent.detectors.auto.families.tracker import Tracker
from edge_agent.detectors.auto.parameters import Parameters
from edge_agent.stored import bounded, shaped, stored

LONG_AGO = 2**40
WIDEST = 1e6
IN_USE, WAITING, GATHERING = range(3)  # The stages of `ContrastState.moments`.


@dataclass
class ContrastState:
    """`clock` counts the readings in whole ticks, and `waiting` holds those of the open one.

    `widening` multiplies each threshold, and in its last slot that of drift. A channel is
    `settling` between its alarm and its relearning.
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
    widening: Array = shaped("widening", f"columns, {len(SLOTS) + 1}", low=1, high=WIDEST)
    anchor: Array = shaped("anchor", "columns", low=-OFF, high=OFF, gaps=True)
    near_anchor_at: Array = shaped("near_anchor_at", "columns", low=0, high=2**53)
    settling: Array = shaped("settling", "channels", dtype=bool)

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
            widening=np.ones((layout.columns, len(SLOTS) + 1)),
            anchor=model.drift.anchor.copy(),
            near_anchor_at=np.zeros(layout.columns),
            settling=np.zeros(layout.channels, bool),
        )

    @property
    def readings(self) -> int:
        return self.clock + self.waiting_count


@dataclass
class AlarmLog:
    """What earlier alarms were about. Its moments count readings, as the contrasts' clock does.

    `strikes` counts a channel's alarms in a row. `last_step` is in the sensor's units.
    `unreturned` is the signed ratio of a jump that no jump has undone. `last_change` holds the
    onset of the last alert, and its alarm. `calibrated_at` is what a channel of the load read when
    it was last relearned.
    """

    strikes: Array = shaped("strikes", "channels", dtype=np.int64, low=0, high=2**53)
    changed_at: Array = shaped("changed_at", "channels", low=-LONG_AGO, high=2**53)
    last_step: Array = shaped("last_step", "channels")
    unreturned: Array = shaped("unreturned", "channels", low=-2, high=2)
    last_change: Array = shaped("last_change", "2", low=-LONG_AGO, high=2**53)
    calibrated_at: Array = shaped(
        "calibrated_at", "channels", low=-LARGEST_READING, high=LARGEST_READING, gaps=True
    )

    @classmethod
    def at_start(cls, channels: int) -> Self:
        return cls(
            strikes=np.zeros(channels, np.int64),
            changed_at=np.full(channels, -float(LONG_AGO)),
            last_step=np.zeros(channels),
            unreturned=np.zeros(channels),
            last_change=np.full(2, -float(LONG_AGO)),
            calibrated_at=np.full(channels, np.nan),
        )

    @property
    def habits(self) -> Array:
        """The channels whose alarms came so thick and fast that they show its ways, not a fault."""
        return self.strikes >= STRIKES


@dataclass
class State:
    contrasts: ContrastState = stored("contrasts")
    range: RangeState = stored("range")
    switches: tuple[SwitchState, ...] = stored("switches")
    alarms: AlarmLog = stored("alarms")

    @classmethod
    def at_start(cls, model: Parameters) -> Self:
        return cls(
            ContrastState.at_start(model),
            RangeState.at_start(model.range),
            tuple(map(SwitchState.at_start, model.switches)),
            AlarmLog.at_start(model.features.layout.channels),
        )
