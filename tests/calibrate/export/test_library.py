"""What `export-c` writes, and that it builds and runs on each target."""

import json
import re
import subprocess
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

import calibrate
import edge_agent
from calibrate.export.constants import shared_constants
from calibrate.export.model import STACK_BYTES, generate
from calibrate.export.source import SIZES
from edge_agent.detectors.auto.model import FAMILIES
from edge_agent.detectors.auto.ranges import RangeFamily
from edge_agent.fitting import fit_bundle
from edge_agent.limits import parse_limits
from tests.support.exported import CORTEX_M4, HARNESS, STRICT, call, export, linked_bytes
from tests.support.processes import events_in
from tests.support.streams import START_S, fit

NAMES = ['say "hi" \\', "*/ %s %n ??/", "Température\n#error", "温度", "a", "b", "c", "d"]
TARGETS = {
    "host": ["cc", "-std=c99"],
    "C++": ["c++", "-x", "c++", "-std=c++11"],
    "Cortex-M0+": ["arm-none-eabi-gcc", "-std=c99", "-mcpu=cortex-m0plus", "-mthumb"],
    "Cortex-M4": ["arm-none-eabi-gcc", "-std=c99", *CORTEX_M4],
}
MATHS = {"expf", "logf", "sqrtf", "fminf", "fmaxf", "memcpy", "memmove", "memset"}


@pytest.fixture(scope="module")
def site():
    """Eight channels with a cycle, a machine, a curved load and a constant: data for every part."""
    rng, rows = np.random.default_rng(0), np.arange(3000)
    values = rng.normal(size=(3000, 8))
    values[:, 0] += 9 * np.sin(rows * 2 * np.pi / 144)
    values[:, 1] += 80 * (rows % 30 < 10)
    values[:, 2] += np.repeat(rng.uniform(0, 900, 100), 30)
    values[:, 3] += values[:, 2] ** 2 / 2700
    values[:, 4] = 7
    return values, START_S + 600.0 * rows


@pytest.fixture(scope="module")
def bundles(site):
    values, times = site
    fitted = (
        fit_bundle(values, NAMES, times, detector=one, timezone="Europe/Rome")
        for one in ("auto", "lsdd-inc", "ici")
    )
    named = {one.detector.replace("-", "_"): one for one in fitted}
    assert named["auto"].model.families[-1].load.form_of(3) == "kernel ridge"
    assert named["ici"].model.filter.daily.size
    for one in ("lsdd-inc", "ici"):
        plain = fit_bundle(values, NAMES, times, detector=one, settings={"prewhiten": "none"})
        named[f"plain_{one.replace('-', '_')}"] = plain
    limits = parse_limits(["a>9 for 1h"])
    return {name: replace(one, limits=limits, missing=(-127.0,)) for name, one in named.items()}


@pytest.fixture(scope="module")
def sources(bundles, tmp_path_factory):
    """One library that holds all the models."""
    folder = tmp_path_factory.mktemp("library")
    return [export(bundle, folder, name) for name, bundle in bundles.items()][-1]


def replay(folder, text):
    return subprocess.run([folder / "replay"], input=text.encode(), capture_output=True)


def lines_of(values, times):
    return "".join(
        ",".join(map(str, row)) + "\n" for row in np.column_stack([times, values]).tolist()
    )


@pytest.mark.parametrize("target", TARGETS)
def test_it_compiles_with_no_warning(sources, target, tmp_path):
    call(*TARGETS[target], "-O2", *STRICT, "-c", *sources, cwd=tmp_path)
    assert len(list(tmp_path.glob("*.o"))) == len(sources)


def test_it_has_no_heap_no_io_no_doubles_no_global_state_and_a_small_stack(sources, tmp_path):
    call(*TARGETS["Cortex-M4"], "-O2", "-fcallgraph-info=su", "-c", *sources, cwd=tmp_path)
    symbols = re.findall(r" (\w) (\S+)\n", call("arm-none-eabi-nm", *tmp_path.glob("*.o")))
    assert {kind.lower() for kind, _ in symbols} == set("tru")
    foreign = {name for kind, name in symbols if kind == "U" and not name.startswith("eca_")}
    assert foreign <= MATHS | {"__aeabi_l2f", "__aeabi_ldivmod"}
    texts = "".join(path.read_text() for path in sources[0].parent.iterdir())
    assert set(re.findall("#include <(.*)>", texts)) == {"math.h", "string.h"}

    graphs = "".join(path.read_text() for path in tmp_path.glob("*.ci"))
    frames = dict(re.findall(r'title: "(\S+)" label: "[^"]*\\n(\d+) bytes \(static', graphs))
    calls = re.findall(r'sourcename: "(\S+)" targetname: "(\S+)"', graphs)

    def depth(name):  # The C library's functions get a generous guess.
        below = (depth(callee) for caller, callee in set(calls) if caller == name)
        return int(frames.get(name, 96)) + max(below, default=0)

    assert STACK_BYTES / 2 < max(map(depth, frames)) <= STACK_BYTES


def test_the_memory_that_it_prints_is_the_compilers(bundles, sources, tmp_path):
    sizes = SIZES | {f"{name}_state": generate(one).state_bytes for name, one in bundles.items()}
    lines = [f'#include "{name}.h"' for name in [*bundles, "eca_waveform"]]
    lines += [
        f'_Static_assert(sizeof({kind}) == {size}, "{kind}");' for kind, size in sizes.items()
    ]
    (tmp_path / "sizes.c").write_text("\n".join(lines))
    call("arm-none-eabi-gcc", *CORTEX_M4, f"-I{sources[0].parent}", "-c", "sizes.c", cwd=tmp_path)
    for name, bundle in bundles.items():
        flash, _ = linked_bytes(bundle, tmp_path / name)
        assert flash <= generate(bundle).flash_bytes <= flash + 2048
    model = generate(bundles["auto"])
    assert model.flash_bytes <= 48 * 1024 and model.state_bytes + STACK_BYTES <= 16 * 1024


@pytest.mark.parametrize("name", ["auto", "lsdd_inc", "ici", "plain_lsdd_inc", "plain_ici"])
def test_wild_readings_and_clocks_pass_the_sanitizers_and_names_stay_text(
    bundles, site, name, tmp_path
):
    export(bundles[name], tmp_path)
    checks = "-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
    call("make", "replay", f"CFLAGS=-O1 -Werror {checks}", cwd=tmp_path)
    rng, parts = np.random.default_rng(0), []
    for channel in range(4):
        values = site[0].copy()
        values[1500:, channel] += 3000
        parts.append(lines_of(values, site[1]))
    for share in (0.01, 0.3, 1):
        table = np.column_stack(site[::-1])
        wild = rng.choice([np.nan, np.inf, 0, 1e30, -1e30, 1e300, 1e-42, 2.4e11, -127], table.shape)
        table = np.where(rng.random(table.shape) < share, wild, table)
        parts.append(lines_of(table[:, 1:], table[:, 0]))
    done = replay(tmp_path, "".join(parts))
    assert (done.returncode, done.stderr) == (0, b"")
    events = [json.loads(line, parse_constant=pytest.fail) for line in done.stdout.splitlines()]
    named = {channel["name"] for event in events for channel in event["channels"]}
    assert len(named & set(NAMES[:4])) >= 3 and named <= set(NAMES)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_skab_run_gives_the_same_events_on_a_cortex_m4(shared_data, run, tmp_path):
    path = shared_data / "skab/valve1/0.csv"
    bundle = calibrate.fit(path, rows=":400", ignore=["anomaly", "changepoint"])
    Path("b").write_bytes(bundle.to_bytes())
    assert run("export-c", "b", "-o", "out").status == 0
    cells = np.loadtxt(path, delimiter=";", dtype=str, skiprows=401)
    text = lines_of(cells[:, 1:9].astype(float), cells[:, 0].astype("datetime64[s]").astype(float))
    Path("out/readings.csv").write_text(text)
    call("make", "-C", "out", "replay")
    host = events_in(replay(tmp_path / "out", text).stdout.decode())
    board = events_in(
        call(
            "make",
            "-sC",
            "out",
            "qemu",
            "READINGS=readings.csv",
            stdin=subprocess.DEVNULL,
            timeout=200,
        )
    )
    assert host and [one["index"] for one in host] == [one["index"] for one in board]
    for ours, theirs in zip(host, board, strict=True):
        assert ours["channels"] == [pytest.approx(one, abs=1e-3) for one in theirs["channels"]]


def test_the_sketch_prints_json(tmp_path):
    values = 500.0 + np.random.default_rng(0).integers(9, size=(2000, 1))
    sources = export(fit_bundle(values, NAMES[:1], np.arange(2000.0)), tmp_path, "tank")
    call("cc", "-c", *sources, cwd=tmp_path)
    sketch = (
        "-include",
        HARNESS / "Arduino.h",
        "-x",
        "c++",
        "examples/SerialAlerts/SerialAlerts.ino",
    )
    call("c++", "-Wall", "-Werror", "-Isrc", *tmp_path.glob("*.o"), *sketch, cwd=tmp_path)
    (event,) = events_in(call(tmp_path / "a.out"))
    assert 599 <= event["index"] < 605 and event["channels"][0]["name"] == NAMES[0]
    assert "includes=tank.h" in (tmp_path / "library.properties").read_text()


def test_replay_reads_lines_as_people_save_them_and_names_the_rest(tmp_path):
    values = np.random.default_rng(0).normal(size=(1300, 2))
    values[1200:, 1] += 9
    export(fit(values[:1000]), tmp_path)
    call("make", "replay", "CFLAGS=", cwd=tmp_path)
    rows = values[1000:].round(4).astype(str)
    rows[50, 0] = rows[60, 1] = "nan"
    plain = replay(tmp_path, "\n".join(map(" ".join, rows)))
    assert len(events_in(plain.stdout.decode())) == 1 and not plain.stderr
    for mark in (",", "; ", "\t"):
        text = "\ufeff" + "\r\n\r\n".join(map(mark.join, rows)).replace("nan", "")
        assert replay(tmp_path, text).stdout == plain.stdout
    bad = "a,b\n1\n1,2,3,4\n1,2x\n" + "1" * 5000 + ",2\n"
    done = replay(tmp_path, bad + "\n".join(map(",".join, rows)))
    assert done.stdout == plain.stdout and b"300 readings, 5 lines skipped" in done.stderr
    assert replay(tmp_path, bad).returncode == 2


@pytest.fixture
def saved(run):
    def saved(offset=0, **options):
        values = offset + np.random.default_rng(0).normal(size=(1000, 2))
        Path("b").write_bytes(fit(values, **options).to_bytes())
        return "b"

    return saved


def test_the_export_prints_its_memory_and_keeps_an_edited_example(run, saved):
    done = run("export-c", saved(), "-o", "lib/pump")
    assert re.search(r"flash +\d+ bytes.*\nRAM +\d+ bytes", done.out) and not done.err
    sketch, source = (
        Path("lib/pump/examples/SerialAlerts/SerialAlerts.ino"),
        Path("lib/pump/src/eca_model.c"),
    )
    sketch.write_text("mine")
    before = source.read_text()
    assert run("export-c", saved(5), "-o", "lib/pump").status == 0
    assert sketch.read_text() == "mine" and source.read_text() != before


def left_out(run, bundle):
    """What the command prints, once the header has been found to say the same."""
    Path("b").write_bytes(bundle.to_bytes())
    done = run("export-c", "b", "-o", "out")
    printed = re.findall(r"^left out +(.*)", done.out, re.MULTILINE)
    header = Path("out/src/eca_model.h").read_text()
    assert done.status == 0 and printed == re.findall(r"^ \*   - (.*)", header, re.MULTILINE)
    return "\n".join(printed)


def test_the_export_names_the_tests_of_this_bundle_that_it_leaves_out(run):
    values = np.random.default_rng(0).normal(size=(1000, 2))
    untimed = left_out(run, fit(values, detector="lsdd-inc"))
    assert untimed == "a channel that goes silent"
    timed = left_out(run, fit(values, START_S + np.arange(1000.0)))
    assert "a link that goes silent" in timed and "family" not in timed
    growing = fit(values, detector="lsdd-inc", settings={"grow_to": "5000"})
    assert "grow_to=5000" in left_out(run, growing)


def test_a_prewhitened_bundle_asks_for_the_clock_and_leaves_out_only_what_its_test_does(run, site):
    growing = fit(*site, detector="lsdd-inc", settings={"grow_to": "5000"})
    assert growing.model.describe()["prewhitened"]
    assert left_out(run, growing).splitlines() == [
        "a channel that goes silent",
        "a link that goes silent",
        "the test against a reference that grows (grow_to=5000)",
    ]
    assert "give it the real time" in run("export-c", "b", "-o", "out").out


def test_a_wandering_channel_is_warned_of_if_a_float_cannot_hold_its_moves(run):
    values = 3e6 + np.random.default_rng(0).normal(size=5000).cumsum()
    Path("b").write_bytes(fit(values, detector="ici").to_bytes())
    assert "expect false alarms" in run("export-c", "b", "-o", "out").err


def test_a_family_with_no_c_is_named_and_the_rest_still_works(run, compiler, monkeypatch):
    @dataclass(frozen=True)
    class SpectrumFamily(RangeFamily):
        pass

    values = np.random.default_rng(0).normal(size=(1300, 2))
    values[1200:, 1] += 9
    plain = fit(values[:1000])
    monkeypatch.setitem(FAMILIES, "spectrum", SpectrumFamily)
    first, *rest = plain.model.families
    families = first, SpectrumFamily(**vars(first) | {"ends": first.ends / 100}), *rest
    bundle = replace(plain, model=replace(plain.model, families=families))
    assert "the family of tests 'spectrum'" in left_out(run, bundle)
    found = compiler.build(bundle).run(values[1000:])
    assert found and found == compiler.build(plain).run(values[1000:])


def test_each_shared_constant_is_used_and_the_c_defines_none_of_pythons_names(sources):
    runtime = (one for one in sources[0].parent.glob("eca*") if one.stem != "eca_constants")
    text = "".join(path.read_text() for path in runtime)
    assert {f"ECA_{name}" for name in shared_constants()} <= set(re.findall(r"\w+", text))
    package = Path(edge_agent.__file__).parent
    paths = [*package.glob("detectors/**/*.py"), *package.glob("monitor/*.py")]
    python = "".join(path.read_text() for path in paths)
    numbers = set(re.findall(r"#define (?:ECA_)?(\w+) \(?-?\d", text))
    assert numbers and not numbers & set(re.findall(r"^_?([A-Z_]+) =", python, re.MULTILINE))


def test_a_channel_that_a_float_cannot_hold_is_warned_of(run, saved):
    assert "Subtract about 1e+08" in run("export-c", saved(1e8), "-o", "out").err


@pytest.mark.parametrize(
    ("detector", "flags", "cause"),
    [
        ("hotelling", ["-o", "out"], "fit with auto, lsdd-inc or ici"),
        ("auto", ["-o", "out", "--name", "a-b"], "cannot name a model"),
        ("auto", ["-o", "out", "--name", "eca_auto"], "cannot name a model"),
        ("auto", ["-o", "."], "holds other files"),
        ("auto", ["-o", "b"], "cannot write to b"),
    ],
)
def test_what_cannot_be_exported_is_refused_and_nothing_is_written(
    run, saved, detector, flags, cause
):
    done = run("export-c", saved(detector=detector), *flags)
    assert done.status == 2 and cause in done.err and list(Path().iterdir()) == [Path("b")]
