"""Write layers, with their styles and metadata, in one transaction."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

import geopandas as gpd
import pyarrow as pa
import pyproj
import shapely

from geospatreg._messages import warn
from geospatreg.errors import DataError, FileError, OutputWarning
from geospatreg.io.arrow import arrow_column, attributes
from geospatreg.io.fields import describe_renames, unique_names
from geospatreg.io.output import METADATA_TABLE, Output
from geospatreg.io.postgis.connection import (
    MOST_BYTES,
    Connection,
    Database,
    one,
    quoted,
    split_name,
)

_SYSTEM_COLUMNS = ("tableoid", "xmin", "cmin", "xmax", "cmax", "ctid")
_TYPES = {
    "bool": "boolean",
    "int8": "smallint",
    "uint8": "smallint",
    "int16": "smallint",
    "uint16": "integer",
    "int32": "integer",
    "uint32": "bigint",
    "int64": "bigint",
    "float": "real",
    "double": "double precision",
    "date32[day]": "date",
    "binary": "bytea",
    "large_binary": "bytea",
}
# The table that QGIS looks in for a layer's default style.
_STYLE_COLUMNS = """id serial PRIMARY KEY, f_table_catalog varchar, f_table_schema varchar,
    f_table_name varchar, f_geometry_column varchar, stylename text, styleqml xml, stylesld xml,
    useasdefault boolean, description text, owner varchar(63) DEFAULT CURRENT_USER, ui xml,
    update_time timestamp DEFAULT CURRENT_TIMESTAMP, type varchar"""
_GRANTS = """
    SELECT privilege_type, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END,
        is_grantable
    FROM pg_class, aclexplode(relacl) WHERE oid = %s::regclass AND grantee <> relowner"""


def check_tables(database: Database, endings: Iterable[str], overwrite: bool) -> None:
    """Refuse now what `write_tables` would refuse later."""
    with database.transaction(writing=True) as connection:
        for ending in endings:
            _place(connection, database, ending, overwrite)


def write_tables(
    database: Database,
    outputs: Iterable[tuple[str, Output]],
    overwrite: bool,
    *,
    replaces: str | None = None,
) -> None:
    """Write each output to the database's table name plus its own ending.

    With `replaces`, the endings are our choice. Tables whose metadata has that key with this table
    name are from an earlier run, and go. A table that we did not write is never replaced.
    """
    with database.transaction(writing=True) as connection:
        schema, stem = _place(connection, database, "", overwrite=True)
        if not one(connection, "SELECT 1 FROM pg_namespace WHERE nspname = %s", schema):
            connection.execute(f"CREATE SCHEMA {quoted(schema)}")
        earlier = _marked(connection, schema, replaces, stem) if replaces else set()
        for ending, output in outputs:
            _, name = _place(connection, database, ending, overwrite)
            if replaces and name not in earlier and _exists(connection, schema, name):
                raise FileError(
                    f"{schema}.{name} is not one of our results. Choose another name for the "
                    "output. Nothing was changed."
                )
            if replaces:
                output = Output(
                    output.rows, output.styles, {**(output.metadata or {}), replaces: stem}
                )
            _write_one(connection, schema, name, output)
            earlier.discard(name)
        for name in earlier if overwrite else ():
            connection.execute(f"DROP TABLE IF EXISTS {quoted(schema, name)}")
            _forget(connection, schema, name)


def _exists(connection: Connection, *name: str) -> bool:
    return one(connection, "SELECT to_regclass(%s)", quoted(*name)) is not None


def _place(
    connection: Connection, database: Database, ending: str, overwrite: bool
) -> tuple[str, str]:
    if not database.table:
        raise FileError(f'Name the table to write in {database.url}: layer="schema.table".')
    schema, name = split_name(database.table)
    schema, name = schema or one(connection, "SELECT current_schema()") or "public", name + ending
    if max(len(schema.encode()), len(name.encode())) > MOST_BYTES:
        raise FileError(
            f"{schema}.{name} is too long. A name in PostgreSQL has {MOST_BYTES} bytes."
        )
    if name in ("layer_styles", "spatial_ref_sys", METADATA_TABLE):
        raise FileError(f"The table {name} serves all layers. Choose another name.")
    if not overwrite and _exists(connection, schema, name):
        raise FileError(
            f"{schema}.{name} already exists in {database.url}. Choose another name, or pass "
            "--overwrite (overwrite=True) to replace it."
        )
    return schema, name


def _marked(connection: Connection, schema: str, key: str, value: str) -> set[str]:
    if not _exists(connection, schema, METADATA_TABLE):
        return set()
    query = f"SELECT layer FROM {_metadata(schema)} WHERE key = %s AND value = %s"
    return {layer for (layer,) in connection.execute(query, [key, value])}


def _metadata(schema: str) -> str:
    """The metadata table's name, for a statement that has parameters."""
    return quoted(schema, METADATA_TABLE).replace("%", "%%")


def _write_one(connection: Connection, schema: str, name: str, output: Output) -> None:
    frame, table = attributes(output.rows), quoted(schema, name)
    wanted = [column or "column" for column in frame.columns]
    stored = unique_names(wanted, taken=_SYSTEM_COLUMNS, most_bytes=MOST_BYTES, fold=False)
    names = dict(zip(frame.columns, stored, strict=True))
    if renamed := describe_renames(names):
        warn(
            f"PostgreSQL cannot use some names, so columns were renamed: {renamed}.", OutputWarning
        )
    key, shape = unique_names(["fid", "geom"], taken=stored)
    arrays = {names[column]: arrow_column(values) for column, values in frame.items()}
    types = {key: "bigint"} | {column: _sql_type(array) for column, array in arrays.items()}
    columns: list[Iterable[object]] = [range(1, len(frame) + 1)]
    columns += [array.to_pylist() for array in arrays.values()]
    if isinstance(output.rows, gpd.GeoDataFrame):
        types[shape], ewkb = _geometry(output.rows.geometry, _srid(connection, output.rows.crs))
        columns.append(ewkb)

    grants = []
    if _exists(connection, schema, name):
        grants = connection.execute(_GRANTS, [table]).fetchall()
        connection.execute(f"DROP TABLE {table}")
    declared = ", ".join(f"{quoted(column)} {kind}" for column, kind in types.items())
    connection.execute(f"CREATE TABLE {table} ({declared})")
    with connection.cursor().copy(f"COPY {table} FROM STDIN") as copy:
        for row in zip(*columns, strict=True):
            copy.write_row(row)
    connection.execute(f"ALTER TABLE {table} ADD PRIMARY KEY ({quoted(key)})")
    if shape in types:
        connection.execute(f"CREATE INDEX ON {table} USING gist ({quoted(shape)})")
    for privilege, role, passes_on in grants:
        option = "WITH GRANT OPTION" if passes_on else ""
        connection.execute(f"GRANT {privilege} ON {table} TO {role} {option}")
    connection.execute(f"ANALYZE {table}")

    _forget(connection, schema, name)
    if output.styles:
        with _if_allowed(connection, "layer_styles, so QGIS will open the layer unstyled"):
            _add_styles(connection, (schema, name, shape), output, names)
    if output.metadata is not None:
        with _if_allowed(connection, f"{METADATA_TABLE}, so the options were not recorded"):
            if not _exists(connection, schema, METADATA_TABLE):
                notes = quoted(schema, METADATA_TABLE)
                connection.execute(f"CREATE TABLE {notes} (layer text, key text, value text)")
            insert = f"INSERT INTO {_metadata(schema)} (layer, key, value) VALUES (%s, %s, %s)"
            connection.cursor().executemany(insert, output.metadata_rows(name))


@contextmanager
def _if_allowed(connection: Connection, loss: str | None) -> Iterator[None]:
    """A step that the layer can do without, if the user lacks the right to it."""
    from psycopg.errors import InsufficientPrivilege

    try:
        with connection.transaction():
            yield
    except InsufficientPrivilege:
        if loss:
            warn(f"This user may not write to the table {loss}.", OutputWarning)


def _forget(connection: Connection, schema: str, name: str) -> None:
    """Remove the styles and metadata of a table that was replaced or dropped."""
    if _exists(connection, "layer_styles"):
        with _if_allowed(connection, None):
            query = "DELETE FROM layer_styles WHERE f_table_schema = %s AND f_table_name = %s"
            connection.execute(query, [schema, name])
    if _exists(connection, schema, METADATA_TABLE):
        with _if_allowed(connection, None):
            connection.execute(f"DELETE FROM {_metadata(schema)} WHERE layer = %s", [name])


def _add_styles(
    connection: Connection, layer: tuple[str, str, str], output: Output, names: Mapping[str, str]
) -> None:
    if not _exists(connection, "layer_styles"):
        connection.execute(f"CREATE TABLE public.layer_styles ({_STYLE_COLUMNS})")
    for i, style in enumerate(output.styles):
        field = names[style.field]
        connection.execute(
            "INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name,"
            " f_geometry_column, stylename, styleqml, stylesld, useasdefault, description) VALUES"
            " (current_database(), %s, %s, %s, %s, XMLPARSE(DOCUMENT %s), XMLPARSE(DOCUMENT %s),"
            " %s, %s)",
            [*layer, style.name[:30], style.qml(field), style.sld(field), i == 0, style.name],
        )


def _sql_type(array: pa.Array) -> str:
    if pa.types.is_timestamp(array.type):
        return "timestamptz" if array.type.tz else "timestamp"
    return _TYPES.get(str(array.type), "text")


def _geometry(geometry: gpd.GeoSeries, srid: int) -> tuple[str, Iterable[str | None]]:
    """The column's type, and its values. It has one type, so single parts may become multi."""
    shapes = geometry.to_numpy()
    present = shapes[~shapely.is_missing(shapes)]
    has_z, has_m = shapely.has_z(present), shapely.has_m(present)
    if (has_z.any() and not has_z.all()) or (has_m.any() and not has_m.all()):
        warn("Only some shapes have Z or M values, so those were left out.", OutputWarning)
        return _geometry(geometry.force_2d(), srid)
    found, kind = {shape.geom_type for shape in present}, "Geometry"
    for single in ("Point", "LineString", "Polygon"):
        if found == {single}:
            kind = single
        elif found and found <= {single, f"Multi{single}"}:
            kind = f"Multi{single}"
            collect = getattr(shapely, f"multi{single.lower()}s")
            shapes, rows = shapes.copy(), (geometry.geom_type == single).to_numpy()
            shapes[rows] = collect(shapes[rows, None])
    letters = ("Z" if has_z.any() else "") + ("M" if has_m.any() else "")
    ewkb = shapely.to_wkb(shapely.set_srid(shapes, srid), hex=True, include_srid=True)
    return f"geometry({kind}{letters}, {srid})", ewkb


def _srid(connection: Connection, crs: pyproj.CRS | None) -> int:
    """The database's number for a CRS, which is added if it is new there."""
    if crs is None:
        return 0
    by_code = "SELECT srid FROM spatial_ref_sys WHERE auth_name = %s AND auth_srid::text = %s"
    for authority in ("EPSG", "ESRI"):
        for match in crs.list_authority(authority, min_confidence=70):
            known = pyproj.CRS.from_authority(authority, match.code)
            if (srid := one(connection, by_code, authority, match.code)) and _same(crs, known):
                return srid
    if _same(crs, pyproj.CRS(4326)):
        return 4326
    wkt = crs.to_wkt("WKT1_GDAL")
    if srid := one(connection, "SELECT min(srid) FROM spatial_ref_sys WHERE srtext = %s", wkt):
        return srid
    if not one(connection, "SELECT has_table_privilege('spatial_ref_sys', 'INSERT')"):
        raise DataError(
            f"The database lacks the CRS {crs.name}, and this user may not add to "
            "spatial_ref_sys. Reproject the layer to a CRS with an EPSG code."
        )
    # PostGIS keeps the numbers from 910,000 to 998,999 for its users.
    return one(
        connection,
        "INSERT INTO spatial_ref_sys (srid, srtext) SELECT greatest(max(srid) + 1, 910000), %s"
        " FROM spatial_ref_sys WHERE srid < 998999 RETURNING srid",
        wkt,
    )


def _same(a: pyproj.CRS, b: pyproj.CRS) -> bool:
    """Whether coordinates mean the same in both, whatever order each gives to its axes."""
    if a.equals(b, ignore_axis_order=True):
        return True
    return pyproj.Transformer.from_crs(a, b, always_xy=True).name == "noop"
