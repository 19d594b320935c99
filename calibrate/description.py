"""What a bundle holds, for programs and for people."""

import math
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from calibrate import learned
from edge_agent.budget import format_duration
from edge_agent.formats.bundle import Bundle
from edge_agent.formats.migrations import BUNDLE
from edge_agent.parsing.text import counted


def describe(bundle: Bundle) -> dict[str, Any]:
    origin = bundle.origin
    return {
        "format": BUNDLE.name,
        "checksum": bundle.checksum,
        "bytes": len(bundle.to_bytes()),
        "detector": bundle.detector,
        "channels": list(bundle.channels),
        "mean": bundle.normal.mean.tolist(),
        "deviation": bundle.normal.deviation.tolist(),
        "false_alarms_per_reading": bundle.false_alarms,
        "period_s": bundle.period_s,
        "silent_after_s": bundle.silent_after_s,
        "pauses_s": list(bundle.pauses_s),
        "limits": list(map(str, bundle.limits)),
        "context": list(bundle.context),
        "min_change": learned.own_min_change(bundle),
        "time_column": bundle.time_column,
        "timezone": bundle.timezone,
        "missing": list(bundle.missing),
        "rows": origin.rows,
        "first_row": origin.first_row,
        "seed": origin.seed,
        "tool_version": origin.tool_version,
        "model": bundle.model.describe(),
    }


def describe_in_full(bundle: Bundle) -> dict[str, Any]:
    """With every array: those that the methods speak of, and under `stored` the model as it is."""
    facts = describe(bundle)
    facts["model"] |= _as_json(bundle.model.in_full())
    return facts | {"stored": _as_json(bundle.model)}


def _as_json(value: Any) -> Any:
    """JSON has no NaN, so that becomes null."""
    if is_dataclass(value):
        value = {one.metadata["key"]: getattr(value, one.name) for one in fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_as_json, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def budget_of(bundle: Bundle) -> str:
    if not bundle.false_alarms:
        return "as the detector's own settings give"
    readings = f"{1 / bundle.false_alarms:,.0f} readings"
    if bundle.period_s is None:
        return f"1 in {readings}"
    return f"1 in {format_duration(bundle.period_s / bundle.false_alarms)} ({readings})"


def facts_of(bundle: Bundle) -> list[list[str]]:
    origin, time = bundle.origin, "none"
    if bundle.period_s:
        parts = bundle.time_column, f"every {format_duration(bundle.period_s)}", bundle.timezone
        time = ", ".join(filter(None, parts))
    facts = [
        ["detector", bundle.detector],
        ["false alarms", budget_of(bundle)],
        ["fitted on", f"{origin.rows:,} readings from row {origin.first_row}, seed {origin.seed}"],
        ["time", time],
        ["checksum", bundle.checksum[:16]],
    ]
    facts += _methods(bundle)
    if bundle.missing:
        facts.append(["missing", plain(list(bundle.missing))])
    if pauses_s := bundle.pauses_s:
        longest = format_duration(max(pauses_s))
        facts.append(["link", f"{counted(len(pauses_s), 'recorded pause')}, of up to {longest}"])
    if pauses := bundle.schedule.pauses:
        facts.append(["schedule", f"from {counted(len(pauses), 'long pause')} in its last weeks"])
    if bundle.context:
        facts.append(["context", ", ".join(bundle.context)])
    sizes = learned.own_min_change(bundle).items()
    facts += [["min change", f"{name}={size:.12g}"] for name, size in sizes]
    return facts + [["limit", str(limit)] for limit in bundle.limits]


def _methods(bundle: Bundle) -> list[list[str]]:
    """Those that a fit chooses by itself."""
    facts = bundle.model.describe()
    if facts.get("prewhitened"):
        window = f", with a window of {facts['window']}" if "window" in facts else ""
        return [["prewhitening", f"on, as the readings are autocorrelated{window}"]]
    if "prewhiten" in facts:
        return [["prewhitening", "off"]]
    surfaces = zip(bundle.channels, bundle.model.in_full()["kernel_ridge"], strict=True)
    return _work_cycle(bundle, facts.get("work_cycle")) + [
        ["kernel ridge", f"{name}: {len(one['kernel_centres'])} Gaussian centres and H_λ⁻¹"]
        for name, one in surfaces
        if one and len(one["kernel_centres"])
    ]


def _work_cycle(bundle: Bundle, cycle: dict[str, Any] | None) -> list[list[str]]:
    if cycle is None:
        return []
    name, slope, level = bundle.channels[cycle["trigger"]], cycle["slope"], cycle["level"]
    text = f"{format_duration(cycle['length_s'])}, from {name} {slope} through {level:.4g}"
    overdue = f"; overdue after {format_duration(cycle['overdue_s'])}" if cycle["overdue_s"] else ""
    return [["work cycle", text + overdue]]


def channel_table(bundle: Bundle) -> list[list[str]]:
    if channels := learned.channels_of(bundle):
        return learned.table_of(channels)
    rows = zip(bundle.channels, bundle.normal.mean, bundle.normal.deviation, strict=True)
    table = [["channel", "mean", "deviation"]]
    table += [[name, f"{mean:.6g}", f"{deviation:.3g}"] for name, mean, deviation in rows]
    if (facts := bundle.model.describe()).get("prewhitened"):
        filters = map(_filter, facts["daily_cycle"], facts["ar_coefficient"])
        table = [[*row, one] for row, one in zip(table, ["prewhitening", *filters], strict=True)]
    return table


def _filter(has_cycle: bool, coefficient: float) -> str:
    memory = "differences" if coefficient == 1 else f"AR(1) {coefficient:.2f}"
    return f"daily cycle, {memory}" if has_cycle else memory


def fitted_values(bundle: Bundle) -> list[list[str]]:
    """What the model holds that `channel_table` does not put in words."""
    channels = learned.channels_of(bundle)
    reported = {*channels[0].facts, "work_cycle"} if channels else set()
    facts = bundle.model.describe()
    return [[key, plain(value)] for key, value in facts.items() if key not in reported]


def plain(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(map(plain, value))
    return f"{value:.6g}" if isinstance(value, float) else str(value)
