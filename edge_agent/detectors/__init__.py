"""The table of detectors. Each is imported on first use, to spare a gateway's memory."""

from difflib import get_close_matches
from importlib import import_module

from edge_agent.detectors.base import Method, Model, Training
from edge_agent.errors import InputError

DEFAULT = "auto"

DETECTORS = {
    "auto": "auto.model.Auto",
    "lsdd-inc": "papers.lsdd_inc.LsddInc",
    "lsdd-inc2": "papers.lsdd_inc.LsddInc2",
    "lsdd-cdt": "papers.lsdd_cdt.LsddCdt",
    "lsdd-ks": "papers.lsdd_ks.LsddKs",
    "ici": "papers.ici.Ici",
    "ici-window": "papers.ici_window.IciWindow",
    "spll": "papers.spll.Spll",
    "hotelling": "papers.hotelling.Hotelling",
    "kl": "papers.kl.Kl",
    "ede": "papers.ede.Ede",
}


def model_class(name: str) -> type[Method]:
    if name not in DETECTORS:
        nearest = get_close_matches(name, DETECTORS, n=1)
        hint = f"did you mean {nearest[0]!r}?" if nearest else f"choose {', '.join(DETECTORS)}"
        raise InputError(f"there is no detector named {name!r}: {hint}")
    module, _, attribute = DETECTORS[name].rpartition(".")
    return getattr(import_module(f"{__name__}.{module}"), attribute)


def fit_model(name: str, training: Training) -> Model:
    """A paper's detector gets a whitening filter in front, where the readings need one."""
    if name == DEFAULT:
        return model_class(name).fit(training)
    prewhitening = import_module(f"{__name__}.prewhitening.fit")
    return prewhitening.fit_with_prewhitening(model_class(name), training)
