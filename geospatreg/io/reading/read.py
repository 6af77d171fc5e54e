"""Read a layer from any ordinary GIS file."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa

from geospatreg._messages import check_column, name_some, warn
from geospatreg._naming import name_areas, name_the_job, with_feature_ids
from geospatreg._progress import progress
from geospatreg._secrets import is_database
from geospatreg.errors import DataError, DataWarning, FileError
from geospatreg.io import gdal, shapefile
from geospatreg.io.crs import CrsLike, settle_crs
from geospatreg.io.encoding import warn_of_unused_encoding
from geospatreg.io.file_origins import came_from
from geospatreg.io.frames import is_row_counter, to_frame, with_iso_dates, with_stored_codes
from geospatreg.io.parquet import PARQUET_SUFFIXES, read_parquet
from geospatreg.io.paths import PathLike, existing_path
from geospatreg.io.postgis import reading as postgis
from geospatreg.io.postgis.connection import Database
from geospatreg.io.reading.point_tables import gives_places, read_points
from geospatreg.io.reading.sources import LayerEntry, choose, is_mapinfo, opened, with_true_kinds
from geospatreg.io.reading.stored_values import with_time_zones, with_topojson_ids
from geospatreg.io.tables.conventions import Conventions, NaValues
from geospatreg.io.tables.field_names import unique_names
from geospatreg.io.tables.read_table import FIXED_ENCODING, TABLE_SUFFIXES, read_table
from geospatreg.io.wkb import read_shapes
from geospatreg.io.writing.geopackage import is_zoneless

# The field in which the toolbox's copy of a layer holds the feature IDs of the original.
QGIS_IDS = "geospatreg_feature_id"


def read_layer(
    path: PathLike,
    *,
    layer: str | None = None,
    encoding: str | None = None,
    id: str | None = None,
    crs: CrsLike | None = None,
    xy: str | Sequence[str] | None = None,
    sheet: str | int | None = None,
    na_values: NaValues = None,
    decimal: str | None = None,
    flagged: str | None = None,
) -> gpd.GeoDataFrame:
    """Read a shapefile, GeoPackage, GeoJSON or other GIS file, zipped or not, or a table of points.

    `path` may also be a postgresql:// URL, with "schema.table" as the `layer`. Otherwise
    `layer` is needed only where there are several polygon layers. `id` names a unique column,
    which becomes the index and stays a column. `crs` declares a CRS that the file lacks, or has
    wrong. `encoding` overrides a shapefile's or a table's. `xy` names a table's coordinates, east
    and then north, and `sheet` its worksheet.

    `na_values` lists further values that mean missing. `decimal` is "point" or "comma", for text
    such as 1,234. `flagged` is "number" or "missing", for text such as 250,000+ or "7 p".
    """
    conventions = Conventions.of(na_values, decimal, flagged)
    if is_database(path):
        if (xy, sheet, encoding) != (None, None, None):
            raise DataError("--xy, --sheet and --encoding are for files. Leave them out.")
        with progress("Reading from the database"):
            areas = postgis.read_table(Database.of(path, layer), id)
            areas = conventions.applied(areas, spare=[id])
    else:
        areas = _read_file(existing_path(path), layer, encoding, id, xy, sheet, conventions)
    areas = settle_crs(areas, crs)
    areas = areas if id is None else with_id(areas, id)
    name_the_job(areas)
    return areas


def _read_file(
    file: Path,
    layer: str | None,
    encoding: str | None,
    id: str | None,
    xy: str | Sequence[str] | None,
    sheet: str | int | None,
    conventions: Conventions,
) -> gpd.GeoDataFrame:
    with progress(f"Reading {file.name}"):
        if is_table(file, xy):
            _check_table_options(file, layer, encoding)
            areas = read_points(file, xy, encoding, sheet, conventions)
            areas = with_feature_ids(areas, "data row", np.arange(1, len(areas) + 1))
        elif xy is not None or sheet is not None:
            raise DataError(
                f"--xy and --sheet are for tables, and {file.name} has its own geometry."
            )
        else:
            with opened(file) as (entries, root):
                entry = choose(entries, layer, root, file.name)
                if entry.file.suffix != ".shp":
                    warn_of_unused_encoding("--encoding", encoding, entry.file.name)
                if entry.file.suffix.lower() in PARQUET_SUFFIXES:
                    areas = came_from(read_parquet(entry.file), entry.file)
                    areas = with_feature_ids(areas, "feature ID", np.arange(len(areas)))
                else:
                    areas = _read_gdal(entry, encoding, id)
            areas = conventions.applied(areas, spare=[id])
    return came_from(areas, file)


def read_plain_table(
    path: PathLike,
    *,
    layer: str | None,
    encoding: str | None,
    crs: CrsLike | None,
    sheet: str | int | None,
    conventions: Conventions,
) -> pd.DataFrame | None:
    """A table that has no places, as a long panel may be. None for what `read_layer` reads."""
    if is_database(path) or not is_table(file := existing_path(path)):
        return None
    _check_table_options(file, layer, encoding)
    table = read_table(file, encoding=encoding, sheet=sheet, conventions=conventions)
    if gives_places(table):
        return None
    if crs is not None:
        raise DataError(
            f"--crs is for coordinates. Name those in {file.name} with --xy, or leave --crs out."
        )
    return came_from(table, file)


def _check_table_options(file: Path, layer: str | None, encoding: str | None) -> None:
    if layer is not None:
        raise DataError(f"{file.name} is a table, with no layers. Leave out --layer.")
    if file.suffix.lower() in FIXED_ENCODING:
        warn_of_unused_encoding("--encoding", encoding, file.name)


def source_name(path: PathLike, layer: str | None = None) -> str:
    """What a report calls a layer's source. It never holds a password."""
    return str(Database.of(path, layer)) if is_database(path) else Path(path).name


def is_table(file: Path, xy: str | Sequence[str] | None = None) -> bool:
    """Whether a file is to be read as a table of points."""
    suffix = file.suffix.lower()
    if suffix in (".dbf", ".parquet"):
        return xy is not None
    return file.is_file() and suffix in TABLE_SUFFIXES and not is_mapinfo(file)


def list_layers(path: PathLike, xy: str | None = None) -> pd.DataFrame:
    """The names and geometry types of the layers in a file or database."""
    if is_database(path):
        tables = postgis.list_tables(Database.of(path, None))
        return pd.DataFrame(tables, columns=["layer", "geometry"])
    file = existing_path(path)
    layers: list[tuple[str, str | None]] = [(file.stem, None)]
    if not is_table(file, xy):
        with opened(file) as (entries, _):
            layers = [(entry.name, entry.kind) for entry in with_true_kinds(entries)]
    return pd.DataFrame(layers, columns=["layer", "geometry"])


def with_id(areas: gpd.GeoDataFrame, id: str) -> gpd.GeoDataFrame:
    """The rows indexed by a column, which must be complete and unique."""
    check_column(areas.columns, id)
    keys = areas[id]
    if keys.hasnans:
        rows = name_areas(areas.index[keys.isna()], areas)
        raise DataError(f"The ID column {id!r} is empty in {rows}. Choose another, or fill it.")
    if not keys.is_unique:
        raise DataError(
            f"The ID column {id!r} repeats {name_some(keys[keys.duplicated()].unique())}. Choose "
            "a column that is unique, or dissolve the repeated rows into one area."
        )
    return areas.set_index(id, drop=False)


def _read_gdal(entry: LayerEntry, encoding: str | None, id: str | None) -> gpd.GeoDataFrame:
    is_shapefile = entry.file.suffix == ".shp"
    is_json = entry.file.suffix.lower() in (".geojson", ".json", ".topojson")
    with tempfile.TemporaryDirectory(prefix="geospatreg-") as scratch:
        if is_shapefile:
            file = shapefile.readable_copy(entry.file, Path(scratch))
            meta, table = gdal.read(file, return_fids=True, encoding=shapefile.RAW_ENCODING)
        elif is_json:
            meta, table = gdal.read(
                entry.file, entry.position, return_fids=True, DATE_AS_STRING="YES"
            )
            table = with_topojson_ids(table, entry.file, entry.position)
        else:
            meta, table = gdal.read(entry.file, entry.position, return_fids=True)
            table = with_time_zones(table, entry.file, entry.position)
        keyed = entry.file.suffix.lower() in (".gpkg", ".gdb")
        key, feature_ids = table.column_names[0], table.column(0).to_numpy()
        if is_json:
            table = with_iso_dates(_with_id_column(table, id))
        elif not keyed or is_row_counter(table, id):
            table = table.remove_column(0)
        if not keyed or key == "OGC_FID":
            key = "feature ID"
        if QGIS_IDS in table.column_names:
            key, feature_ids = "feature ID", table[QGIS_IDS].to_numpy()
            table = table.drop_columns(QGIS_IDS)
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
            if is_zoneless(entry.file, gdal.layers(entry.file)[entry.position][0], name):
                frame[name] = frame[name].dt.tz_localize(None)
    (name,) = unique_names(["geometry"], taken=frame.columns, fold=False)
    frame[name] = gpd.array.from_shapely(geometry, crs=meta["crs"])
    areas = with_feature_ids(gpd.GeoDataFrame(frame, geometry=name), key, feature_ids)
    return came_from(areas, entry.file, entry.position, table.schema)


def _shapes(wkb: pa.ChunkedArray, entry: LayerEntry) -> np.ndarray:
    try:
        return read_shapes(wkb.to_numpy(zero_copy_only=False), entry.file.name)
    except NotImplementedError:
        warn(f"{entry.file.name} has curves, which were read as short straight edges.", DataWarning)
        straight = gdal.read_straightened(entry.file, entry.position)
        return read_shapes(straight, entry.file.name)


def _with_id_column(table: pa.Table, id: str | None) -> pa.Table:
    """GeoJSON's numeric Feature ids as the column `id`. GDAL counts from 0 where there are none."""
    ids, table = table.column(0), table.remove_column(0)
    counts_rows = np.array_equal(ids.to_numpy(), np.arange(len(ids)))
    if counts_rows and (id != "id" or "id" in table.column_names):
        return table
    if "id" in table.column_names and table["id"].to_pylist() == ids.to_pylist():
        return table
    (name,) = unique_names(["id"], taken=table.column_names, fold=False)
    return table.add_column(0, name, ids)
