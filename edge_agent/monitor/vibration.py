"""Words the changes of a waveform's features as a fitter would: one sentence for each axis."""

from collections.abc import Sequence

from edge_agent.budget import format_duration
from edge_agent.detectors.explain import Moved
from edge_agent.transforms.waveform import Feature, feature_of

_CLEAR_DB = 3
_Move = tuple[Feature, Moved]


def subject(channel: str) -> str | None:
    """The same for every feature of an axis, and None for any other channel."""
    feature = feature_of(channel)
    return f"vibration on {feature.axis}" if feature else None


def plain_name(channel: str) -> str:
    if not (feature := feature_of(channel)) or feature.kind == "rms":
        return subject(channel) or channel
    if feature.kind == "band":
        return f"{subject(channel)} at {_band(feature)}"
    quantity = "impulsiveness" if feature.kind == "kurtosis" else "velocity"
    return f"the {quantity} of {subject(channel)}"


def by_axis(moved: Sequence[Moved], names: Sequence[str]) -> list[Moved | str]:
    """A sentence stands where an axis first comes, for all its levels. The rest stay as they are.

    An axis whose level has moved has its lesser changes, such as of spread, left out. Any other
    keeps its first change, as all its bands tell of the same stop.
    """
    features = [feature_of(names[one.channel]) for one in moved]
    axes: dict[str, list[_Move]] = {}
    for feature, one in zip(features, moved, strict=True):
        if feature and one.kind in ("level", "load") and one.step:
            axes.setdefault(feature.axis, []).append((feature, one))
    parts: list[Moved | str] = []
    reported = set()
    for feature, one in zip(features, moved, strict=True):
        if not feature:
            parts.append(one)
        elif feature.axis not in reported:
            reported.add(feature.axis)
            parts.append(_sentence(axes[feature.axis], names) if feature.axis in axes else one)
    return parts


def _sentence(moves: list[_Move], names: Sequence[str]) -> str:
    levels = [one for one in moves if one[0].kind in ("rms", "band")]
    clauses = [
        _of_levels(verb, some)
        for verb, sign in (("rose", 1), ("fell", -1))
        if (some := [one for one in levels if sign * one[1].step > 0])
    ]
    others = {feature.kind: one for feature, one in moves}
    if one := others.get("velocity"):
        verb = "rose" if one.step > 0 else "fell"
        clauses.append(f"{verb} from {one.before:.3g} to {one.after:.3g} mm/s")
    if one := others.get("kurtosis"):
        clauses.append(f"became {'more' if one.step > 0 else 'less'} impulsive")
    if all(waits := [one.longest_s or 0 for _, one in moves]):
        clauses.append(f"is normally back within {format_duration(max(waits))}")
    drivers = (names[at] for _, one in moves for at in one.predictors)
    load = next((f"at this {name}, " for name in drivers if not feature_of(name)), "")
    *first, last = clauses
    news = ", ".join([*first, f"and {last}"]) if first else last
    return f"{load}{subject(names[moves[0][1].channel])} {news}"


def _of_levels(verb: str, moves: list[_Move]) -> str:
    """These all went the same way."""
    whole = next((one for feature, one in moves if feature.kind == "rms"), None)
    bands = [one for one in moves if one[0].kind == "band"]
    if not bands:
        return f"{verb} by {_decibels(moves[0][1])}"
    band, largest = max(bands, key=lambda one: abs(one[1].step))
    if whole and abs(largest.step) < abs(whole.step) / 2:  # It was another band that moved most.
        return f"{verb} by {_decibels(whole)}"
    # Or an early fault, which a band shows long before the whole, would sound like nothing.
    if whole and abs(whole.step) >= min(_CLEAR_DB, abs(largest.step) / 2):
        return f"{verb} by {_decibels(whole)}, most at {_band(band)}"
    if len(bands) > 1:
        return f"{verb} by up to {_decibels(largest)}, most at {_band(band)}"
    return f"{verb} by {_decibels(largest)} at {_band(band)}"


def _decibels(moved: Moved) -> str:
    size = abs(moved.step)
    return f"{size:.0f} dB" if size >= _CLEAR_DB else f"{max(round(size, 1), 0.1):g} dB"


def _band(feature: Feature) -> str:
    if feature.high_hz < 1000:
        return f"{feature.low_hz} to {feature.high_hz} Hz"
    return f"{round(feature.low_hz / 1000, 2):g} to {round(feature.high_hz / 1000, 2):g} kHz"
