"""The C data for `lsdd-inc` and `ici`, in the order of the structs in library/src/eca_paper.h."""

from typing import Any

import numpy as np

from calibrate.export.prewhitening import add_filter
from calibrate.export.source import Program
from edge_agent.detectors.papers.ici import Ici
from edge_agent.detectors.papers.lsdd_inc import LsddInc
from edge_agent.detectors.prewhitening.model import Prewhitened
from edge_agent.formats.bundle import Bundle

_FEWEST_RELEARNED = 100  # A quarter of them gives the scaling.
_LINEAR_BELOW = 1e-6  # Manly's λ.


def add_lsdd(program: Program, bundle: Bundle, values: str) -> None:
    model: LsddInc = _test_of(bundle)
    kernels, (paper, values) = model.kernels, _add_frame(program, bundle, values)
    centres, features = kernels.factor.shape
    fields = {
        "centre_count": centres,
        "feature_count": features,
        "window": model.window,
        "exponent": -1 / (2 * kernels.sigma**2),
        "threshold": model.threshold,
        "variance": model.variance,
        "trained_on": float(model.trained_on),
        "centres": program.array("float", "centres", kernels.centres.T.ravel()),
        "factor": program.array("float", "factor", kernels.factor.ravel()),
        "reference": program.array("float", "reference", model.reference),
    }
    view = program.view(
        "eca_lsdd",
        "test",
        program.struct("eca_lsdd_model", "lsdd_model", fields),
        program.member("eca_lsdd_stream", "stream"),
        program.member("float", "kernels", centres),
        *(program.member("float", name, features) for name in ("features", "reference", "excess")),
        program.member("float", "ring", model.window * features),
    )
    if (grow_to := model.settings.grow_to) > model.trained_on:
        program.left_out.append(f"the test against a reference that grows (grow_to={grow_to})")
    program.starts.append(f"eca_lsdd_start({paper}, {view});")
    program.updates.append(f"eca_lsdd_update({paper}, {view}, {values}, report);")


def add_ici(program: Program, bundle: Bundle, values: str) -> None:
    model: Ici = _test_of(bundle)
    rule, (paper, values) = model.rule, _add_frame(program, bundle, values)
    lambdas = np.where(abs(model.lambdas) < _LINEAR_BELOW, 0, model.lambdas)
    features = zip(lambdas, rule.mean, rule.deviation, strict=True)
    fields = {
        "gamma": rule.gamma,
        "count": rule.count,
        "history": rule.history,
        "features": program.array("eca_ici_feature", "features", features),
    }
    view = program.view(
        "eca_ici",
        "test",
        program.struct("eca_ici_model", "ici_model", fields),
        program.member("long", "count"),
        program.member("eca_ici_channel", "intervals", len(lambdas)),
    )
    program.starts.append(f"eca_ici_start({paper}, {view});")
    program.updates.append(f"eca_ici_update({paper}, {view}, {values}, report);")


def _test_of(bundle: Bundle) -> Any:
    return bundle.model.test if isinstance(bundle.model, Prewhitened) else bundle.model


def _add_frame(program: Program, bundle: Bundle, values: str) -> tuple[str, str]:
    """Gives the C for the frame, and for the values that its test takes."""
    model, scaling, channels = bundle.model, _test_of(bundle).basis.scaling, len(bundle.channels)
    normal, levels, whitening, tested = bundle.normal, bundle.normal.mean, "NULL", values
    if is_prewhitened := isinstance(model, Prewhitened):
        normal, levels = model.innovations, model.filter.centre
        whitening, tested = add_filter(program, model.filter, bundle.timezone)
    scalings = zip(scaling.centre, scaling.gain, normal.mean, normal.deviation, strict=True)
    limits = model.gross_limits()
    fields = {
        "channel_count": channels,
        "relearn_size": max(model.relearn_size, _FEWEST_RELEARNED),
        "clip": scaling.clip,
        "scalings": program.array("eca_scaling", "scalings", scalings),
        "min_changes": program.array("float", "min_changes", bundle.minimum_effect),
        "gross_limits": program.array(
            "float", "gross_limits", () if limits is None else (limits - levels).T.ravel()
        ),
    }
    paper = program.view(
        "eca_paper",
        "paper",
        program.struct("eca_paper_model", "paper_model", fields),
        program.member("eca_paper_stream", "relearning"),
        program.member("eca_paper_channel", "channels", channels),
        program.member("float", "scaled", channels),
        whitening,
    )
    if limits is not None:
        program.updates.append(f"eca_watch_gross_faults({paper}, {values}, report);")
    if is_prewhitened:
        program.updates.append(f"eca_paper_prewhiten({paper}, {values}, time);")
    return paper, tested
