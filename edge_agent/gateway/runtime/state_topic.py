"""How the retained state shows the open incidents, within a size that any subscriber takes."""

from __future__ import annotations

from typing import Any

from edge_agent.gateway.limits import MAX_SHOWN_CHANNELS, MAX_SHOWN_INCIDENTS
from edge_agent.monitor.incident import RANK


def shown_incidents(incidents: list[dict[str, Any]]) -> dict[str, Any]:
    """The fields `incidents`, gravest and then oldest first, and `open_incidents`."""
    ranked = sorted(incidents, key=lambda one: (-RANK[one["severity"]], one["since_index"]))
    shown = [
        one | {"channels": one["channels"][:MAX_SHOWN_CHANNELS]}
        for one in ranked[:MAX_SHOWN_INCIDENTS]
    ]
    return {"incidents": shown, "open_incidents": len(incidents)}
