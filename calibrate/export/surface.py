"""The C data for a follower's kernel ridge regression: `eca_surface` in library/src/eca_auto.h."""

import numpy as np

from calibrate.export.source import Program
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.expectation.surface import Surface


def add_surface(program: Program, surface: Surface, name: str) -> str:
    centres, drivers = surface.centres.shape
    # A rotation of the factor gives the same leverage, and a triangle halves flash and work.
    triangle = np.linalg.qr(surface.factor.astype(float).T, mode="r")
    factor = triangle[np.triu_indices(len(triangle))] / np.sqrt(
        c.RARE_LOAD * surface.usual_leverage
    )
    fields = {
        "driver_count": drivers,
        "centre_count": centres,
        "exponent": -1 / (2 * surface.sigma**2),
        "rare_error": c.RARE_LOAD_ERRORS * surface.error,
        "centres": program.array("float", f"{name}_centres", surface.centres.ravel()),
        "weights": program.array("float", f"{name}_weights", surface.weights),
        "factor": program.array("float", f"{name}_factor", factor),
    }
    return program.struct("eca_surface", name, fields)
