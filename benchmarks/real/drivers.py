"""How often a fault of a channel with several drivers is told."""

import numpy as np

from tests.support.plants import ONSET, PLANTS, is_named_in_time, run


def drivers_table(seeds):
    yield "fault", "caught within six hours, by the right channel", "false alerts a week"
    for name, make in PLANTS.items():
        plants = [make(np.random.default_rng([7, seed])) for seed in range(seeds)]
        told = [run(plant)[1] for plant in plants]
        early = sum(one["index"] < ONSET for events in told for one in events)
        yield name, f"{sum(map(is_named_in_time, plants, told))} of {seeds}", f"{early / seeds:.2f}"
