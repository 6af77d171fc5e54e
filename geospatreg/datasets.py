"""The small real layers that ship with geospatreg."""

from pathlib import Path

import geopandas as gpd

from geospatreg._messages import check_option
from geospatreg.io import read_layer

__all__ = ["load", "names", "path"]


def _folder() -> Path:
    # A checkout keeps the layers beside the package; a wheel carries them inside it.
    package = Path(__file__).parent
    return package / "data" if (package / "data").is_dir() else package.parent / "data"


def names() -> list[str]:
    """The bundled layers.

    >>> names()
    ['boston', 'columbus', 'eire', 'nc_sids']
    """
    return sorted(file.stem for file in _folder().glob("*.gpkg"))


def path(name: str) -> Path:
    """The GeoPackage that holds a bundled layer."""
    check_option("dataset", name, names())
    return _folder() / f"{name}.gpkg"


def load(name: str) -> gpd.GeoDataFrame:
    """Read a bundled layer.

    >>> len(load("columbus"))
    49
    """
    return read_layer(path(name))
