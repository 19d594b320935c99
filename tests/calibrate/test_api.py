import re
from pathlib import Path

import pytest

import calibrate
import edge_agent
from tests.support import pump

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "api.md").read_text(encoding="utf-8")

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_the_example_in_the_docs_prints_what_they_say(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code, printed = re.search(r"```python\n(.*?)```.*?```text\n(.*?)```", PAGE, re.S).groups()
    exec(code, {})
    assert capsys.readouterr().out == printed


@pytest.mark.parametrize("package", [calibrate, edge_agent])
def test_the_docs_list_every_public_name(package):
    for name in package.__all__:
        assert getattr(package, name) and f"`{package.__name__}.{name}" in PAGE


def test_fit_gives_the_commands_bundle_and_its_warnings(run, write):
    path = write(pump.readings((600, 0)))
    limit = ["--limit", "pressure>9 for 75m"]
    run("fit", path, "-o", "b", "--rows", ":500", "--ignore", "flow", "--missing", -127, *limit)
    with pytest.warns(UserWarning, match="daily cycle"):
        bundle = calibrate.fit(path, rows=":500", ignore=["flow"], missing=[-127], limits=limit[1:])
    assert bundle.to_bytes() == Path("b").read_bytes()
