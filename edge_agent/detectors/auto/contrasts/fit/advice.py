"""Says what a recording was too short for."""

import numpy as np

from edge_agent.arrays import Array
from edge_agent.budget import format_duration
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.layout import LEVEL
from edge_agent.detectors.auto.contrasts.parameters import Parameters


def advise(model: Parameters, times: Array) -> list[str]:
    advice = []
    # Enough for Student's t at a span of 32 to be within a tenth of the normal quantile.
    needed = int(round(80 * (float(model.allocation.quantile[LEVEL, 3]) ** 2 + 1), -2))
    if len(times) < needed:
        duration = f" ({format_duration(needed * model.period_s)})" if model.period_s else ""
        advice.append(
            f"{len(times)} readings are too few to support this false-alarm budget with tight "
            "thresholds: they are set wide, and narrow as the agent sees quiet readings. "
            f"Record at least {needed} readings{duration}."
        )
    known = times[~np.isnan(times)]
    if not len(known):
        advice.append(
            "the recording has no times, so no daily or weekly cycle can be learned, "
            "and no run or pause times."
        )
    elif (span_s := float(np.ptp(known))) < 0.98 * c.FEWEST_CYCLES * c.WEEK_S:
        covers = f"the recording covers {format_duration(span_s)}, too short to show a"
        if span_s < 0.98 * c.WEEK_S and not model.baseline.daily.size:
            advice.append(
                f"{covers} daily cycle for sure. If the signal follows the day, record at "
                "least 7 days, or 14 if weekends differ."
            )
        else:
            advice.append(f"{covers} weekly cycle. If weekends differ, record at least 14 days.")
    return advice
