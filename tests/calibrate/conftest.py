from typing import NamedTuple

import numpy as np
import pytest

from calibrate.cli import main
from tests.support import pump


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs edge-calibrate in a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        return Outcome(main(list(map(str, arguments))), *capsys.readouterr())

    return run


@pytest.fixture
def write(tmp_path):
    """Writes readings as CSV, with ISO times unless `times` gives others or is None."""

    def write(values, name="pump.csv", channels=pump.CHANNELS, times="iso", period_s=1):
        if isinstance(times, str):
            times = np.datetime64(pump.START_S, "s") + period_s * np.arange(len(values))
        rows = [list(channels), *np.reshape(values, (len(values), -1)).tolist()]
        if times is not None:
            rows = [[time, *row] for time, row in zip(["time", *times], rows, strict=True)]
        text = "".join(",".join(map(str, row)) + "\n" for row in rows)
        (tmp_path / name).write_text(text.replace("nan", ""), encoding="utf-8")
        return tmp_path / name

    return write
