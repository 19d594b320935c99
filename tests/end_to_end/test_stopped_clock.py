"""The agent and the laptop time a recording alike when its clock stands still."""

import numpy as np
import pytest

from edge_agent.clock import timestamp
from tests.support.crossings import COUNT, HELD, LASTING, VALUES
from tests.support.processes import complete, events_in, module
from tests.support.streams import START_S


@pytest.mark.parametrize("command", ["run", "replay", "backtest"])
def test_a_file_whose_clock_stops_still_crosses_its_limit(command, tmp_path):
    def written(name, stamps, values):
        rows = (f"{timestamp(at)},{value}\n" for at, value in zip(stamps, values, strict=True))
        (tmp_path / name).write_text("time,level\n" + "".join(rows))
        return tmp_path / name

    stamps, bundle = START_S + 60.0 * np.arange(COUNT), tmp_path / "b"
    normal = written("normal.csv", stamps, np.random.default_rng(0).uniform(0, 10, COUNT))
    fit = "fit", normal, "-o", bundle, "--limit", "level>5 for 20m"
    assert complete(module("calibrate", *fit)).returncode == 0
    stuck = written("stuck.csv", np.minimum(stamps, stamps[100]), VALUES)
    done = {
        "run": lambda: complete(
            module("edge_agent", "run", "--stdin", "--bundle", bundle), input=stuck.read_text()
        ),
        "replay": lambda: complete(module("edge_agent", "replay", bundle, stuck)),
        "backtest": lambda: complete(module("calibrate", "backtest", bundle, stuck, "--json")),
    }[command]()
    limits = [one for one in events_in(done.stdout) if one["severity"] == "critical"]
    assert [one["index"] for one in limits] == [LASTING[HELD]] and "stands still" in done.stderr
