"""Imports point one way, with no circles, and the gateway needs only its four dependencies."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]

# A layer may import itself and those before it, unless `APART` says otherwise.
LAYERS = [
    "edge_agent.errors",
    "edge_agent.flags",
    "edge_agent.arrays",
    "edge_agent.stored",
    "edge_agent.channels",
    "edge_agent.transforms",
    "edge_agent.resolution",
    "edge_agent.error_codes",
    "edge_agent.budget",
    "edge_agent.limits",
    "edge_agent.clock",
    "edge_agent.timekeeping",
    "edge_agent.detectors",
    "edge_agent.formats",
    *(f"edge_agent.parsing.{part}" for part in ("errors", "limits", "text", "names", "values")),
    *(f"edge_agent.parsing.{room}" for room in ("forms", "messages", "readings", "channels")),
    "edge_agent.parsing.waveforms",
    "edge_agent.parsing.stream",
    "edge_agent.monitor",
    "edge_agent.fitting",
    "edge_agent.refitting",
    "edge_agent.pages",
    *(f"edge_agent.gateway.{room}" for room in ("limits", "logs", "system_clock")),
    *(f"edge_agent.gateway.{room}" for room in ("inbox", "live", "mqtt", "config", "storage")),
    *(f"edge_agent.gateway.{room}" for room in ("sources", "notifications", "runtime")),
    *(f"edge_agent.gateway.{room}" for room in ("web", "commands")),
    "edge_agent.cli",
    "edge_agent.__main__",
    "calibrate",
    "firmware_sim",
]
AUTO, CONTRASTS = "edge_agent.detectors.auto", "edge_agent.detectors.auto.contrasts"
FAMILIES = [f"{AUTO}.ranges", f"{AUTO}.duty", f"{AUTO}.duty_fit", CONTRASTS]
FIT_AND_EXPLAIN = [f"{CONTRASTS}.fit", f"{CONTRASTS}.explanation"]
APART = {
    AUTO: ["edge_agent.detectors.papers", "edge_agent.detectors.prewhitening"],
    # The detector knows the families of tests by their interface alone.
    f"{AUTO}.family": FAMILIES,
    f"{AUTO}.detector": FAMILIES,
    # What runs at each reading needs nothing of fitting or explaining.
    **{
        f"{CONTRASTS}.{part}": FIT_AND_EXPLAIN
        for part in ("expectation", "thresholds", "parameters", "tracker", "scan")
    },
    f"{CONTRASTS}.fit": [f"{CONTRASTS}.explanation"],
    f"{CONTRASTS}.explanation": [f"{CONTRASTS}.fit"],
    "edge_agent.detectors.papers": [AUTO, "edge_agent.detectors.prewhitening"],
    "edge_agent.formats.versions": [name for name in LAYERS if name != "edge_agent.formats"],
    "edge_agent.parsing": ["edge_agent.detectors"],
    "edge_agent.monitor": [
        "edge_agent.parsing",
        "edge_agent.detectors.auto",
        "edge_agent.detectors.papers",
    ],
    "edge_agent.refitting": [AUTO, "edge_agent.detectors.papers"],
    # `deploy` connects to the broker as the agent does, and needs nothing else of it.
    "calibrate": [
        *(f"edge_agent.gateway.{room}" for room in ("storage", "sources", "runtime", "web")),
        "edge_agent.gateway.commands",
        "edge_agent.cli",
    ],
    "firmware_sim": ["edge_agent", "calibrate"],
}
LIBRARIES = {
    "edge_agent": ["numpy"],
    "edge_agent.formats": ["msgpack"],
    "edge_agent.parsing": ["msgpack"],
    "edge_agent.gateway": ["msgpack", "paho", "serial"],
    "edge_agent.gateway.sources.modbus_bus": ["pymodbus"],
    "edge_agent.gateway.notifications.receivers.apprise": ["apprise"],
    "calibrate.reading.text": ["charset_normalizer"],
    "calibrate.reading.parquet": ["pyarrow"],
    "calibrate.fleet.executors": ["distributed"],
    "firmware_sim.meter": ["pymodbus"],
    "calibrate": ["numpy", "msgpack", "tqdm", "openpyxl"],
    "firmware_sim": ["numpy", "msgpack", "paho", "amqtt"],
}
WITHOUT_IO = [
    "edge_agent.timekeeping",
    "edge_agent.detectors",
    "edge_agent.parsing",
    "edge_agent.monitor",
    "edge_agent.fitting",
    "edge_agent.refitting",
    "edge_agent.pages",
]
DOES_IO = ["time", "socket", "sqlite3", "threading", "subprocess", "logging", "pathlib"]


def within(name, packages):
    return any(f"{name}.".startswith(f"{package}.") for package in packages)


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


FILES = {
    name_of(path): path
    for package in ("edge_agent", "calibrate", "firmware_sim")
    for path in sorted((ROOT / package).rglob("*.py"))
}


def imports_of(path):
    """The modules that a file imports anywhere, also in a function or only for its types."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in FILES else node.module


IMPORTS = {name: set(imports_of(path)) for name, path in FILES.items()}
OWN = [(name, other) for name in FILES for other in IMPORTS[name] if other in FILES]


def layer_of(name):
    (layer,) = (at for at, layer in enumerate(LAYERS) if within(name, [layer]))
    return layer


def test_each_layer_imports_only_those_below_it():
    # The package itself holds the version, and loads the public names on first use.
    edges = [edge for edge in OWN if "edge_agent" not in edge]
    assert edges and not [edge for edge in edges if layer_of(edge[1]) > layer_of(edge[0])]


@pytest.mark.parametrize("part", APART)
def test_parts_that_stand_apart_do_not_import_each_other(part):
    assert part in FILES
    assert not [edge for edge in OWN if within(edge[0], [part]) and within(edge[1], APART[part])]


def test_there_is_no_circle_of_imports():
    graph = graphlib.TopologicalSorter()
    for edge in OWN:
        graph.add(*edge)
    assert len(list(graph.static_order())) > 100


def test_each_part_needs_only_its_own_libraries():
    wrong = []
    for name, imported in IMPORTS.items():
        allowed = [one for part, ones in LIBRARIES.items() if within(name, [part]) for one in ones]
        outside = imported - FILES.keys()
        wrong += [
            (name, one) for one in outside if not within(one, [*allowed, *sys.stdlib_module_names])
        ]
    assert not wrong


def test_the_agent_starts_without_libraries_that_only_some_inputs_need():
    code = "import sys, edge_agent.cli, edge_agent.gateway.commands.run; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert "edge_agent.gateway.sources.ports" in loaded
    assert {"serial", "decimal", "wave", "edge_agent.parsing.waveforms"}.isdisjoint(loaded)


def test_the_core_does_no_io_and_reads_no_clock():
    core = [name for name in FILES if within(name, WITHOUT_IO)]
    assert core and not [
        (name, one) for name in core for one in IMPORTS[name] if within(one, DOES_IO)
    ]
