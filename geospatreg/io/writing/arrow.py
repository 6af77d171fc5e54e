"""A layer as the Arrow table that GDAL writes, with its types intact."""

import json
import operator
import re
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from geospatreg._messages import warn
from geospatreg.errors import DataError, OutputWarning
from geospatreg.io.origins import columns_of, derived
from geospatreg.io.tables.field_names import describe_renames, unique_names
from geospatreg.io.writing.segments import Segments

_JSON_TYPES = ("json", "jsonb")
_KINDS = {
    0: "Point",
    1: "LineString",
    3: "Polygon",
    4: "MultiPoint",
    5: "MultiLineString",
    6: "MultiPolygon",
}


def attributes(layer: pd.DataFrame) -> pd.DataFrame:
    """The columns to write: a named index first, and no active geometry."""
    named = [name for name in layer.index.names if name is not None and name not in layer.columns]
    frame = pd.DataFrame(layer.reset_index(named) if named else layer).reset_index(drop=True)
    if isinstance(layer, gpd.GeoDataFrame):
        frame = frame.drop(columns=layer.geometry.name)
    names = pd.Index([str(name) for name in frame.columns])
    if not names.is_unique:
        raise DataError(
            f"Several columns are named {names[names.duplicated()][0]!r}. Rename all but one."
        )
    return derived(frame.set_axis(names, axis=1), layer)


def announce_types(rows: pd.DataFrame, holder: str, *, has_json: bool = False) -> None:
    """Say which columns had a type in their source that the file will not have."""
    frame, changes = attributes(rows), []
    kept = ("text", "character", *(_JSON_TYPES if has_json else ()))
    for name, source in columns_of(frame).items():
        if name not in frame:
            continue
        if source.type.startswith("numeric") and frame[name].dtype.kind in "if":
            now = "real" if frame[name].dtype.kind == "f" else "integer"
            changes.append(f"{name} ({source.type}) to {now}")
        elif source.read_as_text and re.sub(r"( varying)?(\(\d+\))?$", "", source.type) not in kept:
            changes.append(f"{name} ({source.type}) to text")
        if source.nans:
            changes.append(f"NaN in {name} to null")
    if changes:
        warn(f"{holder} lacks some types, so these changed: {', '.join(changes)}.", OutputWarning)


def storable_names(
    frame: pd.DataFrame, source: str, most_bytes: int | None = None
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The table under names that the format can hold, and each column's new name."""
    new = unique_names(list(frame.columns), most_bytes=most_bytes)
    names = dict(zip(frame.columns, new, strict=True))
    if renamed := describe_renames(names):
        rule = f"holds names of {most_bytes} bytes" if most_bytes else "ignores case in names"
        warn(f"{source} {rule}, so columns were renamed: {renamed}.", OutputWarning)
    return frame.set_axis(new, axis=1), names


def arrow_column(column: pd.Series, finest: str = "ms") -> pa.Array:
    """A column in a type that GIS formats have, or else as text. They hold times to `finest`."""
    try:
        array = pa.array(column, from_pandas=True)
        if pa.types.is_dictionary(array.type):
            array = array.cast(array.type.value_type)
        if pa.types.is_uint64(array.type):
            return array.cast(pa.int64())
        if pa.types.is_null(array.type):
            return array.cast(pa.string())
        if pa.types.is_timestamp(array.type):
            times = pd.to_datetime(column.dropna(), utc=True)  # a local hour can occur twice
            if (times != times.dt.floor(finest)).any():
                unit = "milliseconds" if finest == "ms" else "microseconds"
                warn(f"Times in column {column.name!r} were cut to {unit}.", OutputWarning)
            return array.cast(pa.timestamp(array.type.unit, array.type.tz and "UTC"))
        if pa.types.is_decimal(array.type) and array.type.precision <= 15:
            return array.cast(pa.string()).cast(pa.float64())
        if not (
            pa.types.is_duration(array.type)
            or pa.types.is_time(array.type)
            or pa.types.is_decimal(array.type)
            or pa.types.is_nested(array.type)
            or isinstance(array.type, pa.BaseExtensionType)
        ):
            return array
    except (pa.ArrowException, TypeError, OverflowError):
        pass
    warn(f"No field type suits column {column.name!r}, so it was written as text.", OutputWarning)
    present = column.notna()
    return pa.array([str(v) if ok else None for v, ok in zip(column, present, strict=True)])


def _geometry_type(shapes: np.ndarray, mixed_as_multi: bool) -> str:
    kinds = {_KINDS.get(k, "Unknown") for k in set(shapely.get_type_id(shapes).tolist()) - {-1}}
    if mixed_as_multi and len(kinds) == 2 and f"Multi{min(kinds, key=len)}" in kinds:
        kinds = {max(kinds, key=len)}
    if len(kinds) != 1 or kinds == {"Unknown"}:
        return "Unknown"
    kind, z, m = kinds.pop(), shapely.has_z(shapes).any(), shapely.has_m(shapes).any()
    if kind == "Point" and m and not z:
        return "PointM"
    if m:
        return f"Measured 3D {kind}" if z else f"Measured {kind}"
    return f"{kind} Z" if z else kind


class Encoder:
    """Shapes as WKB. It remembers the last ones, since the layers of an analysis share theirs."""

    def __init__(self) -> None:
        self._shapes = np.zeros(0, object)
        self._encoded = pa.array([], pa.large_binary()), "Unknown"

    def encode(
        self, geometry: gpd.GeoSeries | Segments, mixed_as_multi: bool
    ) -> tuple[pa.Array, str]:
        """A column of ISO WKB, and GDAL's name for their type."""
        if isinstance(geometry, Segments):
            return geometry.wkb(), "LineString"
        shapes = geometry.to_numpy()
        if len(shapes) == len(self._shapes) and all(map(operator.is_, shapes, self._shapes)):
            return self._encoded
        self._shapes, kind = shapes, _geometry_type(shapes, mixed_as_multi)
        if "MultiPoint" in kind:  # a shapefile mixes single and multiple parts, except of points
            shapes = np.array(
                [
                    shapely.MultiPoint([s])
                    if isinstance(s, shapely.Point) and not s.is_empty
                    else s
                    for s in shapes
                ]
            )
        if kind == "LineString" and (shapely.get_num_points(shapes) == 2).all():
            self._encoded = (
                Segments(shapely.get_coordinates(shapes).reshape(-1, 2, 2), None).wkb(),
                kind,
            )
        else:
            self._encoded = pa.array(shapely.to_wkb(shapes, flavor="iso"), pa.large_binary()), kind
        return self._encoded


def for_gdal(
    frame: pd.DataFrame,
    geometry: gpd.GeoSeries | Segments | None,
    *,
    driver: str,
    layer: str,
    dataset_options: dict[str, str] | None = None,
    layer_options: dict[str, str] | None = None,
    encoder: Encoder | None = None,
) -> tuple[pa.Table, dict[str, Any]]:
    """Attributes, with their geometry if there is any, and the options for `gdal.write`."""
    columns = {name: arrow_column(column) for name, column in frame.items()}
    key, shape = unique_names(["fid", "geom"], taken=frame.columns)
    options = dict(layer_options or {})
    if driver == "GPKG":
        # Otherwise a user's `fid` column would become the primary key.
        options |= {"FID": key, "GEOMETRY_NAME": shape, "OVERWRITE": "YES"}
    spatial: dict[str, Any] = {}
    if geometry is not None:
        is_shapefile = driver == "ESRI Shapefile"
        columns[shape], kind = (encoder or Encoder()).encode(geometry, is_shapefile)
        crs = geometry.crs
        code = crs and crs.to_authority("EPSG", min_confidence=100)
        spatial = {
            "geometry_name": shape,
            "geometry_type": kind,
            "crs": ":".join(code) if code else crs and crs.to_wkt(),
        }
    settings = {
        "layer": layer,
        "driver": driver,
        "encoding": "UTF-8" if driver == "ESRI Shapefile" else None,
        "dataset_options": dataset_options,
        "layer_options": options,
    }
    table = pa.table(columns)
    return _with_json(table, frame) if driver == "GPKG" else table, settings | spatial


def _with_json(table: pa.Table, frame: pd.DataFrame) -> pa.Table:
    """The table, with the columns that were JSON in their source marked as such for GDAL."""
    for name, source in columns_of(frame).items():
        if source.type in _JSON_TYPES and name in frame and _is_json(frame[name]):
            field = pa.field(name, pa.string(), metadata={"ARROW:extension:name": "arrow.json"})
            place = table.column_names.index(name)
            table = table.set_column(place, field, table[name].cast(pa.string()))
    return table


def _is_json(column: pd.Series) -> bool:
    try:
        for text in column.dropna():
            json.loads(text)
    except (TypeError, ValueError):
        return False
    return True
