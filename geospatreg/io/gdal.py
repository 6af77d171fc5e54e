"""Every call to GDAL. This is the one place that hands it a path."""

import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError
from pyogrio.util import vsi_path

from geospatreg.errors import FileError

GDAL_ERRORS = (DataSourceError, DataLayerError)
_STAND_IN = "layer"


def _is_literal(path: Path) -> bool:
    """Whether GDAL would take the path as it is. pyogrio reads it as a URI, and cuts it at !."""
    text = str(path)
    return text.isprintable() and vsi_path(text) == text and "\\" not in path.name


def _link_or_copy(source: Path, target: Path) -> None:
    try:
        target.symlink_to(source, source.is_dir())
    except OSError:  # Windows allows links only to administrators
        if source.is_dir():
            shutil.copytree(source, target)
        else:
            shutil.copyfile(source, target)


@contextmanager
def _literal(file: Path, *, writing: bool = False) -> Iterator[str]:
    """A path by which GDAL reaches this file and its companions, and no other."""
    file = file.absolute()
    if _is_literal(file):
        yield str(file)
        return
    with tempfile.TemporaryDirectory(prefix="geospatreg-") as scratch:
        stand_in = Path(scratch, _STAND_IN + file.suffix)
        if not _is_literal(stand_in):
            raise FileError(
                f"GDAL cannot open {file}, or anything in the temporary folder, because of the "
                "characters in their paths. Set TMPDIR to a plainer folder."
            )
        for name in os.listdir(file.parent):
            if name.startswith(file.stem + "."):
                ending = name.removeprefix(file.stem)
                _link_or_copy(file.with_name(name), Path(scratch, _STAND_IN + ending))
        yield str(stand_in)
        if writing:
            for written in Path(scratch).iterdir():
                if not written.is_symlink():
                    ending = written.name.removeprefix(_STAND_IN)
                    shutil.copyfile(written, file.with_name(file.stem + ending))


@contextmanager
def _reading(file: Path) -> Iterator[str]:
    with warnings.catch_warnings(), _literal(file) as path:
        # Neither is true of the Arrow route, or of any concern to the user.
        warnings.filterwarnings("ignore", "Measured \\(M\\) geometry types")
        warnings.filterwarnings("ignore", ".*may only be partially supported")
        # GDAL's fast FlatGeobuf reader gives a corrupt array if any geometry is null.
        setting = "OGR_FLATGEOBUF_STREAM_BASE_IMPL"
        before = pyogrio.get_gdal_config_option(setting)
        pyogrio.set_gdal_config_options({setting: True})
        try:
            yield path
        finally:
            pyogrio.set_gdal_config_options({setting: before})


def layers(file: Path) -> list[tuple[str, str | None]]:
    """Each layer's name and geometry type, in the file's own order."""
    with _reading(file) as path:
        found = pyogrio.list_layers(path).tolist()
    # A layer with no name of its own is called after its file.
    return [(file.stem if name == Path(path).stem else name, kind) for name, kind in found]


def describe(file: Path) -> dict[str, Any]:
    """The `fields` and the number of `features` that the first layer's header states."""
    with _reading(file) as path:
        return pyogrio.read_info(path)


def read(file: Path, layer: int = 0, **options: Any) -> tuple[dict[str, Any], pa.Table]:
    """A layer's description and its rows, whose last column is the geometry as WKB."""
    with _reading(file) as path:
        return pyogrio.read_arrow(path, layer=layer, **options)


def read_straightened(file: Path, layer: int) -> np.ndarray:
    """A layer's geometry as WKB, with curves made into short straight edges."""
    with _reading(file) as path:
        return pyogrio.raw.read(path, layer=layer, columns=[])[2]


def write(table: pa.Table, file: Path, options: Mapping[str, Any]) -> None:
    """Write a table as one layer. `options` are those of `pyogrio.write_arrow`."""
    with warnings.catch_warnings(), _literal(file, writing=True) as path:
        warnings.filterwarnings("ignore", "'crs' was not provided")
        # GDAL's remarks on cut values are replaced by our own check of what was written.
        warnings.filterwarnings("ignore", category=RuntimeWarning)
        try:
            pyogrio.write_arrow(table, path, **options)
        except GDAL_ERRORS as error:
            raise FileError(f"Could not write {file.name}: {error}. Nothing was changed.") from None
