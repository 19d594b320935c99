"""The C data for the whitening filter, in the order of library/src/eca_prewhitening.h."""

from calibrate.export.source import Program
from calibrate.export.wall_clock import zone_rules
from edge_agent.clock import zone
from edge_agent.detectors.prewhitening.filter import Filter

_CODE_BYTES = 3_600  # On a Cortex-M4, with the wall clock and its 64-bit division.


def add_filter(program: Program, whitening: Filter, timezone: str) -> tuple[str, str]:
    """Gives the C for the filter, and for the innovations that it fills."""
    profiles = [
        program.array("float", f"daily_{at}", profile if profile.any() else ())
        for at, profile in enumerate(whitening.daily)
    ]
    terms = whitening.coefficient, whitening.ends.T, whitening.margin, whitening.gate
    channels = zip(whitening.centre, *terms, profiles, strict=True)
    rules = zone_rules(zone(timezone)) if whitening.daily.size else []
    fields = {
        "channel_count": len(profiles),
        "daily_slots": whitening.daily.shape[1],
        "zone_rule_count": len(rules),
        "patience": whitening.patience,
        "longest_gap_s": float(whitening.longest_gap_s),
        "channels": program.array("eca_filter_channel_model", "filter_channels", channels),
        "zone_rules": program.array("eca_zone_rule", "zone_rules", rules),
    }
    view = program.view(
        "eca_filter",
        "filter",
        program.struct("eca_filter_model", "filter_model", fields),
        program.member("eca_filter_stream", "filter"),
        program.member("eca_filter_channel", "filter_channels", len(profiles)),
        innovations := program.member("float", "innovations", len(profiles)),
    )
    program.starts.append(f"eca_filter_start({view});")
    program.code_bytes += _CODE_BYTES
    return view, innovations
