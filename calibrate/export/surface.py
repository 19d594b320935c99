"""The C data for a follower's kernel ridge regression: `eca_surface` in library/src/eca_auto.h."""

import numpy as np

from calibrate.export.source import Program
from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.expectation.surface import Surface


def add_surface(program: Program, surface: Surface, name: str) -> str:
    centres, drivers = surface.centres.shape
    # The C takes 1 off each Gaussian, so the constant feature makes up for that.
    weights, factor = surface.weights.copy(), surface.factor.astype(float)
    weights[0] += weights[1 + drivers :].sum()
    factor[0] += factor[1 + drivers :].sum(axis=0)
    # A rotation of the factor gives the same leverage, and a triangle halves flash and work.
    triangle = np.linalg.qr(factor.T)[1][np.triu_indices(len(factor))]
    triangle /= np.sqrt(c.RARE_LOAD * surface.usual_leverage)
    fields = {
        "driver_count": drivers,
        "centre_count": centres,
        "exponent": -1 / (2 * surface.sigma**2),
        "rare_error": c.RARE_LOAD_ERRORS * surface.error,
        "centres": program.array("float", f"{name}_centres", surface.centres.ravel()),
        "weights": program.array("float", f"{name}_weights", weights),
        "factor": program.array("float", f"{name}_factor", triangle),
    }
    return program.struct("eca_surface", name, fields)
