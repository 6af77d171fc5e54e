"""Spatial weights, autocorrelation tests and spatial regression for polygon layers."""

import importlib
from typing import Any

from geospatreg._version import __version__
from geospatreg.errors import GeospatregError

# Names load on first use, so that `geospatreg --help` needs no numpy.
_MODULES = ("datasets", "errors", "maps", "weights")
_HOMES = {
    "io": ("read_layer", "join_table", "write_layer"),
    "weights": ("Weights",),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = ["GeospatregError", "__version__"]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"geospatreg.{name}")
    if name in _HOME_OF:
        return getattr(importlib.import_module(f"geospatreg.{_HOME_OF[name]}"), name)
    raise AttributeError(f"module 'geospatreg' has no attribute {name!r}")
