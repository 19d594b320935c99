"""Says where a stream's new bundle sees less than the one before, for the log."""

from __future__ import annotations

import math

from edge_agent.monitor.watches import Watches

_NOTABLE_GROWTH = 1.1  # Two fits to like readings differ by about so much.
_NEVER = 1e12  # Times the noise. The threshold of a test that is not made lies far beyond.


def lost_sensitivity(old: Watches, new: Watches) -> list[str]:
    """A phrase for each channel whose smallest detectable step has grown."""
    before, after = _smallest_steps(old), _smallest_steps(new)
    losses = []
    for name in (one for one in after if one in before):
        if after[name] > _NOTABLE_GROWTH * before[name]:
            now = "a gross one" if math.isinf(after[name]) else f"{after[name]:.3g}"
            losses.append(
                f"the smallest step seen in {name!r} is {now}, and was {before[name]:.3g}"
            )
    return losses


def _smallest_steps(watches: Watches) -> dict[str, float]:
    """Empty for a paper's detector, which has no such figure."""
    facts = watches.changes.model.describe() if watches.changes else {}
    if "smallest_step" not in facts:
        return {}
    rows = zip(watches.events.channels, facts["smallest_step"], facts["noise"], strict=True)
    return {name: step if step < _NEVER * noise else math.inf for name, step, noise in rows}
