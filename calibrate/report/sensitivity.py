"""The report's part on the smallest changes that the bundle sees, and on what it does not see."""

from collections.abc import Iterator, Sequence

from calibrate.learned import Channel, channels_of
from calibrate.switching import switching_level
from calibrate.trials import Shift, Trials
from edge_agent.budget import format_duration
from edge_agent.formats.bundle import Bundle
from edge_agent.pages.markup import Markup, table, tag


def sensitivity(bundle: Bundle, trials: Trials, shifts: Sequence[Shift | None]) -> list[Markup]:
    if not len(trials):
        return [tag("p", "Not measured: the detector alerts in every stretch with no shift added.")]
    rows = []
    for name, shift in zip(bundle.channels, shifts, strict=False):
        if shift is None:
            rows.append([name, "context" if name in bundle.context else "none was caught", ""])
            continue
        time = f" ({format_duration(shift.delay * bundle.period_s)})" if bundle.period_s else ""
        size = f"{shift.size:.3g}" if shift.size else "any"
        rows.append([name, size, f"{shift.delay}{time}"])
    method = (
        f"Steps up and down were added to each channel in {len(trials)} quiet stretches of "
        f"this recording. This is the smallest that was caught within {trials.wait} readings in "
        "80% of them, with its median delay. Larger steps are caught sooner."
    )
    if len(shifts) < len(bundle.channels):
        method += f" Only the first {len(shifts)} channels were measured."
    if channels := channels_of(bundle):
        method += (
            " The “smallest step” above is the threshold for one abrupt step, at any time. A shift"
            " that lasts can be smaller, and one measured in a few stretches can be larger."
        )
    head = ("channel", "smallest shift", "delay in readings")
    limits = [tag("li", one) for one in _limits(channels[: len(shifts)], trials)]
    return [tag("p", method), table(head, rows), tag("ul", *limits, id="unseen")]


def _limits(channels: Sequence[Channel], trials: Trials) -> Iterator[str]:
    for at, channel in enumerate(channels):
        if (level := switching_level(channel)) is not None and not channel.is_context:
            share = trials.smallest_loss(at, level)
            seen = f"a loss of {share:.0%} was caught" if share else "even a loss of 50% was missed"
            smaller = ", and a smaller one may be missed" * bool(share)
            yield f"While {channel.name} is on, {seen}{smaller}."
    if channels:
        yield "A spike of one or two readings is ignored, however large. A --limit tells it."
