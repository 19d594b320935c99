"""At which ages a stream refits."""

from __future__ import annotations

from edge_agent.clock import DAY_S
from edge_agent.formats.bundle import Bundle

LONGEST_STEP_S = DAY_S / 4  # An outage, or a clock that leaps, ages a stream no more than this.
FIRST_DAYS_S = 14 * DAY_S

_MILESTONES_DAYS = (1, 2, 3, 5, 7, 10, 14)
_THEN_EVERY_DAYS = 7


def held_back_s(age_s: float) -> float:
    """The newest readings are left out, as a fault may have begun in them and not yet shown."""
    return min(max(age_s - 1.1 * DAY_S, 0.0) / 14, 2 * DAY_S)


def next_due_s(age_s: float) -> float:
    """The first age after this one at which a refit gets a whole milestone's readings."""
    later = (age_s // DAY_S // _THEN_EVERY_DAYS + ahead for ahead in (0, 1, 2))
    days = (*_MILESTONES_DAYS, *(_THEN_EVERY_DAYS * count for count in later))
    ages = (day * DAY_S + held_back_s(1.08 * day * DAY_S) for day in days)
    return min(one for one in ages if one > age_s + min(age_s / 8, DAY_S))


def retry_after_s(age_s: float) -> float:
    return min(max(age_s / 8, DAY_S / 24), 3 * DAY_S)


def span_s(bundle: Bundle) -> float:
    """About how much time its recording covered, up to the most that a refit could better."""
    return min(bundle.origin.rows * (bundle.period_s or 0.0), _MILESTONES_DAYS[-1] * DAY_S)
