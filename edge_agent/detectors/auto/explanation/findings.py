"""Explains an alarm of any family."""

import numpy as np

from edge_agent.arrays import Array, median_of
from edge_agent.detectors.auto.explanation.blame import in_terms_of_load
from edge_agent.detectors.auto.explanation.contrasts import (
    Context,
    explain_contrasts,
    explain_drift,
)
from edge_agent.detectors.auto.families.contrasts import Failure
from edge_agent.detectors.auto.families.duty import Lapse
from edge_agent.detectors.auto.families.ewma import SLOTS
from edge_agent.detectors.auto.families.ranges import SIDES, Breach
from edge_agent.detectors.auto.parameters import Parameters
from edge_agent.detectors.auto.robust import present
from edge_agent.detectors.explain import Finding, Kind, Moved


def explain(
    model: Parameters,
    cause: Failure | Breach | Lapse,
    context: Context,
    values: Array,
    times: Array,
) -> Finding:
    """`values` are the (channels, readings) that end at the alarm."""
    if isinstance(cause, Lapse):
        kind: Kind = "run" if cause.is_run else "pause"
        moved = Moved(
            cause.channel, kind, cause.normal_s, cause.duration_s, is_edge=cause.is_overdue
        )
        return Finding(cause.readings_back, (moved,))
    if isinstance(cause, Breach):
        return _explain_breach(model, cause, context, values, times)
    if cause.ratios.max() > 1:
        finding = explain_contrasts(model, cause.ratios, context, values, times)
    else:
        finding = explain_drift(model, cause, context, values, times)
    return in_terms_of_load(model, finding, context.recalibrated, values, times)


def _explain_breach(
    model: Parameters, breach: Breach, context: Context, values: Array, times: Array
) -> Finding:
    side, channel = np.argwhere(breach.crossed)[0].tolist()
    edge, signed = breach.ends[side, channel], SIDES[side] * values[channel]
    # A clear step that accounts for the way out says more than the range does.
    ratios = np.zeros((model.features.layout.columns, len(SLOTS)))
    ratios[: len(values), 0] = 2 * breach.crossed.any(axis=0)
    step = explain_contrasts(model, ratios, context, values, times)
    beyond = median_of(present(signed)[-3:]) - edge
    own = (one for one in step.moved if (one.channel, one.kind) == (channel, "level"))
    if step.clear and any(SIDES[side, 0] * one.step > beyond / 2 for one in own):
        return in_terms_of_load(model, step, context.recalibrated, values, times)
    moved = []
    for end, at in np.argwhere(breach.crossed).tolist():
        before, after = (
            float(SIDES[end, 0] * breach.ends[end, at]),
            median_of(present(values[at])[-3:]),
        )
        moved.append(Moved(at, "level", before, after, is_edge=True))
    inside = np.flatnonzero(signed <= edge)
    outside = len(signed) - 1 - (int(inside[-1]) if len(inside) else -1)
    return Finding(max(outside - 1, 0), tuple(moved), echo=bool(context.settling[channel]))
