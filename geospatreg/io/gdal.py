"""Every call to GDAL. This is the one place that hands it a path."""

import os
import re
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

from geospatreg._messages import warn
from geospatreg.errors import DataWarning, FileError

GDAL_ERRORS = (DataSourceError, DataLayerError)
_FLUSHING = "OGR_SQLITE_SYNCHRONOUS"
_STAND_IN = "layer"
# Remarks on things that GDAL mends, or that we check for ourselves.
_HARMLESS = re.compile(
    "winding order|partially supported|Non closed ring|Several features with id|Non-conformant"
    "|has GPKG application_id|bad application_id|Invalid coordinate"
    "|does not support open option",
    re.IGNORECASE,
)
_SETTINGS = {
    # GDAL's fast FlatGeobuf reader gives a corrupt array if any geometry is null.
    "OGR_FLATGEOBUF_STREAM_BASE_IMPL": True,
    # It would fetch a GML file's schema from the web.
    "GML_DOWNLOAD_SCHEMA": False,
    "GML_DOWNLOAD_WFS_SCHEMA": False,
}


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
    # Reading GML leaves a .gfs file beside it, which must not be in the user's folder.
    if _is_literal(file) and file.suffix.lower() != ".gml":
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
    with warnings.catch_warnings(record=True) as remarks, _literal(file) as path:
        warnings.simplefilter("always")
        before = {name: pyogrio.get_gdal_config_option(name) for name in _SETTINGS}
        pyogrio.set_gdal_config_options(_SETTINGS)
        try:
            yield path
        finally:
            pyogrio.set_gdal_config_options(before)
    texts = [str(r.message) for r in remarks if r.category is RuntimeWarning]
    if serious := [text for text in texts if not _HARMLESS.search(text)]:
        warn(
            f"In {file.name}, GDAL found: {serious[0].rstrip('.')}. Check those values.",
            DataWarning,
        )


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


def first_rows(
    file: Path, layer: int, most: int | None, **options: Any
) -> tuple[int, str | None, dict[str, np.ndarray], np.ndarray]:
    """A layer's number of rows and its CRS, and the columns and WKB of its first rows."""
    with _reading(file) as path:
        rows = pyogrio.read_info(path, layer=layer, force_feature_count=True, **options)["features"]
        meta, _, wkb, columns = pyogrio.raw.read(path, layer=layer, max_features=most, **options)
    return rows, meta["crs"], dict(zip(meta["fields"], columns, strict=True)), wkb


def times_as_text(file: Path, layer: int, names: list[str]) -> dict[str, np.ndarray]:
    """Some columns of times in ISO 8601, each value with the zone that it was stored with."""
    with _reading(file) as path:
        meta, _, _, columns = pyogrio.raw.read(
            path, layer=layer, columns=names, read_geometry=False, datetime_as_string=True
        )
    return dict(zip(meta["fields"], columns, strict=True))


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
        # The file is a draft, which is flushed once it is annotated, and not after each statement.
        before = pyogrio.get_gdal_config_option(_FLUSHING)
        pyogrio.set_gdal_config_options({_FLUSHING: "OFF"})
        try:
            pyogrio.write_arrow(table, path, **options)
        except GDAL_ERRORS as error:
            raise FileError(f"Could not write {file.name}: {error}. Nothing was changed.") from None
        finally:
            pyogrio.set_gdal_config_options({_FLUSHING: before})
