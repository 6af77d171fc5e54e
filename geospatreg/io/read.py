"""Read a layer from any ordinary GIS file."""

import json
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyproj
import shapely

from geospatreg._messages import check_column, name_some, warn
from geospatreg._progress import progress
from geospatreg.errors import DataError, DataWarning, FileError
from geospatreg.io import gdal, shapefile
from geospatreg.io.conventions import Conventions, NaValues
from geospatreg.io.fields import unique_names
from geospatreg.io.frames import to_frame, with_iso_dates, with_stored_codes
from geospatreg.io.geopackage import is_zoneless
from geospatreg.io.paths import PathLike, existing_path
from geospatreg.io.table import TABLE_SUFFIXES

PARQUET_SUFFIXES = (".parquet", ".geoparquet")
_SUFFIXES = (".shp", ".gpkg", ".geojson", ".fgb", ".gdb", *PARQUET_SUFFIXES)


class SeveralLayers(FileError):
    """A file has more than one layer that could be meant."""


@dataclass(frozen=True)
class LayerEntry:
    """One layer of a file, archive or folder. `kind` is None for a plain table."""

    name: str
    kind: str | None
    file: Path
    position: int = 0


def read_layer(
    path: PathLike,
    *,
    layer: str | None = None,
    encoding: str | None = None,
    id: str | None = None,
    crs: Any = None,
    na_values: NaValues = None,
    decimal: str | None = None,
    flagged: str | None = None,
) -> gpd.GeoDataFrame:
    """Read a shapefile, GeoPackage, GeoJSON, FlatGeobuf, GeoParquet or File Geodatabase.

    Any of them may be zipped. `layer` is needed only where there are several polygon layers.
    `id` names a unique column, which becomes the index and stays a column. `crs` declares a
    CRS that the file lacks. `encoding` overrides a shapefile's.

    `na_values` lists further values that mean missing. `decimal` is "point" or "comma", for text
    such as 1,234. `flagged` is "number" or "missing", for text such as 250,000+ or "7 p".
    """
    conventions = Conventions.of(na_values, decimal, flagged)
    with progress(f"Reading {existing_path(path).name}"), _opened(path) as entries:
        entry = _choose(entries, layer, Path(path).name)
        if entry.file.suffix.lower() in PARQUET_SUFFIXES:
            areas = _read_parquet(entry.file)
        else:
            areas = _read_gdal(entry, encoding, id)
    # GeoPackage has no way to say "none", so writers use placeholders.
    if areas.crs is not None and areas.crs.name.lower().startswith("undefined"):
        areas = areas.set_crs(None, allow_override=True)
    if crs is not None:
        areas = _declare_crs(areas, crs)
    areas = conventions.applied(areas, spare=[id])
    return areas if id is None else with_id(areas, id)


def list_layers(path: PathLike) -> pd.DataFrame:
    """The names and geometry types of the layers in a file."""
    with _opened(path) as entries:
        return pd.DataFrame([(e.name, e.kind) for e in entries], columns=["layer", "geometry"])


def with_id(areas: Any, id: str) -> Any:
    """The rows indexed by a column, which must be complete and unique."""
    check_column(areas.columns, id)
    keys = areas[id]
    if keys.hasnans:
        rows = name_some(np.flatnonzero(keys.isna()) + 1)
        raise DataError(f"The ID column {id!r} is empty in row {rows}. Choose another, or fill it.")
    if not keys.is_unique:
        raise DataError(
            f"The ID column {id!r} repeats {name_some(keys[keys.duplicated()].unique())}. Choose "
            "a column that is unique, or dissolve the repeated rows into one area."
        )
    return areas.set_index(id, drop=False)


@contextmanager
def _opened(path: PathLike) -> Iterator[list[LayerEntry]]:
    file = existing_path(path)
    if file.suffix.lower() in TABLE_SUFFIXES:
        raise FileError(
            f"{file.name} is a table, not a layer. Open the layer that has the geometry, and "
            "attach the table with --join and --on (join_table)."
        )
    with tempfile.TemporaryDirectory(prefix="geospatreg-") as scratch:
        try:
            if file.suffix.lower() == ".zip":
                _unzip(file, scratch)
                found = _find_sources(Path(scratch))
            else:
                is_folder = file.is_dir() and file.suffix.lower() != ".gdb"
                found = _find_sources(file) if is_folder else [file]
            if not found:
                raise FileError(f"{file} holds no layer ({', '.join(_SUFFIXES)}).")
            yield [entry for source in found for entry in _entries(source)]
        except (*gdal.GDAL_ERRORS, zipfile.BadZipFile, pa.ArrowException) as error:
            cause = str(error).split(";")[0].rstrip(". ")
            if "missing , or ]" in cause:
                cause = "its CRS, which a shapefile keeps in its .prj, is not valid WKT"
            raise FileError(
                f"Could not read {file.name}: {cause}. If it is damaged or cut short, copy or "
                "export it again."
            ) from None
        except OSError as error:
            raise FileError(f"Could not read {file}: {error.strerror or error}.") from None


def _unzip(file: Path, folder: str) -> None:
    try:
        with zipfile.ZipFile(file) as archive:
            archive.extractall(folder)
    except (RuntimeError, zlib.error, EOFError) as error:
        raise FileError(
            f"Could not unpack {file.name}: {error}. Unzip it with another program."
        ) from None


def _find_sources(folder: Path) -> list[Path]:
    return sorted(
        file
        for file in folder.rglob("*")
        if file.suffix.lower() in _SUFFIXES
        and not any(part.startswith((".", "__MACOSX")) for part in file.relative_to(folder).parts)
    )


def _entries(file: Path) -> list[LayerEntry]:
    suffix = file.suffix.lower()
    if suffix in PARQUET_SUFFIXES:
        return [LayerEntry(file.stem, "Unknown", file)]
    if suffix in (".shp", ".shx", ".dbf"):
        return [LayerEntry(file.stem, shapefile.geometry_kind(file), file.with_suffix(".shp"))]
    return [LayerEntry(name, kind, file, i) for i, (name, kind) in enumerate(gdal.layers(file))]


def _choose(entries: list[LayerEntry], layer: str | None, source: str) -> LayerEntry:
    spatial = [entry for entry in entries if entry.kind is not None]
    listing = ", ".join(f"{entry.name} ({entry.kind})" for entry in spatial)
    if not spatial:
        raise FileError(f"{source} has no layer with geometry.")
    if layer is not None:
        chosen = [entry for entry in spatial if entry.name == layer]
        if not chosen:
            raise FileError(f"{source} has no layer {layer!r}. Its layers are: {listing}.")
    else:
        kinds = ("Polygon", "Surface", "Unknown")
        chosen = [e for e in spatial if any(kind in str(e.kind) for kind in kinds)] or spatial
    if len(chosen) > 1:
        raise SeveralLayers(
            f"{source} has several layers: {listing}. Choose one with --layer (layer=)."
        )
    return chosen[0]


def _read_gdal(entry: LayerEntry, encoding: str | None, id: str | None) -> gpd.GeoDataFrame:
    is_shapefile = entry.file.suffix == ".shp"
    with tempfile.TemporaryDirectory(prefix="geospatreg-") as scratch:
        if is_shapefile:
            file = shapefile.readable_copy(entry.file, Path(scratch))
            meta, table = gdal.read(file, encoding=shapefile.RAW_ENCODING)
        elif entry.file.suffix.lower() in (".geojson", ".json"):
            meta, table = gdal.read(entry.file, return_fids=True, DATE_AS_STRING="YES")
            table = with_iso_dates(_with_feature_ids(table, id))
        else:
            keyed = entry.file.suffix.lower() in (".gpkg", ".gdb")
            meta, table = gdal.read(entry.file, entry.position, return_fids=keyed)
            if keyed and _is_row_counter(table, id):
                table = table.remove_column(0)
        if entry.file.suffix.lower() == ".fgb":
            promised = gdal.describe(entry.file)["features"]
            if table.num_rows < promised:
                raise FileError(
                    f"{entry.file.name} is cut short: it has {table.num_rows:,} of its "
                    f"{promised:,} rows. Copy or export it again."
                )
        geometry = _shapes(table.column(-1), entry)
    table = with_stored_codes(table.remove_column(table.num_columns - 1))
    if is_shapefile:
        table = shapefile.decode_text(table, entry.file, encoding)
    frame = to_frame(table)
    if entry.file.suffix.lower() == ".gpkg":
        # GDAL takes every time in a GeoPackage as UTC, also one that was stored with no zone.
        for name in frame.select_dtypes("datetimetz"):
            if is_zoneless(entry.file, entry.name, name):
                frame[name] = frame[name].dt.tz_localize(None)
    (name,) = unique_names(["geometry"], taken=frame.columns, fold=False)
    frame[name] = gpd.array.from_shapely(geometry, crs=meta["crs"])
    return gpd.GeoDataFrame(frame, geometry=name)


def _shapes(wkb: pa.ChunkedArray, entry: LayerEntry) -> np.ndarray:
    try:
        return shapely.from_wkb(wkb.to_numpy(zero_copy_only=False), on_invalid="fix")
    except NotImplementedError:
        warn(f"{entry.file.name} has curves, which were read as short straight edges.", DataWarning)
        straight = gdal.read_straightened(entry.file, entry.position)
        return shapely.from_wkb(straight, on_invalid="fix")


def _with_feature_ids(table: pa.Table, id: str | None) -> pa.Table:
    """GeoJSON's numeric Feature ids as the column `id`. GDAL counts from 0 where there are none."""
    ids, table = table.column(0), table.remove_column(0)
    counts_rows = np.array_equal(ids.to_numpy(), np.arange(len(ids)))
    if counts_rows and (id != "id" or "id" in table.column_names):
        return table
    if "id" in table.column_names and table["id"].to_pylist() == ids.to_pylist():
        return table
    (name,) = unique_names(["id"], taken=table.column_names, fold=False)
    return table.add_column(0, name, ids)


def _is_row_counter(table: pa.Table, id: str | None) -> bool:
    """Whether the primary key in the first column says nothing that the row order does not."""
    name, keys = table.column_names[0], table.column(0).to_numpy()
    automatic = name.lower().split("_")[0] in ("fid", "ogc", "objectid") and name != id
    return automatic and np.array_equal(keys, np.arange(1, len(keys) + 1))


def _read_parquet(file: Path) -> gpd.GeoDataFrame:
    import pyarrow.parquet as pq

    # Arrow too would read some paths as URIs, so it is given the bytes.
    stored = pa.py_buffer(file.read_bytes())
    metadata = pq.read_schema(pa.BufferReader(stored)).metadata or {}
    if b"geo" not in metadata:
        raise FileError(f"{file.name} is plain Parquet, with no geometry. Export it as GeoParquet.")
    areas = gpd.read_parquet(pa.BufferReader(stored))
    if b"pandas" not in metadata:
        shapes = json.loads(metadata[b"geo"])["columns"]
        plain = [name for name in areas if name not in shapes]
        fields = to_frame(pq.read_table(pa.BufferReader(stored), columns=plain))
        areas[fields.columns] = fields
    named = [name for name in areas.index.names if name is not None and name not in areas]
    return (areas.reset_index(named) if named else areas).reset_index(drop=True)


def _declare_crs(areas: gpd.GeoDataFrame, crs: Any) -> gpd.GeoDataFrame:
    try:
        declared = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise DataError(f"Unknown CRS {crs!r}. Give a code such as EPSG:4326, or WKT.") from None
    if areas.crs is None:
        return areas.set_crs(declared)
    if not areas.crs.equals(declared, ignore_axis_order=True):
        raise DataError(
            f"The layer already has a CRS ({areas.crs.name}), and `crs` only declares a missing "
            "one. Leave it out; in Python, reproject with to_crs() or relabel with set_crs()."
        )
    return areas
