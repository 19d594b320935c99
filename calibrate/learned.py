"""What a detector learned of each channel, and where it is nearly blind, in plain words."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from edge_agent.budget import format_duration
from edge_agent.formats.bundle import Bundle
from edge_agent.transforms.waveform import feature_of

# A channel is nearly blind if a step must be this share of its range. It must also be so many
# times the noise, or a coarse sensor that tips between two values would count.
_BLIND_SHARE, _BLIND_NOISES = 0.5, 6.0
_BLIND_MIN_CHANGES = 3.0  # Nor is it blind to what the user has said does not matter.
_NEVER = 1e12  # Times the noise. The threshold of a test that is not made lies far beyond.
_MOST_NAMED = 4
_REMEDY = "Record for longer, add the channel that drives it, such as a speed, or give a --limit."


@dataclass(frozen=True)
class Channel:
    """`facts` holds this channel's entry of each list in the model's description."""

    name: str
    facts: Mapping[str, Any]
    follows: list[str]
    drives: list[str]
    is_constant: bool
    is_context: bool
    min_change: float  # The user's own, or 0.

    @property
    def noise(self) -> float:
        return 0.0 if self.is_constant else self.facts["noise"]

    @property
    def smallest_step(self) -> float | None:
        step = self.facts["smallest_step"]
        return step if step < _NEVER * self.facts["noise"] else None

    @property
    def is_nearly_blind(self) -> bool:
        """A driver is watched through its followers, and a machine by its cycle or its times."""
        is_timed = any(one["kind"] in ("machine", "flag") for one in self.facts["excursions"])
        is_switch = is_timed or self.facts["switches"] or self.facts["work_cycle_part"] == "wholly"
        return self.hides_steps and not (self.is_context or self.drives or is_switch)

    @property
    def hides_steps(self) -> bool:
        ends = self.facts["normal_range"]
        if self.is_constant or not ends:
            return False
        fair = max(_BLIND_SHARE * (ends[1] - ends[0]), _BLIND_NOISES * self.noise)
        fair = max(fair, _BLIND_MIN_CHANGES * self.min_change)
        return ends[1] > ends[0] and self.facts["smallest_step"] > fair


def own_min_change(bundle: Bundle) -> dict[str, float]:
    """Those that the user gave, as against the defaults."""
    return {name: bundle.min_change[bundle.channels.index(name)] for name in bundle.own_min_change}


def channels_of(bundle: Bundle) -> list[Channel]:
    """Empty for a paper's detector, which learns all channels as one."""
    facts, names = bundle.model.describe(), bundle.channels
    if "normal_range" not in facts:
        return []
    return [
        Channel(
            name,
            {key: value[at] for key, value in facts.items() if isinstance(value, list)},
            [names[driver] for driver in facts["follows"][at]],
            [
                names[other]
                for other, drivers in enumerate(facts["follows_mainly"])
                if at in drivers
            ],
            bool(bundle.normal.deviation[at] == 0),
            name in bundle.context,
            own_min_change(bundle).get(name, 0.0),
        )
        for at, name in enumerate(names)
    ]


def behaviour(channel: Channel) -> str:
    if channel.is_constant:
        return "constant"
    facts, words = channel.facts, []
    if facts["work_cycle_part"] == "wholly":
        return "follows the work cycle"
    if facts["switches"]:
        words.append(_switching(facts["switches"]))
    elif timed := [p for p in facts["excursions"] if p["kind"] != "band" and p["longest_s"]]:
        words.append(_excursions(timed))
    elif facts["has_regimes"]:
        words.append("has regimes")
    if channel.follows:
        words.append(f"follows {_listed(channel.follows)} ({facts['follows_by']})")
    words += ["partly follows the work cycle"] * (facts["work_cycle_part"] == "partly")
    words += [period for period in ("daily", "weekly") if facts[f"{period}_cycle"]]
    if facts["wanders"] and not facts["switches"]:
        words.append("wandering, bursty" if facts["bursty"] else "wandering")
    words = words or ["steady"]
    if channel.drives:
        words.append(f"drives {_listed(channel.drives)}")
    if channel.is_nearly_blind:
        words.append("nearly blind")
    return ", ".join(words)


def table_of(channels: list[Channel]) -> list[list[str]]:
    rows = [["channel", "normal range", "alarm outside", "noise", "smallest step", "learned"]]
    for one in channels:
        normal, alarm = (_interval(one.facts[key]) for key in ("normal_range", "alarm_outside"))
        alarm = "never" if one.is_context else alarm
        rows.append([one.name, normal, alarm, _rounded(one.noise), _step(one), behaviour(one)])
    return rows


def blind_spots(bundle: Bundle) -> Iterator[str]:
    """One for each channel, but one for all the features of an axis."""
    axes: dict[str, list[str]] = {}
    for channel in channels_of(bundle):
        if not channel.is_nearly_blind:
            continue
        if feature := feature_of(channel.name):
            axes.setdefault(feature.axis, []).append(channel.name)
            continue
        step, limits = channel.smallest_step, channel.facts["alarm_outside"]
        seen = f"the smallest step that shows is {_rounded(step)}" if step else "no step shows"
        watched = f"leaving {_interval(limits)}, and for " if limits else ""
        yield (
            f"the detector is nearly blind on {channel.name!r}: {seen}, and its normal range is "
            f"{_interval(channel.facts['normal_range'])}. It is still watched for {watched}going "
            f"missing. {_REMEDY}"
        )
    for axis, names in axes.items():
        yield (
            f"the detector is nearly blind on {_listed(names)}, so only a large change of "
            f"vibration on {axis} shows there. {_REMEDY}"
        )


def _switching(switch: Mapping[str, float | None]) -> str:
    phases = []
    for phase in ("run", "pause"):
        usual, overdue = switch[f"usual_{phase}_s"], switch[f"overdue_{phase}_s"]
        if usual is None:
            phases.append(f"too few {phase}s to time yet")
        elif overdue is None:
            phases.append(f"{phase}s of any length, as it does not start at all hours")
        else:
            phases.append(
                f"{phase}s {format_duration(usual)}, overdue after {format_duration(overdue)}"
            )
    return f"switches on and off ({'; '.join(phases)})"


def _excursions(phases: list[Mapping[str, Any]]) -> str:
    kind = phases[0]["kind"]
    away = {"machine": "runs", "flag": "changes", "peaks": "peaks"}[kind]
    names = {"rest": "pauses", "above": away, "below": "dips" if kind == "peaks" else away}
    times = (
        f"{names[one['phase']]} overdue after {format_duration(one['overdue_s'])}"
        for one in reversed(phases)
    )
    return f"{'has peaks' if kind == 'peaks' else 'switches on and off'} ({'; '.join(times)})"


def _step(channel: Channel) -> str:
    if channel.is_context:
        return "context"
    if channel.is_constant:
        return "any"
    if channel.drives and channel.hides_steps:
        return "by followers"
    if channel.smallest_step is None:
        return "none"
    return _rounded(channel.smallest_step) + " by itself" * bool(channel.drives)


def _listed(names: list[str]) -> str:
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _rounded(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}') + 0.0:.15g}"


def _interval(ends: list[float] | None) -> str:
    """With enough digits for a narrow range far from zero, such as that of air pressure."""
    if ends is None:
        return "not known yet"
    low, high = ends
    if low == high:
        return _rounded(low, 8)
    for digits in range(3, 16):
        if all(abs(float(_rounded(end, digits)) - end) <= (high - low) / 50 for end in ends):
            break
    return f"{_rounded(low, digits)} to {_rounded(high, digits)}"
