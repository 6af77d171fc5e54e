"""Read a table or view that has a geometry."""

from dataclasses import dataclass

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyproj
import shapely

from geospatreg._messages import name_some, warn
from geospatreg.errors import DataError, DataWarning, FileError
from geospatreg.io.fields import unique_names
from geospatreg.io.frames import is_row_counter, to_frame
from geospatreg.io.postgis.connection import Connection, Database, quoted, split_name
from geospatreg.io.sources import SeveralLayers

# Any other type is read as its text.
_TYPES = {
    "bool": pa.bool_(),
    "int2": pa.int16(),
    "int4": pa.int32(),
    "int8": pa.int64(),
    "float4": pa.float32(),
    "float8": pa.float64(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us"),
    "timestamptz": pa.timestamp("us", "UTC"),
    "bytea": pa.binary(),
}
_LAYERS = """
    SELECT f_table_schema, f_table_name, f_geometry_column, type FROM geometry_columns
    UNION ALL
    SELECT f_table_schema, f_table_name, f_geography_column, upper(type) FROM geography_columns
    ORDER BY 1, 2, 3"""
_COLUMNS = """
    SELECT a.attname, coalesce(base.typname, t.typname), array_position(k.conkey, a.attnum)
    FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
    LEFT JOIN pg_type base ON base.oid = t.typbasetype
    LEFT JOIN pg_constraint k ON k.conrelid = a.attrelid AND k.contype = 'p'
    WHERE a.attrelid = %s::regclass AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum"""


@dataclass(frozen=True)
class _Layer:
    schema: str
    table: str
    column: str
    kind: str

    @property
    def name(self) -> str:
        return f"{self.schema}.{self.table}"


def _layers(connection: Connection) -> list[_Layer]:
    return [_Layer(*row) for row in connection.execute(_LAYERS)]


def list_tables(database: Database) -> list[tuple[str, str | None]]:
    """The name and geometry type of every layer that the user may read."""
    with database.transaction(writing=False) as connection:
        return [(layer.name, layer.kind.title()) for layer in _layers(connection)]


def _choose(layers: list[_Layer], database: Database) -> _Layer:
    found, wanted = layers, database.table
    if wanted is not None:
        schema, table = split_name(wanted)
        found = [e for e in layers if e.table == table and schema in (None, e.schema)]
        found = found or [e for e in layers if wanted in (e.table, f"{e.name}.{e.column}")]
        # Unquoted names are lower case in SQL, however they were typed.
        found = found or [e for e in layers if wanted.lower() in (e.name, e.table)]
    names = list(dict.fromkeys(layer.name for layer in found))
    if len(names) > 1:
        raise SeveralLayers(
            f"{database.url} has several layers: {name_some(names, 20)}. Choose one with --layer "
            "SCHEMA.TABLE (layer=)."
        )
    if not found:
        there = name_some([layer.name for layer in layers], 20) or "none"
        raise FileError(
            f"{database.url} has no layer{f' {wanted!r}' if wanted else ''} that this user may "
            f"read. Its layers are: {there}."
        )
    chosen = next((layer for layer in found if "POLYGON" in layer.kind), found[0])
    if len(found) > 1:
        warn(
            f"{chosen.name} has several geometries, and {chosen.column} was used. For another, "
            f"use --layer {chosen.name}.COLUMN.",
            DataWarning,
        )
    return chosen


def read_table(database: Database, id: str | None) -> gpd.GeoDataFrame:
    """The rows in the order of the primary key, if there is one."""
    with database.transaction(writing=False) as connection:
        layer = _choose(_layers(connection), database)
        table = quoted(layer.schema, layer.table)
        every = connection.execute(_COLUMNS, [table]).fetchall()
        keys = [name for _, name in sorted((place, name) for name, _, place in every if place)]
        kinds = {name: kind for name, kind, _ in every if name != layer.column}
        shape = f"{quoted(layer.column)}::geometry"
        selected = [
            *(_expression(name, kind) for name, kind in kinds.items()),
            f"ST_SRID({shape})",
            f"ST_HasArc({shape})",
            f"ST_AsBinary(ST_CurveToLine({shape}))",
        ]
        order = ", ".join(f"t.{quoted(key)}" for key in keys)
        query = f"SELECT {', '.join(selected)} FROM {table} t {order and f'ORDER BY {order}'}"
        rows = connection.execute(query, binary=True).fetchall()
        *values, srids, arcs, wkb = list(zip(*rows, strict=True)) or [()] * len(selected)
        crs = _crs(connection, set(srids) - {None}, layer)
    if any(arcs):
        warn(f"{layer.name} has curves, which were read as short straight edges.", DataWarning)
    columns = pa.table(
        {name: _array(v, kind) for (name, kind), v in zip(kinds.items(), values, strict=True)}
    )
    if keys and keys == columns.column_names[:1] and is_row_counter(columns, id):
        columns = columns.remove_column(0)
    frame = to_frame(columns).reindex(pd.RangeIndex(len(rows)))
    try:
        shapes = shapely.from_wkb(list(wkb), on_invalid="fix")
    except (shapely.errors.GEOSException, NotImplementedError):
        raise DataError(
            f"{layer.name} has surfaces or solids. Make a view that casts them to polygons."
        ) from None
    (name,) = unique_names(["geometry"], taken=frame.columns, fold=False)
    frame[name] = gpd.array.from_shapely(shapes, crs=crs)
    return gpd.GeoDataFrame(frame, geometry=name)


def _expression(name: str, kind: str) -> str:
    if kind in ("geometry", "geography"):
        return f"ST_AsText({quoted(name)})"
    return f"{quoted(name)}::{kind if kind in _TYPES else 'text'}"


def _array(values: tuple[object, ...], kind: str) -> pa.Array:
    array = pa.array(values, _TYPES.get(kind, pa.string()))
    if kind != "numeric":
        return array
    try:
        return array.cast(pa.int64())  # long codes would lose digits as floats
    except pa.ArrowInvalid:
        return array.cast(pa.float64())


def _crs(connection: Connection, srids: set[int], layer: _Layer) -> pyproj.CRS | None:
    if len(srids) > 1:
        raise DataError(
            f"{layer.name} mixes the SRIDs {name_some(sorted(srids))}. Make a view that uses "
            "ST_Transform to give them one."
        )
    query = "SELECT auth_name || ':' || auth_srid, srtext FROM spatial_ref_sys WHERE srid = %s"
    for text in connection.execute(query, [min(srids, default=0)]).fetchone() or ():
        try:
            return pyproj.CRS.from_user_input(text)
        except pyproj.exceptions.CRSError:
            continue
    return None
