"""What the agent had been through when it wrote each state.db, and the runs that follow."""

from dataclasses import dataclass

import numpy as np

from tests.support.released import signals
from tests.support.released.signals import Readings

_PUMP = signals.steady()
RECORDING = _PUMP[10_000:13_000]


@dataclass(frozen=True)
class Case:
    """The agent is restarted for each of `runs`. With no `detector`, it is given no bundle."""

    past: Readings
    runs: list[Readings]
    detector: str | None = None
    command: tuple[str, ...] = ()
    broker_is_away: bool = False


_FALLEN = _PUMP.plus(-10, since=800)
_FALLEN_TWICE = _FALLEN.plus(-15, since=1400)
_SLOW = Readings(_PUMP.values[:900].copy(), _PUMP.times[0] + 300.0 * np.arange(900))
_SLOW.values[660:760, 0] -= 10

CASES = {
    # A stream that began anew would still be gathering at the second fall.
    "self-fitted": Case(_FALLEN[:1100], [_FALLEN[1100:1250], _FALLEN_TWICE[1250:1430]]),
    "gathering": Case(_PUMP[:400], [_PUMP[400:450], _FALLEN[450:830]]),
    "given-bundle": Case(_FALLEN[:790], [_FALLEN[790:900], _FALLEN[900:1900]], "hotelling"),
    "unanswered": Case(_FALLEN[:830], [_FALLEN[830:840], _FALLEN[840:1100]], "auto"),
    "muted": Case(_PUMP[:700], [_FALLEN[700:1000]], "auto", command=("mute", "36500d")),
    "queued": Case(_FALLEN_TWICE[:1600], [_FALLEN_TWICE[1600:1700]], "auto", broker_is_away=True),
    # From version 2 on. It has refitted, and keeps readings and an incident that is still open.
    "kept": Case(_SLOW[:700], [_SLOW[700:720], _SLOW[720:900]]),
}
SINCE_VERSION_2 = {"kept": CASES["kept"]}
