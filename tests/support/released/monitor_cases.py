"""What each stored bundle was fitted on, what its Monitor has seen, and what may come next."""

from dataclasses import dataclass, field

import numpy as np

from tests.support.released import signals
from tests.support.released.signals import Readings, white

# The public API does not list the detectors, so a new one is added here too.
DETECTORS = (
    *("auto", "ede", "hotelling", "ici", "ici-window", "kl", "spll"),
    *("lsdd-cdt", "lsdd-inc", "lsdd-inc2", "lsdd-ks"),
)


@dataclass(frozen=True)
class Case:
    """A step is Readings, or a Monitor's method as a tuple of its name and arguments.

    Each of `futures` goes on from the saved state, and each of `fresh` from the bundle alone.
    `slack` is by how many readings `auto` may tell a change sooner or later than it did.
    """

    recording: Readings
    past: list
    futures: dict
    fresh: dict = field(default_factory=dict)
    fit: dict = field(default_factory=dict)
    slack: int = 8


ACCEPT, RESTORE = ("accept",), ("restore",)


def _plain(detector):
    return Case(
        Readings(white(30, 2000, 0).values, signals.START_S + np.arange(2000)),
        past=[white(30, 500, 1), white(24, 2500, 2), ACCEPT],
        futures={"to and fro": [white(24, 500, 5), white(30, 2500, 6), white(45, 2500, 7)]},
        fresh={"a step": [white(30, 500, 3), white(24, 2500, 4)]},
        fit={"detector": detector},
    )


def _quiet_then_step(signal, recorded, step, at=300, **fit):
    """Normal readings, or a step in the first channel `at` readings after the save."""
    past, future = signal[recorded : recorded + 500], signal[recorded + 500 :]
    futures = {"normal": [future[:1000]], "a step": [future[: at + 30].plus(step, at)]}
    fresh = {name: [past, *steps] for name, steps in futures.items()}
    return Case(signal[:recorded], [past], futures, fresh, fit)


def _gaps():
    case = _quiet_then_step(signals.patchy(), 3000, 3, at=310, missing=[-127])
    case.futures["a long absence"] = [signals.patchy()[3500:3700].holding(np.nan, 10, 150, 1)]
    return case


def _correlated():
    signal, broken = signals.correlated(), signals.correlated(until=3700)
    futures = {"normal": [signal[3500:4500]], "a broken relation": [broken[3500:3750]]}
    return Case(signal[:3000], [signal[3000:3500]], futures)


def _spread_anchor():
    signal = signals.ever_calmer(since=3000)
    futures = {"more of the same": [signal[9000:12_500]]}
    return Case(signal[:3000], [signal[3000:9000]], futures, slack=800)


_PUMP = signals.steady()


def _story(detector, past, **futures):
    """The steady signal, in which a step (count, offset) is that many readings moved that far."""

    def steps(story, start):
        made = []
        for step in story:
            if isinstance(step, tuple) and isinstance(step[0], int):
                count, offset = step
                step, start = _PUMP[start : start + count].plus(offset), start + count
            made.append(step)
        return made, start

    past, end = steps(past, 3000)
    futures = {name.replace("_", " "): steps(story, end)[0] for name, story in futures.items()}
    return Case(_PUMP[:3000], past, futures, fit={"detector": detector})


def _stories(detector, told, settled):
    """A step of 10 is told within `told` readings, and is relearned within `settled`."""
    changing, changed = [(300, 0), (told, -10)], [(300, 0), (settled, -10)]
    stories = {
        "relearning": _story(
            detector,
            changing,
            it_stays=[(settled, -10)],
            it_falls_again_meanwhile=[(20, -10), (told, -70)],
            it_falls_again=[(settled + 300, -10), (told, -25)],
        ),
        "relearned": _story(
            detector,
            changed,
            it_stays=[(600, -10)],
            restored_and_repaired=[RESTORE, (600, 0)],
            restored_too_soon=[RESTORE, (200, 0), (told, -10)],
        ),
        "accepted": _story(
            detector,
            [*changed, ACCEPT, (settled + 500, -20), ACCEPT],
            through_all_three=[(500, -20), (settled + 500, 0), (settled + 500, -10)],
            elsewhere=[(500, -20), (told, -45)],
        ),
        "accepted-while-relearning": _story(
            detector,
            [*changing, ACCEPT],
            there_and_back=[(settled + 500, -10), (settled + 500, 0), (settled + 500, -10)],
        ),
        "withheld": _story(
            detector,
            [*changed, ACCEPT, (500, -10), (told, 0)],
            it_stays=[(settled, 0)],
            it_goes_further=[(settled, 40)],
        ),
    }
    return {f"{detector}-{name}": case for name, case in stories.items()}


def _open_troubles():
    past, future = _PUMP[3000:3300], _PUMP[3300:3600]
    stuck = {"it moves again": [future.holding(30.5, until=40)]}
    absent = {"it is back": [future.holding(np.nan, until=40, channel=1)]}
    ticks = [("tick", past.times[-1] + idle_s, idle_s) for idle_s in (100, 200)]
    later = Readings(future.values, future.times + 300)
    return {
        "auto-stuck": Case(_PUMP[:3000], [past.holding(30.5, 200)], stuck),
        "auto-silent-channel": Case(_PUMP[:3000], [past.holding(np.nan, 200, channel=1)], absent),
        "auto-silent": Case(_PUMP[:3000], [past, ticks[0]], {"it is back": [ticks[1], later]}),
    }


def _answers():
    """Answers and incidents, which were first stored in version 2."""
    dip, false_alarm = [(300, 0), (30, -6), (400, 0)], ("false_alarm",)
    rested, later = _PUMP[3000:3300].holding(30.5, 200, 250), _PUMP[3300:3900]
    last_s = rested.times[-1]
    paused = [_PUMP[3000:3300], ("tick", last_s + 4000, 4000), _PUMP[7400:7500], false_alarm]
    fridge, daily = signals.on_and_off(), signals.daily()
    dead = fridge[3500:4000].holding(2.0, 60).holding(1.0, 60, channel=1)
    return {
        "auto-open": _story(
            "auto",
            [(300, 0), (400, -10)],
            it_stays=[(600, -10)],
            it_is_mended_and_comes_back=[(900, 0), (30, -10)],
        ),
        "auto-false-alarm": _story(
            "auto",
            [*dip, false_alarm],
            the_same_dip=dip,
            a_deeper_dip=[(300, 0), (30, -20)],
        ),
        "auto-stuck-false-alarm": Case(
            _PUMP[:3000],
            [rested, false_alarm],
            {
                "as long": [later.holding(30.5, 100, 160)],
                "much longer": [later.holding(30.5, 100, 400)],
            },
        ),
        "auto-silent-false-alarm": Case(
            _PUMP[:3000],
            paused,
            {
                "as long": [("tick", last_s + 8200, 4000)],
                "much longer": [("tick", last_s + 24_200, 20_000)],
            },
        ),
        "auto-limit": Case(
            _PUMP[:3000],
            [_PUMP[3000:3300].plus(10, 200)],
            {"it stays": [later.plus(10)], "it ends": [later]},
            fit={"limits": ["c0>36 for 20s"]},
        ),
        "auto-overdue": Case(
            fridge[:3000], [fridge[3000:3500], dead], {"it runs again": [fridge[4000:5500]]}
        ),
        "auto-daily-open": Case(
            daily[:1152],
            [daily[1152:1800].plus(2, 400)],
            {"it stays": [daily[1800:2200].plus(2)], "it ends": [daily[1800:2200]]},
        ),
    }


PLAIN = {detector: _plain(detector) for detector in DETECTORS}
CASES = {
    **PLAIN,
    "auto-daily": _quiet_then_step(signals.daily(), 8 * 144, 1.5, timezone="Asia/Kolkata"),
    "auto-weekly": _quiet_then_step(signals.weekly(), 4 * 336, 1.5),
    "auto-regimes": _quiet_then_step(signals.on_and_off(), 3000, -5, at=310),
    "auto-wandering": _quiet_then_step(signals.wandering(), 3000, 3),
    "auto-gaps": _gaps(),
    "auto-correlated": _correlated(),
    "auto-spread-anchor": _spread_anchor(),
    **_stories("auto", told=30, settled=200),
    **_stories("hotelling", told=60, settled=1100),
    **_open_troubles(),
    **_answers(),
}
