"""The example sketch with the Arduino AVR core, and the boards that it fits."""

import tempfile
from pathlib import Path

import numpy as np

from calibrate.export.model import STACK_BYTES, generate
from edge_agent.fitting import fit_bundle
from tests.support.arduino import Board

CHANNELS = {"ici": (1, 8, 16), "auto": (1, 2, 4, 5, 6), "lsdd-inc": (1, 2, 8)}


def table():
    yield "detector", "channels", "flash, KB", "RAM with stack, KB", "Uno", "Mega 2560"
    with tempfile.TemporaryDirectory() as scratch:

        def folder():
            return Path(tempfile.mkdtemp(dir=scratch))

        uno, mega = Board("uno", folder()), Board("mega", folder())
        for detector, counts in CHANNELS.items():
            for count in counts:
                values = np.random.default_rng(0).normal(size=(5000, count))
                names = [f"ch{at}" for at in range(count)]
                bundle = fit_bundle(values, names, np.arange(5000.0), detector=detector)
                sizes = [_size(board, bundle, folder()) for board in (uno, mega)]
                fits = [
                    "yes" if size and size[0] <= board.flash and size[1] <= board.ram else "no"
                    for board, size in zip((uno, mega), sizes, strict=True)
                ]
                least = f"over {generate(bundle).state_bytes // 1024}"
                cells = [f"{one / 1024:.1f}" for one in sizes[1]] if sizes[1] else ["", least]
                yield detector, count, *cells, *fits


def _size(board, bundle, folder):
    """Flash and RAM, or None if the linker finds no room."""
    board.compile_library(bundle, folder)
    try:
        flash, static = board.link(folder)
    except AssertionError as error:
        if "region" not in str(error) and "too large" not in str(error):
            raise
        return None
    return flash, static + STACK_BYTES
