"""GeoPackages with several layers, their styles and a format version."""

import re
import sqlite3
import string
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

import geopandas as gpd

from geospatreg.errors import FileError
from geospatreg.io.arrow import Encoder, attributes, storable_names, write_gdal
from geospatreg.io.lyrx import layer_file, write_layer_file
from geospatreg.io.output import METADATA_TABLE, Output

_STYLE_COLUMNS = """f_table_catalog TEXT(256), f_table_schema TEXT(256), f_table_name TEXT(256),
    f_geometry_column TEXT(256), styleName TEXT(30), styleQML TEXT, styleSLD TEXT,
    useAsDefault BOOLEAN, description TEXT, owner TEXT(30), ui TEXT(30),
    update_time DATETIME DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ', 'now'))"""


def write_geopackage(
    final: Path,
    scratch: Path,
    outputs: Iterable[tuple[str, Output]],
    *,
    replaces: str | None = None,
) -> None:
    """Add layers to the staged copy of `final`, in place of any that have their names.

    With `replaces`, the names are our choice and not the user's. Layers whose metadata has that
    key are from an earlier run, and go. A layer that we did not write is never replaced.
    """
    file, encoder = scratch / final.name, Encoder()
    if replaces is not None and file.exists():
        _drop_marked(file, replaces)
    for name, output in outputs:
        if replaces is not None and file.exists() and _is_users_own(file, name):
            raise FileError(
                f"{file.name} has a layer {name!r} that is not one of our results. Rename that "
                "layer, or write to another folder. Nothing was changed."
            )
        names = _write_one(file, name, output, encoder)
        beside = layer_file(final, None if name == table_name(final.stem) else name)
        write_layer_file(beside, scratch, final, name, output.styles, names)


def table_name(stem: str) -> str:
    """A file's name as a layer's, without the beginnings that GDAL and SQLite refuse.

    >>> table_name("(new) tracts"), table_name("#1"), table_name("gpkg_out")
    ('new tracts', '1', 'layer_gpkg_out')
    """
    if stem[0] in string.punctuation.replace("_", ""):
        stem = re.sub(r"[^\w ]", "", stem).strip() or "layer"
    reserved = stem.lower().startswith(("gpkg", "sqlite_", "layer_styles", METADATA_TABLE))
    return f"layer_{stem}" if reserved else stem


def _connect(file: Path) -> closing[sqlite3.Connection]:
    # A plain path, since SQLite rejects the URI of a file on a Windows network drive.
    return closing(sqlite3.connect(file.absolute()))


def _is_users_own(file: Path, name: str) -> bool:
    with _connect(file) as db:
        named = "SELECT 1 FROM sqlite_master WHERE lower(name) = lower(?)"
        if not db.execute(named, (name,)).fetchone():
            return False
        ours = f"SELECT 1 FROM {METADATA_TABLE} WHERE layer = ?"
        return not (_has_table(db, METADATA_TABLE) and db.execute(ours, (name,)).fetchone())


def _write_one(file: Path, name: str, output: Output, encoder: Encoder) -> dict[str, str]:
    frame, names = storable_names(attributes(output.rows), "A GeoPackage")
    geometry = output.rows.geometry if isinstance(output.rows, gpd.GeoDataFrame) else None
    # GDAL before 3.7 warns about any later version.
    write_gdal(
        frame,
        geometry,
        file,
        driver="GPKG",
        layer=name,
        dataset_options={"VERSION": "1.2"},
        encoder=encoder,
    )
    with _connect(file) as db, db:
        _forget(db, name)
        for i, style in enumerate(output.styles):
            _ensure_table(db, "layer_styles", _STYLE_COLUMNS)
            field = names[style.field]
            db.execute(
                "INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name,"
                " f_geometry_column, styleName, styleQML, styleSLD, useAsDefault, description)"
                " SELECT '', '', table_name, column_name, ?, ?, ?, ?, ?"
                " FROM gpkg_geometry_columns WHERE table_name = ?",
                (style.name[:30], style.qml(field), style.sld(field), i == 0, style.name, name),
            )
        if output.metadata is not None:
            _ensure_table(db, METADATA_TABLE, "layer TEXT, key TEXT, value TEXT")
            db.executemany(
                f"INSERT INTO {METADATA_TABLE} (layer, key, value) VALUES (?, ?, ?)",
                output.metadata_rows(name),
            )
    return names


def _has_table(db: sqlite3.Connection, name: str) -> bool:
    return bool(db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (name,)).fetchone())


def _ensure_table(db: sqlite3.Connection, name: str, columns: str) -> None:
    if not _has_table(db, name):
        db.execute(
            f"CREATE TABLE {name} (id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, {columns})"
        )
        db.execute(
            "INSERT INTO gpkg_contents (table_name, data_type, identifier)"
            " VALUES (?, 'attributes', ?)",
            (name, name),
        )


def _forget(db: sqlite3.Connection, layer: str) -> None:
    """Remove the styles and metadata of a layer that was replaced or dropped."""
    for table, column in (("layer_styles", "f_table_name"), (METADATA_TABLE, "layer")):
        if _has_table(db, table):
            db.execute(f"DELETE FROM {table} WHERE lower({column}) = lower(?)", (layer,))
            if _has_table(db, "gpkg_ogr_contents"):
                # GDAL caches row counts here; a null makes it count again.
                db.execute(
                    "UPDATE gpkg_ogr_contents SET feature_count = NULL WHERE table_name = ?",
                    (table,),
                )


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def is_zoneless(file: Path, table: str, column: str) -> bool:
    """Whether a column's times are stored with no Z and no offset."""
    zoned = (
        f"SELECT 1 FROM {_quoted(table)} WHERE substr({_quoted(column)}, 12) GLOB '*[Z+-]*' LIMIT 1"
    )
    with _connect(file) as db:
        return db.execute(zoned).fetchone() is None


def _drop_marked(file: Path, key: str) -> None:
    with _connect(file) as db, db:
        if not _has_table(db, METADATA_TABLE):
            return
        marked = db.execute(f"SELECT DISTINCT layer FROM {METADATA_TABLE} WHERE key = ?", (key,))
        for (layer,) in marked.fetchall():
            shapes = "SELECT column_name FROM gpkg_geometry_columns WHERE table_name = ?"
            for (column,) in db.execute(shapes, (layer,)).fetchall():
                db.execute(f"DROP TABLE IF EXISTS {_quoted(f'rtree_{layer}_{column}')}")
            db.execute(f"DROP TABLE IF EXISTS {_quoted(layer)}")
            for kind in ("geometry_columns", "extensions", "ogr_contents", "data_columns"):
                if _has_table(db, f"gpkg_{kind}"):
                    db.execute(f"DELETE FROM gpkg_{kind} WHERE table_name = ?", (layer,))
            db.execute("DELETE FROM gpkg_contents WHERE table_name = ?", (layer,))
            _forget(db, layer)
