"""Fits bundles to recordings, on a laptop. docs/api.md lists the public names."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from calibrate.api import backtest, fit

__all__ = ["backtest", "fit"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command can limit BLAS threads before numpy starts.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.api"), name)
