"""The phases of a Monitor's model, and every transition between them.

A stream is WATCHING until something calls for a new model. It then gathers readings in one of the
other phases, which differ only in what the user is told, until the refit brings it back.

    WATCHING ── CHANGE ────────▶ RELEARNING ─┐
             ── KNOWN_CHANGE ──▶ CONFIRMING ─┤
             ── ECHO ──────────▶ ABSORBING  ─┼── REFIT or RESTORE ──▶ WATCHING
             ── RELEARN ───────▶ RETRAINING ─┘

A detector that carries on is consulted while it gathers, so a trigger can come in any phase.
"""

from enum import Enum, auto


class Phase(Enum):
    """The values are stored."""

    WATCHING = "watching"
    RELEARNING = "relearning"  # After a `change`. It ends with `relearned`.
    CONFIRMING = "confirming"  # A change is withheld, as it seems to lead to an accepted state.
    ABSORBING = "absorbing"  # After an echo. No event began it, so none ends it.
    RETRAINING = "retraining"  # On the operator's command. Nothing is tested meanwhile.


class Trigger(Enum):
    CHANGE = auto()
    KNOWN_CHANGE = auto()  # An alarm whose readings resemble an accepted state.
    ECHO = auto()  # An alarm that is more of a change that has been told.
    RELEARN = auto()
    RESTORE = auto()
    REFIT = auto()


_FROM_ANY = {Trigger.RELEARN: Phase.RETRAINING, Trigger.RESTORE: Phase.WATCHING}
_ALARMS = {Trigger.CHANGE: Phase.RELEARNING, Trigger.KNOWN_CHANGE: Phase.CONFIRMING}
_REFIT = {Trigger.REFIT: Phase.WATCHING}

# A trigger that a phase does not list cannot happen in it.
TRANSITIONS = {
    Phase.WATCHING: {**_FROM_ANY, **_ALARMS, Trigger.ECHO: Phase.ABSORBING},
    Phase.RELEARNING: {**_FROM_ANY, **_ALARMS, **_REFIT, Trigger.ECHO: Phase.RELEARNING},
    Phase.CONFIRMING: {**_FROM_ANY, **_ALARMS, **_REFIT, Trigger.ECHO: Phase.CONFIRMING},
    Phase.ABSORBING: {**_FROM_ANY, **_ALARMS, **_REFIT, Trigger.ECHO: Phase.ABSORBING},
    Phase.RETRAINING: {**_FROM_ANY, **_REFIT},
}
