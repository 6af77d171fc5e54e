"""A table as a layer: by its coordinate columns, or by a column of WKT."""

import re
from collections.abc import Sequence
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geospatreg._messages import check_column, name_some
from geospatreg.errors import DataError, FileError
from geospatreg.io.tables.conventions import Conventions
from geospatreg.io.tables.field_names import unique_names
from geospatreg.io.tables.kinds import Numbers
from geospatreg.io.tables.numbers import NumberText
from geospatreg.io.tables.read_table import read_table

_LONGITUDE = re.compile(r"(\w+_|intpt)?(lon|lng|long|longitude)(_?d(d|eg))?", re.IGNORECASE)
_LATITUDE = re.compile(r"(\w+_|intpt)?(lat|latitude)(_?d(d|eg))?", re.IGNORECASE)


def read_points(
    file: Path,
    xy: str | Sequence[str] | None,
    encoding: str | None,
    sheet: str | int | None,
    conventions: Conventions,
) -> gpd.GeoDataFrame:
    """The table's rows as a layer. Columns named for longitude and latitude are in WGS 84."""
    table = read_table(file, encoding=encoding, sheet=sheet, conventions=conventions)
    wkt = _wkt_columns(table)
    if xy is None and wkt:
        texts = table[wkt[0]].to_numpy(object, na_value=None)
        shapes = shapely.from_wkt(texts, on_invalid="fix")
        unread = np.flatnonzero(shapely.is_missing(shapes) & ~pd.isna(texts))
        if not len(unread):
            return _as_layer(table.drop(columns=wkt[0]), shapes)
        if not shapely.is_missing(shapes).all() and not any(map(_LATITUDE.fullmatch, table)):
            raise FileError(
                f"Column {wkt[0]!r} of {file.name} is not valid WKT in data row "
                f"{name_some(unread + 1)}. A spreadsheet cuts long cells short; export the layer "
                "as a GeoPackage, or empty those cells."
            )
    east, north = _coordinate_columns(table, xy, file.name)
    x, y = _coordinates(table[east]), _coordinates(table[north])
    points = np.asarray(shapely.points(x, y))
    points[np.isnan(x + y)] = None
    in_degrees = _LONGITUDE.fullmatch(east) and _LATITUDE.fullmatch(north)
    return _as_layer(table, points, "EPSG:4326" if in_degrees else None)


def gives_places(table: pd.DataFrame) -> bool:
    """Whether a table has columns of longitude and latitude, or one of WKT."""
    texts = [table[name].to_numpy(object, na_value=None) for name in _wkt_columns(table)[:1]]
    has_shapes = any(shapely.from_wkt(column, on_invalid="fix").any() for column in texts)
    return has_shapes or _degree_columns(table) is not None


def _as_layer(table: pd.DataFrame, shapes: np.ndarray, crs: str | None = None) -> gpd.GeoDataFrame:
    (name,) = unique_names(["geometry"], taken=table.columns, fold=False)
    table[name] = gpd.array.from_shapely(shapes)
    return gpd.GeoDataFrame(table, geometry=name, crs=crs)


def _wkt_columns(table: pd.DataFrame) -> list[str]:
    named = [name for name in table if name.lower() in ("wkt", "geometry", "geom", "the_geom")]
    return [name for name in named if table[name].dtype.kind == "O"]


def _degree_columns(table: pd.DataFrame) -> tuple[str, str] | None:
    """The longitude and the latitude, if one column is named for each."""
    east, north = (list(filter(sign.fullmatch, table)) for sign in (_LONGITUDE, _LATITUDE))
    return (east[0], north[0]) if len(east) == len(north) == 1 else None


def _coordinate_columns(
    table: pd.DataFrame, xy: str | Sequence[str] | None, source: str
) -> tuple[str, str]:
    if xy is None:
        if (found := _degree_columns(table)) is None:
            raise FileError(
                f"{source} is a table, not a layer. If its rows are points, name their coordinates "
                "with --xy X,Y (xy=). Otherwise open the layer that has the geometry, and attach "
                "the table with --join and --on (join_table)."
            )
        return found
    names = [name.strip() for name in xy.split(",")] if isinstance(xy, str) else list(xy)
    if len(names) != 2:
        raise DataError(f"`xy` names two columns, east and then north, unlike {xy!r}.")
    for name in names:
        check_column(table.columns, name)
    if _LATITUDE.fullmatch(names[0]) and _LONGITUDE.fullmatch(names[1]):
        raise DataError(f"East comes first: write --xy {names[1]},{names[0]}.")
    return names[0], names[1]


def _coordinates(column: pd.Series) -> np.ndarray:
    if column.dtype.kind == "O" and "." in NumberText.of(column).marks:
        return Numbers(".").read(column).to_numpy()  # such as the Census's -086.64
    return Numbers().read(column).to_numpy()
