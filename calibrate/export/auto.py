"""The C data for `auto`, in the order of the structs in library/src/eca_auto.h."""

import math
from bisect import bisect_left
from datetime import datetime, tzinfo
from typing import Any

import numpy as np

from calibrate.export.source import Program, literal
from edge_agent.arrays import Array
from edge_agent.clock import zone
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.ewma import JUMP, SPANS
from edge_agent.detectors.auto.contrasts.layout import GLITCHES, LEVEL, PEAKEDNESS, RELATION, SPREAD
from edge_agent.detectors.auto.contrasts.parameters import Parameters
from edge_agent.detectors.auto.duty import Switch
from edge_agent.formats.bundle import Bundle

_GROUP_ORDER = (LEVEL, PEAKEDNESS, SPREAD, GLITCHES, RELATION)
_ZONE_RULES_FROM_S, _ZONE_RULES_UNTIL_S = 0, 2**32 - 1
_SHARED = """
    TICK EPOCH SPAN_COUNT BASELINE_DOUBLINGS DRIFT_SPAN UNASSIGNED BURST_LENGTH ABOVE_BURST
    ANCHOR_WEIGHT NEARLY_FAILED CLEAR_STEP WIDEN_BY WIDEN_DRIFT RELEARN_SIZE SAME_NOISE
    RANGE_SLOTS RANGE_SLOT_DAYS RANGE_SHORTEST_SLOT_DAYS RANGE_TRUSTED_AFTER_DAYS RANGE_WIDEST
    UNTIMED_DAY DUTY_WINDOWS DUTY_MEDIAN_VARIANCES DUTY_LONGER DUTY_SHORTER DUTY_OVER_USUAL
    DUTY_MEMORY DUTY_FEWEST_PHASES DUTY_DEBOUNCE
"""


def constants_header() -> str:
    """The runtime takes its constants from Python's, so that the two cannot come apart."""
    values = {name: getattr(c, name) for name in _SHARED.split()}
    values["EWMA_RATES"] = -np.expm1(-c.TICK / SPANS)
    rules = c.SPREAD_RULE, c.GLITCH_RULE, c.PEAK_RULE, c.RELATION_RULE
    values["SHORT_SPANS"] = np.count_nonzero(min(rule[1] for rule in rules) > SPANS)
    lines = [
        "/* Written from edge_agent/detectors/auto/constants.py, which gives the reasons. */",
        "#ifndef ECA_CONSTANTS_H",
        "#define ECA_CONSTANTS_H",
        *(f"#define ECA_{name} {literal(value)}" for name, value in values.items()),
        "#endif",
    ]
    return "\n".join(lines) + "\n"


def add_auto(program: Program, bundle: Bundle, values: str) -> None:
    model: Parameters = bundle.model
    layout, cells = model.features.layout, model.baseline.centres.size
    view = program.view(
        "eca_auto",
        "detector",
        program.struct("eca_auto_model", "auto_model", _fields(program, model, bundle.timezone)),
        program.member("eca_auto_stream", "stream"),
        program.member("eca_channel", "channels", layout.channels),
        program.member("eca_switch", "switches", len(model.switches)),
        program.member("float", "centres", cells),
        program.member("float", "counts", cells),
        program.member("float", "tick", layout.width),
        program.member("float", "averages", len(SPANS) * layout.width),
        program.member("float", "statistics", len(SPANS) * layout.columns),
        program.member("float", "anchors", layout.columns),
    )
    program.starts.append(f"eca_auto_start({view});")
    program.updates.append(f"eca_auto_update({view}, {values}, time, report);")


def needs_calendar(model: Parameters) -> bool:
    return bool(model.baseline.daily.any() or model.baseline.weekly.any())


def _fields(program: Program, model: Parameters, timezone: str) -> dict[str, Any]:
    baseline, features = model.baseline, model.features
    layout, constants = features.layout, features.constants
    thresholds = model.thresholds_for(model.moments)
    channels = [_channel(program, model, at, thresholds[at, JUMP]) for at in range(layout.channels)]
    order = np.concatenate([np.flatnonzero(layout.groups == group) for group in _GROUP_ORDER])
    # The C keeps the exponential of each logarithm, and of twice Fisher's z.
    scale = np.where(layout.groups == RELATION, 2, 1)
    tested = np.vstack([thresholds[:, :JUMP].T, model.drift.threshold]) * scale
    is_linear = np.isin(layout.groups, (LEVEL, PEAKEDNESS))
    anchors = np.where(
        is_linear, model.drift.anchor, np.exp(np.clip(model.drift.anchor * scale, -30, 30))
    )
    rules = _zone_rules(zone(timezone)) if needs_calendar(model) else []
    half_lives = c.EPOCH * c.TICK * model.allocation.false_alarms / c.WIDEN_HALF_LIFE
    return {
        "channel_count": layout.channels,
        "pair_count": len(layout.pairs),
        "regime_count": baseline.centres.shape[1],
        "switch_count": len(model.switches),
        "zone_rule_count": len(rules),
        "daily_slots": baseline.daily.shape[1],
        "weekly_slots": baseline.weekly.shape[1],
        "transit": baseline.transit,
        "period_s": model.period_s,
        "spike": constants.spike,
        "glitch": constants.glitch,
        "clip": constants.clip,
        "peak_weight": constants.peak_weight,
        "spread_floor": constants.spread_floor,
        "glitch_floor": constants.glitch_floor,
        "correlation_floor": constants.correlation_floor,
        "range_days": model.range.days,
        "range_needed_days": model.range.needed_days,
        "range_margin": model.range.margin,
        "narrowing": min(math.log(2) * half_lives, 0.1),
        "channels": program.array("eca_channel_model", "channels", channels),
        "pairs": program.array("unsigned char", "pairs", layout.pairs.ravel()),
        "centres": program.array("float", "centres", baseline.centres.ravel()),
        "units": program.array("float", "units", baseline.noise.ravel()),
        "coverage": program.array("float", "coverage", features.coverage),
        "thresholds": program.array("float", "thresholds", tested[:, order].ravel() ** 2),
        "anchors": program.array("float", "anchors", anchors[order]),
        "switches": program.array("eca_switch_model", "switches", map(_switch, model.switches)),
        "zone_rules": program.array("eca_zone_rule", "zone_rules", rules),
    }


def _channel(program: Program, model: Parameters, at: int, jump_threshold: float) -> list[Any]:
    baseline, predictor, load = model.baseline, model.features.predictor, model.load
    rows = load.followers == at
    parts = (
        one[rows].reshape(-1, *one.shape[2:])
        for one in (load.drivers, load.middles, load.gains, load.weights)
    )
    terms = list(zip(*parts, strict=True))[: len(load.drivers_of(at))]

    def profile(name: str, profiles: Array) -> str:
        return program.array("float", f"{name}_{at}", profiles[at] if profiles[at].any() else ())

    return [
        baseline.regime_channels[at],
        baseline.switching[at],
        predictor.wanders[at],
        predictor.bursty[at],
        baseline.noise[at].max(),
        predictor.ar_coefficient[at],
        predictor.deviation[at],
        predictor.noise_gain[at],
        model.longest_pause[at],
        jump_threshold,
        model.range.ends[:, at],
        model.range.least_margin[at],
        len(terms),
        program.array("eca_load_term", f"load_{at}", terms),
        profile("daily", baseline.daily),
        profile("weekly", baseline.weekly),
    ]


def _switch(switch: Switch) -> list[Any]:
    normal = switch.normal
    sides = [
        (*normal.moments[side], normal.shortest[side], normal.longest[side]) for side in (0, 1)
    ]
    return [switch.channel, switch.threshold, switch.longest_gap_s, switch.quantile, sides]


def _zone_rules(wall: tzinfo) -> list[tuple[str, int]]:
    """Each second at which the zone's offset changes, until an unsigned long runs out in 2106."""

    def offset_s(time_s: int) -> int:
        offset = datetime.fromtimestamp(time_s, wall).utcoffset()
        return int(offset.total_seconds()) if offset else 0

    week_s = int(c.WEEK_S)
    rules = [(_ZONE_RULES_FROM_S, offset_s(_ZONE_RULES_FROM_S))]
    for end in range(_ZONE_RULES_FROM_S + week_s, _ZONE_RULES_UNTIL_S, week_s):
        if (offset := offset_s(end)) != rules[-1][1]:
            week = range(end - week_s, end + 1)
            rules.append(
                (week[bisect_left(week, True, key=lambda at: offset_s(at) != rules[-1][1])], offset)
            )
    return [(f"{time_s}UL", offset) for time_s, offset in rules]
