from dataclasses import replace

import numpy as np
import pytest

from edge_agent.fitting import fit_bundle
from edge_agent.formats.bundle import Bundle
from edge_agent.formats.versions import to_3
from edge_agent.parsing.stream.intake import Intake, from_file
from edge_agent.parsing.stream.shape import Shape
from edge_agent.transforms import Transforms
from edge_agent.transforms.formulas import Formula
from edge_agent.transforms.waveform import Waveform

WAVEFORM = Waveform(("x",), 3200, 1024, 256)
CHANNELS = ["rate(Wh*10^SF)", "unwrapped(wind)", "cells*10^3", "x.rms_db"]
FORMULAS = (
    Formula("Wh*10^SF", "scaled", ("Wh", "SF")),
    Formula("rate(Wh*10^SF)", "rate", ("Wh*10^SF",)),
    Formula("unwrapped(wind)", "unwrapped", ("wind",)),
)


def fitted(channels):
    values = np.random.default_rng(0).normal(size=(60, len(channels)))
    return fit_bundle(values, channels, waveform=WAVEFORM)


def test_a_bundle_stores_how_its_channels_are_made():
    stored = Bundle.from_bytes(fitted(CHANNELS).to_bytes())
    assert stored.transforms == Transforms(WAVEFORM, FORMULAS)


def test_an_upgraded_bundle_gets_the_formulas_that_its_names_stood_for():
    found = {}
    for channel in CHANNELS:
        to_3._add_formulas(channel, found)
    assert list(found.values()) == [vars(one) | {"inputs": list(one.inputs)} for one in FORMULAS]


def test_the_gateway_goes_by_the_stored_formula_and_not_by_the_name():
    transforms = Transforms(formulas=(Formula("power", "scaled", ("W", "SF")),))
    intake = Intake(Shape().for_bundle(replace(fitted(["power"]), transforms=transforms)), print)
    assert intake.feed(from_file([b'{"W": 15, "SF": 2}'])).values.tolist() == [[1500]]


def test_formulas_out_of_order_are_refused():
    with pytest.raises(ValueError, match="order"):
        Transforms(formulas=FORMULAS[::-1])
