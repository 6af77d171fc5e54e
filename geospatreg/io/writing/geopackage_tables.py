"""The SQL behind a GeoPackage's layers: whose they are, their styles, and adding fields."""

import re
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from geospatreg.io.stamps import is_our_style_row, is_our_table, restamped, table_stamp
from geospatreg.io.writing.output import METADATA_TABLE, Output

SHARED_TABLES = ("layer_styles", METADATA_TABLE)
_STYLE_COLUMNS = """f_table_catalog TEXT(256), f_table_schema TEXT(256), f_table_name TEXT(256),
    f_geometry_column TEXT(256), styleName TEXT(30), styleQML TEXT, styleSLD TEXT,
    useAsDefault BOOLEAN, description TEXT, owner TEXT(30), ui TEXT(30),
    update_time DATETIME DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ', 'now'))"""


def connect(file: Path) -> closing[sqlite3.Connection]:
    """A connection that the block closes."""
    # A plain path, since SQLite rejects the URI of a file on a Windows network drive.
    return closing(sqlite3.connect(file.absolute()))


def quoted(name: str) -> str:
    """A name as SQL."""
    return '"' + name.replace('"', '""') + '"'


def stored_name(db: sqlite3.Connection, name: str) -> str | None:
    """The table or view that SQLite takes the name for, whatever its case."""
    query = "SELECT name FROM sqlite_master WHERE type IN ('table', 'view') AND name = ?"
    return next((found for (found,) in db.execute(f"{query} COLLATE NOCASE", (name,))), None)


def layer_names(db: sqlite3.Connection) -> list[str]:
    """Layers, plain tables and rasters."""
    listed = db.execute("SELECT table_name FROM gpkg_contents")
    return [name for (name,) in listed if name not in SHARED_TABLES]


def columns(db: sqlite3.Connection, table: str) -> dict[str, str]:
    """Each column's declared type."""
    return dict(db.execute("SELECT name, type FROM pragma_table_info(?)", (table,)))


def key_column(db: sqlite3.Connection, table: str) -> str | None:
    """The column of feature IDs. A view has none."""
    keys = db.execute("SELECT name FROM pragma_table_info(?) WHERE pk", (table,))
    return next((name for (name,) in keys), None)


def tables_behind(db: sqlite3.Connection, layer: str) -> set[str]:
    """A layer and, if it is a view, all that its query mentions."""
    queries = dict(db.execute("SELECT name, sql FROM sqlite_master WHERE type = 'view'"))
    every = [name for (name,) in db.execute("SELECT name FROM sqlite_master")]
    found = list(filter(None, [stored_name(db, layer)]))
    for table in found:  # it grows as views lead to other views
        for name in every if table in queries else ():
            if name not in found and re.search(
                rf"(?i)(?<!\w){re.escape(name)}(?!\w)", queries[table]
            ):
                found.append(name)
    return set(found)


def description(db: sqlite3.Connection, table: str) -> str | None:
    """What the list of contents says of a table."""
    query = "SELECT description FROM gpkg_contents WHERE table_name = ?"
    return next((text for (text,) in db.execute(query, (table,))), None)


def _rows(db: sqlite3.Connection, table: str) -> int:
    return db.execute(f"SELECT count(*) FROM {quoted(table)}").fetchone()[0]


def is_ours(db: sqlite3.Connection, table: str) -> bool:
    """Whether we wrote the table, and it has the same columns and number of rows still."""
    keys = []
    if stored_name(db, METADATA_TABLE):
        query = f"SELECT key FROM {METADATA_TABLE} WHERE layer = ?"
        keys = [key for (key,) in db.execute(query, (table,))]
    return is_our_table(description(db, table), columns(db, table), _rows(db, table), keys)


def describe(db: sqlite3.Connection, table: str, earlier: str | None, ours: bool) -> None:
    """Keep the user's words from an `earlier` description, and stamp a table that is `ours`."""
    stamp = table_stamp(columns(db, table), _rows(db, table)) if ours else None
    query = "UPDATE gpkg_contents SET description = ? WHERE table_name = ?"
    db.execute(query, (restamped(earlier, stamp), table))


def marked(db: sqlite3.Connection, key: str) -> list[str]:
    """The tables whose metadata has this key."""
    if not stored_name(db, METADATA_TABLE):
        return []
    listed = db.execute(f"SELECT DISTINCT layer FROM {METADATA_TABLE} WHERE key = ?", (key,))
    return [name for (name,) in listed.fetchall() if stored_name(db, name) == name]


def annotate(db: sqlite3.Connection, layer: str, output: Output, names: Mapping[str, str]) -> None:
    """Replace our styles and metadata. The user's styles stay, and so does their default."""
    theirs = _forget(db, layer)
    for i, style in enumerate(output.styles):
        if style.name[:30] in theirs:
            continue
        _ensure_table(db, "layer_styles", _STYLE_COLUMNS)
        is_default = i == 0 and not any(theirs.values())
        db.execute(
            "INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name,"
            " f_geometry_column, styleName, styleQML, styleSLD, useAsDefault, description)"
            " SELECT '', '', table_name, column_name, ?, ?, ?, ?, ?"
            " FROM gpkg_geometry_columns WHERE table_name = ?",
            (style.name[:30], *style.documents(names), is_default, style.name, layer),
        )
    if output.metadata is not None:
        _ensure_table(db, METADATA_TABLE, "layer TEXT, key TEXT, value TEXT")
        insert = f"INSERT INTO {METADATA_TABLE} (layer, key, value) VALUES (?, ?, ?)"
        db.executemany(insert, output.metadata_rows(layer))


def _ensure_table(db: sqlite3.Connection, name: str, declared: str) -> None:
    if not stored_name(db, name):
        db.execute(
            f"CREATE TABLE {name} (id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, {declared})"
        )
        db.execute(
            "INSERT INTO gpkg_contents (table_name, data_type, identifier)"
            " VALUES (?, 'attributes', ?)",
            (name, name),
        )


def _forget(db: sqlite3.Connection, layer: str) -> dict[str, bool]:
    """Remove our styles and metadata. Returns the user's styles, and whether each is default."""
    theirs = {}
    if stored_name(db, "layer_styles"):
        query = (
            "SELECT rowid, styleName, description, styleQML, useAsDefault FROM layer_styles"
            " WHERE f_table_name = ? COLLATE NOCASE"
        )
        for row, name, about, qml, is_default in db.execute(query, (layer,)).fetchall():
            if is_our_style_row(name, about, qml):
                db.execute("DELETE FROM layer_styles WHERE rowid = ?", (row,))
            else:
                theirs[name] = bool(is_default)
    if stored_name(db, METADATA_TABLE):
        db.execute(f"DELETE FROM {METADATA_TABLE} WHERE layer = ? COLLATE NOCASE", (layer,))
    if stored_name(db, "gpkg_ogr_contents"):
        # GDAL caches row counts here; a null makes it count again.
        recount = "UPDATE gpkg_ogr_contents SET feature_count = NULL WHERE table_name IN (?, ?)"
        db.execute(recount, SHARED_TABLES)
    return theirs


def drop(db: sqlite3.Connection, layer: str) -> None:
    """Remove a layer, with all that we keep about it."""
    shapes = "SELECT column_name FROM gpkg_geometry_columns WHERE table_name = ?"
    for (column,) in db.execute(shapes, (layer,)).fetchall():
        db.execute(f"DROP TABLE IF EXISTS {quoted(f'rtree_{layer}_{column}')}")
    db.execute(f"DROP TABLE IF EXISTS {quoted(layer)}")
    for kind in ("geometry_columns", "extensions", "ogr_contents", "data_columns"):
        if stored_name(db, f"gpkg_{kind}"):
            db.execute(f"DELETE FROM gpkg_{kind} WHERE table_name = ?", (layer,))
    db.execute("DELETE FROM gpkg_contents WHERE table_name = ?", (layer,))
    _forget(db, layer)


@contextmanager
def without_triggers(db: sqlite3.Connection, table: str) -> Iterator[None]:
    """Triggers could change other values, and the spatial index's call functions that we lack."""
    query = "SELECT name, sql FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ?"
    triggers = db.execute(f"{query} COLLATE NOCASE", (table,)).fetchall()
    if not db.in_transaction:
        db.execute("BEGIN")  # so that a failure brings them back
    for name, _ in triggers:
        db.execute(f"DROP TRIGGER main.{quoted(name)}")
    yield
    for _, statement in triggers:
        db.execute(statement)


def add_columns(
    db: sqlite3.Connection, table: str, types: Mapping[str, str], rows: Sequence[Sequence[object]]
) -> None:
    """Give a table more columns, whose `rows` are in the order of its feature IDs."""
    key = quoted(key_column(db, table) or "rowid")
    ids = db.execute(f"SELECT {key} FROM {quoted(table)} ORDER BY 1").fetchall()
    with without_triggers(db, table):
        for name, kind in types.items():
            db.execute(f"ALTER TABLE {quoted(table)} ADD COLUMN {quoted(name)} {kind}")
        settings = ", ".join(f"{quoted(name)} = ?" for name in types)
        db.executemany(
            f"UPDATE {quoted(table)} SET {settings} WHERE {key} = ?",
            [(*row, *id) for row, id in zip(rows, ids, strict=True)],
        )
    db.execute(
        "UPDATE gpkg_contents SET last_change = strftime('%Y-%m-%dT%H:%M:%fZ', 'now')"
        " WHERE table_name = ?",
        (table,),
    )
