"""The C data for missing values, limits and stuck sensors."""

from collections.abc import Iterator

import numpy as np

from calibrate.export.constants import shared_constants
from calibrate.export.source import Program
from edge_agent.detectors.prewhitening.model import Prewhitened
from edge_agent.formats.bundle import Bundle

_COARSEST = 0.1  # A float's step, as a share of the noise.


def period_ms(bundle: Bundle) -> int:
    return min(round(1000 * (bundle.period_s or 0)), 2**31 - 1)


def add_input(program: Program, bundle: Bundle) -> str:
    """Gives the C for the values that a detector takes."""
    channels, runs = len(bundle.channels), bundle.run_lengths
    # The C multiplies it in a 32-bit long. A longer run, such as an endless one, is not tested.
    is_tested = runs.repeats < 2**31 // shared_constants()["STUCK_OVER_LONGEST"]
    is_tested &= [name not in bundle.context for name in bundle.channels]
    sensors = zip(np.where(is_tested, runs.repeats, "ECA_NEVER_STUCK"), runs.rest, strict=True)
    limits = [
        (
            bundle.channels.index(limit.channel),
            1.0 if limit.is_upper else -1.0,
            limit.operator.endswith("="),
            float(limit.value),
            round(1000 * limit.for_s),
        )
        for limit in bundle.limits
    ]
    fields = {
        "channel_count": channels,
        "sentinel_count": len(bundle.missing),
        "limit_count": len(limits),
        "period_ms": period_ms(bundle),
        "sensors": program.array("eca_sensor_model", "sensors", sensors),
        "sentinels": program.array("float", "sentinels", map(float, bundle.missing)),
        "limits": program.array("eca_limit_model", "limits", limits),
    }
    view = program.view(
        "eca_input",
        "input",
        program.struct("eca_input_model", "input_model", fields),
        program.member("eca_sensor", "sensors", channels),
        program.member("eca_limit", "limits", len(limits)),
        values := program.member("float", "values", channels),
    )
    program.starts.append(f"eca_input_start({view});")
    program.updates.append(f"eca_input_update({view}, values, time, report);")
    program.left_out.append("a channel that goes silent")
    if bundle.silent_after_s:
        program.left_out.append("a link that goes silent")
    return values


def beyond_single_precision(bundle: Bundle) -> Iterator[str]:
    normal = bundle.normal
    tested = bundle.model.innovations if isinstance(bundle.model, Prewhitened) else normal
    noises = bundle.model.describe().get("noise", tested.deviation)
    for at, name in enumerate(bundle.channels):
        step = abs(normal.mean[at]) * np.finfo(np.float32).eps
        if normal.deviation[at] and step > _COARSEST * noises[at]:
            yield (
                f"a float holds {name!r} only to about {step:.2g}, and its noise is "
                f"{noises[at]:.2g}, so expect false alarms. Subtract about "
                f"{normal.mean[at]:.6g} in the firmware and in the recording, and fit again."
            )
