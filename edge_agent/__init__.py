"""Watches sensor streams for changes of behaviour. docs/api.md lists the public names."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from edge_agent.errors import InputError
    from edge_agent.formats.bundle import Bundle, load_bundle
    from edge_agent.monitor import Monitor

__version__ = "0.1.0"
__all__ = ["Bundle", "InputError", "Monitor", "load_bundle"]

_HOMES = {
    "Bundle": "formats.bundle",
    "load_bundle": "formats.bundle",
    "InputError": "errors",
    "Monitor": "monitor",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the commands can limit BLAS threads before numpy starts.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
