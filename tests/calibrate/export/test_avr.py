"""The exported library with Debian's Arduino AVR core, whose `int` has 16 bits."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from calibrate.export.model import STACK_BYTES, generate
from edge_agent.fitting import fit_bundle
from edge_agent.limits import parse_limits
from tests.support.arduino import PLATFORM, Board
from tests.support.streams import START_S

RECORDED, WATCHED = 3000, 400
SKETCH_BYTES = 340  # Serial's buffers, and the example's own text.


@pytest.fixture(scope="module")
def mega(tmp_path_factory):
    if not (PLATFORM.exists() and shutil.which("avr-gcc") and shutil.which("simavr")):
        pytest.skip("needs arduino-core-avr, gcc-avr, avr-libc and simavr")
    return Board("mega", tmp_path_factory.mktemp("core"))


def site(detector, has_cycle):
    """For `auto`, a cycle, a machine and a curved load, so that every kind of table is read."""
    rng, rows = np.random.default_rng(0), np.arange(RECORDED + WATCHED)
    values = rng.normal(size=(len(rows), 4))
    if detector != "auto":
        values = np.exp(values[:, :1] / 4)  # Skewed, for Manly's transform.
        values[:, 0] += has_cycle * np.sin(rows * 2 * np.pi / 144)
    else:
        values[:, 1] += 9 * np.sin(rows * 2 * np.pi / 144)
        values[:, 2] += 80 * (rows % 30 < 10)
        values[:, 3] += np.repeat(rng.uniform(0, 900, 114), 30)[: len(rows)]
        values[:, 0] += values[:, 3] ** 2 / 2700
    values[-WATCHED // 2 :, :2] += 60 if detector == "auto" else 1
    return values, START_S + 600.0 * rows


@pytest.mark.parametrize(
    ("detector", "has_cycle"), [("auto", True), ("lsdd-inc", False), ("ici", False), ("ici", True)]
)
def test_the_example_links_within_the_printed_ram_and_finds_what_the_host_does(
    detector, has_cycle, mega, compiler, tmp_path
):
    values, times = site(detector, has_cycle)
    options = {"settings": {"window": "32"}} if detector == "lsdd-inc" else {}
    names = list("abcd")[: values.shape[1]]
    bundle = fit_bundle(
        values[:RECORDED],
        names,
        times[:RECORDED],
        detector=detector,
        timezone="Europe/Rome",
        **options,
    )
    bundle = replace(bundle, limits=parse_limits(["a>1.5 for 1h"]), missing=(-127.0,))
    model = generate(bundle)
    assert ("surface_0_centres" in model.source) == (detector == "auto")
    assert ("eca_zone_rule" in model.source) == has_cycle
    mega.compile_library(bundle, tmp_path)
    flash, static = mega.link(tmp_path)
    assert 0.8 * model.state_bytes < static <= model.state_bytes + model.text_bytes + SKETCH_BYTES
    assert flash <= mega.flash and static + STACK_BYTES <= mega.ram

    found, stack = mega.run(tmp_path, values[RECORDED:], times[RECORDED:])
    host = compiler.build(bundle).run(values[RECORDED:], times[RECORDED:])
    assert {one["kind"] for one in host} > {"limit"} and stack <= STACK_BYTES
    for ours, theirs in zip(found, host, strict=True):
        assert ours.pop("after") == pytest.approx(theirs["after"], rel=1e-3, abs=1e-3)
        assert ours.items() <= theirs.items()
