"""Writes eca_constants.h: the numbers that Python and the C both use, from where Python has them.

A name that a C file defines for itself has no `ECA_` prefix, and no counterpart in Python.
"""

from typing import Any

import numpy as np

from calibrate.export.source import literal
from edge_agent.arrays import LARGEST_READING
from edge_agent.detectors import explain, recovery
from edge_agent.detectors.auto import constants as auto
from edge_agent.detectors.auto.contrasts import despiking, ewma, tracker
from edge_agent.detectors.auto.contrasts.expectation.surface import FARTHEST_LOAD
from edge_agent.detectors.papers.parts import scaling
from edge_agent.detectors.prewhitening import filter as whitening
from edge_agent.detectors.prewhitening import model as prewhitened
from edge_agent.monitor import gross, health, limit_watch
from edge_agent.parsing.waveforms import faults, features
from edge_agent.transforms.waveform import BANDS

_FROM_AUTO = """
    TICK EPOCH SPAN_COUNT BASELINE_DOUBLINGS DRIFT_SPAN UNASSIGNED BURST_LENGTH ABOVE_BURST
    ANCHOR_WEIGHT NEARLY_FAILED RELEARN_SIZE SAME_NOISE ONE_REGIME_FOR
    RANGE_SLOTS RANGE_SLOT_DAYS RANGE_SHORTEST_SLOT_DAYS RANGE_TRUSTED_AFTER_DAYS RANGE_WIDEST
    UNTIMED_DAY DUTY_WINDOWS DUTY_MEDIAN_VARIANCES DUTY_LONGER DUTY_SHORTER DUTY_OVER_USUAL
    DUTY_MEMORY DUTY_FEWEST_PHASES DUTY_DEBOUNCE
"""
_FROM_FAULTS = """
    LARGEST_SAMPLE CLIPPED_ONE_IN BY_CHANCE PILE_UP SAME_WITHIN HELD_ONE_IN SHORTEST_HOLD
"""


def shared_constants() -> dict[str, Any]:
    rules = auto.SPREAD_RULE, auto.GLITCH_RULE, auto.PEAK_RULE, auto.RELATION_RULE
    return {name: getattr(auto, name) for name in _FROM_AUTO.split()} | {
        "DAY_MS": f"{round(1000 * auto.DAY_S)}L",
        "WEEK_MS": f"{round(1000 * auto.WEEK_S)}L",
        "DUTY_WINDOW_COUNT": len(auto.DUTY_WINDOWS),
        "DUTY_PHASES": max(auto.DUTY_WINDOWS),
        "EWMA_RATES": -np.expm1(-auto.TICK / ewma.SPANS),
        "SHORT_SPANS": np.count_nonzero(min(rule[1] for rule in rules) > ewma.SPANS),
        "FULL": tracker.FULL[0, 0],
        "WARM_UP": despiking.WARM_UP,
        "IN_STEP": despiking.IN_STEP,
        "CLEAR_STEP": explain.CLEAR_STEP,
        "STILL_OFF": recovery.STILL_OFF,
        "FARTHEST": scaling.FARTHEST,
        "FARTHEST_LOAD": FARTHEST_LOAD,
        "GATE": whitening.GATE,
        "RECENT_READINGS": prewhitened.RECENT,
        "GROSS_IN_A_ROW": gross.IN_A_ROW,
        "LARGEST_READING": LARGEST_READING,
        "STUCK_SHORTEST": health.SHORTEST_LIMIT,
        "STUCK_OVER_LONGEST": health.LIMIT_OVER_LONGEST,
        "LIMIT_RECENT": limit_watch.RECENT,
        "LIMIT_DEADBAND": limit_watch.DEADBAND,
        "LIMIT_CLEARLY_INSIDE": limit_watch.CLEARLY_INSIDE,
        "BANDS": BANDS,
        "SEGMENT": features.SEGMENT,
        "BAND_FLOOR": features.BAND_FLOOR,
        "VELOCITY_FROM_HZ": features.VELOCITY_BAND_HZ[0],
        "VELOCITY_TO_HZ": features.VELOCITY_BAND_HZ[1],
        **{name: getattr(faults, name) for name in _FROM_FAULTS.split()},
    }


def constants_header() -> str:
    lines = [
        "/* Written from the Python agent's constants, whose definitions give the reasons. */",
        "#ifndef ECA_CONSTANTS_H",
        "#define ECA_CONSTANTS_H",
        *(f"#define ECA_{name} {literal(value)}" for name, value in shared_constants().items()),
        "#endif",
    ]
    return "\n".join(lines) + "\n"
