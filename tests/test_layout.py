"""Imports point one way, and the gateway needs only its four dependencies."""

import ast
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
BASICS = [f"edge_agent.{name}" for name in ("arrays", "budget", "errors", "stored")]
DETECTORS = ("numpy", "edge_agent.detectors", *BASICS)
CORE = ("numpy", "msgpack", "edge_agent")
EDGES = (*CORE, "paho", "serial")
LAPTOP = ("calibrate", "tqdm", "openpyxl")
DOES_IO = ("time", "socket", "sqlite3", "threading", "subprocess", "logging", "edge_agent.gateway")

# The first prefix that matches a file gives what it may import, and what it must not.
RULES = {
    "edge_agent/detectors/": (DETECTORS, (*DOES_IO, "os", "pathlib")),
    "edge_agent/gateway/": (EDGES, ()),
    "edge_agent/cli.py": (EDGES, ()),
    "edge_agent/__main__.py": (EDGES, ()),
    "edge_agent/": (CORE, DOES_IO),
    "calibrate/": ((*CORE, *LAPTOP), ()),
    "firmware_sim/": (("numpy", "msgpack", "paho", "amqtt", "firmware_sim"), ()),
}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def within(name, packages):
    return any(f"{name}.".startswith(f"{package}.") for package in packages)


@pytest.mark.parametrize("package", ["edge_agent", "calibrate", "firmware_sim"])
def test_each_part_imports_only_what_its_layer_may(package):
    paths = sorted((ROOT / package).rglob("*.py"))
    wrong = []
    for path in paths:
        relative = path.relative_to(ROOT).as_posix()
        allowed, banned = next(
            rule for prefix, rule in RULES.items() if relative.startswith(prefix)
        )
        wrong += [
            f"{relative} imports {name}"
            for name in imports_of(path)
            if within(name, banned) or not within(name, (*allowed, *sys.stdlib_module_names))
        ]
    assert paths and not wrong
