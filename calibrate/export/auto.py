"""The C data for `auto`, in the order of the structs in library/src/eca_auto.h."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calibrate.export.source import Program
from calibrate.export.surface import add_surface
from calibrate.export.wall_clock import needs_calendar, zone_rules
from edge_agent.arrays import Array
from edge_agent.clock import zone
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.ewma import JUMP, SPANS
from edge_agent.detectors.auto.contrasts.family import ContrastFamily
from edge_agent.detectors.auto.contrasts.layout import (
    GLITCHES,
    LEVEL,
    PEAKEDNESS,
    RELATION,
    SPREAD,
    Layout,
)
from edge_agent.detectors.auto.duty_fit import DutyFamily
from edge_agent.detectors.auto.family import Family
from edge_agent.detectors.auto.model import FAMILIES
from edge_agent.detectors.auto.ranges import RangeFamily
from edge_agent.formats.bundle import Bundle

_GROUP_ORDER = (LEVEL, PEAKEDNESS, SPREAD, GLITCHES, RELATION)


@dataclass
class _Parts:
    """What the families add: fields of `eca_auto_model`, and arrays of the state by name."""

    contrasts: dict[str, Any] = field(default_factory=dict)
    range: dict[str, Any] = field(default_factory=dict)
    switches: list[list[Any]] = field(default_factory=list)
    arrays: dict[str, tuple[str, int]] = field(default_factory=dict)


def add_auto(program: Program, bundle: Bundle, values: str) -> None:
    parts = _Parts()
    for family in bundle.model.families:
        # By exact type, as a subclass may test something else.
        if add := _EXPORTERS.get(type(family)):
            add(program, bundle, family, parts)
        elif (left_out := f"the family of tests {_name_of(family)!r}") not in program.left_out:
            program.left_out.append(left_out)
    fields = {
        **parts.contrasts,
        **parts.range,
        "switch_count": len(parts.switches),
        "switches": program.array("eca_switch_model", "switches", parts.switches),
    }
    view = program.view(
        "eca_auto",
        "detector",
        program.struct("eca_auto_model", "auto_model", fields),
        program.member("eca_auto_stream", "stream"),
        program.member("eca_switch", "switches", len(parts.switches)),
        *(program.member(kind, name, count) for name, (kind, count) in parts.arrays.items()),
    )
    program.starts.append(f"eca_auto_start({view});")
    program.updates.append(f"eca_auto_update({view}, {values}, time, report);")


def column_order(layout: Layout) -> Array:
    """For each column of the C, that of Python."""
    return np.concatenate([np.flatnonzero(layout.groups == group) for group in _GROUP_ORDER])


def _name_of(family: Family) -> str:
    names = {kind: name for name, kind in FAMILIES.items()}
    return names.get(type(family), type(family).__name__)


def _add_range(program: Program, bundle: Bundle, family: RangeFamily, parts: _Parts) -> None:
    channels = zip(family.ends.T, family.least_margin, strict=True)
    parts.range = {
        "range_days": family.days,
        "range_needed_days": family.needed_days,
        "range_margin": family.margin,
        "ranges": program.array("eca_range_model", "ranges", channels),
    }


def _add_duty(program: Program, bundle: Bundle, family: DutyFamily, parts: _Parts) -> None:
    normal = family.normal
    sides = [
        (*normal.moments[side], normal.shortest[side], normal.longest[side]) for side in (0, 1)
    ]
    parts.switches.append(
        [family.channel, family.threshold, family.longest_gap_s, family.quantile, sides]
    )


def _add_contrasts(program: Program, bundle: Bundle, family: ContrastFamily, parts: _Parts) -> None:
    baseline, features = family.baseline, family.features
    layout, constants = features.layout, features.constants
    thresholds, order = (
        _off_as_infinity(family.thresholds_for(family.moments)),
        column_order(layout),
    )
    channels = [
        _channel(program, family, at, thresholds[at, JUMP], effect)
        for at, effect in enumerate(bundle.minimum_effect)
    ]
    # The C keeps the exponential of each logarithm, and of twice Fisher's z.
    scale = np.where(layout.groups == RELATION, 2, 1)
    tested = np.vstack([thresholds[:, :JUMP].T, _off_as_infinity(family.drift.threshold)]) * scale
    is_linear = np.isin(layout.groups, (LEVEL, PEAKEDNESS))
    anchors = np.where(
        is_linear, family.drift.anchor, np.exp(np.clip(family.drift.anchor * scale, -30, 30))
    )
    rules = zone_rules(zone(bundle.timezone)) if needs_calendar(bundle) else []
    parts.contrasts = {
        "channel_count": layout.channels,
        "pair_count": len(layout.pairs),
        "regime_count": baseline.centres.shape[1],
        "zone_rule_count": len(rules),
        "daily_slots": baseline.daily.shape[1],
        "weekly_slots": baseline.weekly.shape[1],
        "transit": baseline.transit,
        "period_s": family.period_s,
        "spike": constants.spike,
        "glitch": constants.glitch,
        "clip": constants.clip,
        "peak_weight": constants.peak_weight,
        "spread_floor": constants.spread_floor,
        "glitch_floor": constants.glitch_floor,
        "correlation_floor": constants.correlation_floor,
        "channels": program.array("eca_channel_model", "channels", channels),
        "pairs": program.array("unsigned char", "pairs", layout.pairs.ravel()),
        "centres": program.array("float", "centres", baseline.centres.ravel()),
        "units": program.array("float", "units", baseline.noise.ravel()),
        "coverage": program.array("float", "coverage", features.coverage),
        "thresholds": program.array("float", "thresholds", tested[:, order].ravel() ** 2),
        "anchors": program.array("float", "anchors", anchors[order]),
        "zone_rules": program.array("eca_zone_rule", "zone_rules", rules),
    }
    parts.arrays |= {
        "channels": ("eca_channel", layout.channels),
        "centres": ("float", baseline.centres.size),
        "counts": ("float", baseline.centres.size),
        "tick": ("float", layout.width),
        "averages": ("float", len(SPANS) * layout.width),
        "statistics": ("float", len(SPANS) * layout.columns),
        "anchors": ("float", layout.columns),
        "load_features": (
            "float",
            max((len(one.weights) for one in family.load.surfaces), default=0),
        ),
    }
    program.left_out.append(
        f"a channel's level, spread, shape and relations in the {c.RELEARN_SIZE} readings "
        "after its alarm"
    )


_EXPORTERS: dict[type[Family], Callable[[Program, Bundle, Any, _Parts], None]] = {
    RangeFamily: _add_range,
    DutyFamily: _add_duty,
    ContrastFamily: _add_contrasts,
}


def _off_as_infinity(thresholds: Array) -> Array:
    """The C squares them, and no float holds the square of `OFF`."""
    return np.where(thresholds < c.OFF / 2, thresholds, np.inf)


def _channel(
    program: Program, family: ContrastFamily, at: int, jump_threshold: float, min_change: float
) -> list[Any]:
    baseline, predictor, load = family.baseline, family.features.predictor, family.load
    rows = load.followers == at
    parts = (
        one[rows].reshape(-1, *one.shape[2:])
        for one in (load.drivers, load.middles, load.gains, load.weights)
    )
    surface = load.surface_of(at)
    drivers = max(len(load.drivers_of(at)), surface.centres.shape[1] if surface else 0)
    terms = list(zip(*parts, strict=True))[:drivers]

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
        family.longest_pause[at],
        jump_threshold,
        min_change,
        len(terms),
        program.array("eca_load_term", f"load_{at}", terms),
        add_surface(program, surface, f"surface_{at}") if surface else "0",
        profile("daily", baseline.daily),
        profile("weekly", baseline.weekly),
    ]
