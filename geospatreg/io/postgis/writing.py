"""Write layers, with their styles and metadata, in one transaction.

A table that exists is never dropped to be replaced. It is refilled, and so keeps its owner,
policies and grants.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import geopandas as gpd
import pandas as pd

from geospatreg._messages import collect_warnings, warn
from geospatreg.errors import FileError, OutputWarning
from geospatreg.io.origins import Origin, columns_of, sources
from geospatreg.io.postgis import annotations, catalog
from geospatreg.io.postgis.column_types import typed
from geospatreg.io.postgis.connection import (
    MOST_BYTES,
    Connection,
    Database,
    one,
    quoted,
    split_name,
)
from geospatreg.io.postgis.reading import read_again
from geospatreg.io.postgis.shapes import shapes_for_sql
from geospatreg.io.stamps import is_our_table, restamped, table_stamp
from geospatreg.io.tables.field_names import describe_renames, unique_names
from geospatreg.io.writing.arrow import attributes
from geospatreg.io.writing.losses import losses
from geospatreg.io.writing.output import METADATA_TABLE, Output
from geospatreg.io.writing.replacing import DefaultName, Existing, may_drop, not_yet_known, permit

_SYSTEM_COLUMNS = ("tableoid", "xmin", "cmin", "xmax", "cmax", "ctid")
# Each column's type and values.
Columns = dict[str, tuple[str, Iterable[object]]]


def check_tables(database: Database, endings: Iterable[str], overwrite: bool) -> None:
    """Refuse now what `write_tables` would refuse later."""
    with database.transaction(writing=True) as connection:
        for ending in endings:
            schema, name = _place(connection, database, ending)
            if there := _existing(connection, database, schema, name, sources(kind="rows")):
                permit(there, overwrite, not_yet_known)


def write_tables(
    database: Database,
    outputs: Iterable[tuple[str, Output]],
    overwrite: bool,
    *,
    replaces: str | None = None,
) -> None:
    """Write each output to the database's table name plus its own ending.

    Tables whose metadata has the key `replaces`, with this table name, are from an earlier run,
    and go.
    """
    with database.transaction(writing=True) as connection:
        schema, stem = _place(connection, database, "")
        if not one(connection, "SELECT 1 FROM pg_namespace WHERE nspname = %s", schema):
            connection.execute(f"CREATE SCHEMA {quoted(schema)}")
        notes = annotations.metadata(connection, schema)
        earlier = {name for name, *entry in notes if entry == [replaces, stem]}
        inputs: list[Origin] = []
        for ending, given in outputs:
            output = given.with_shapes()
            inputs += sources(output.rows, kind="rows")
            _, name = _place(connection, database, ending)
            if replaces:
                output = replace(output, metadata={**(output.metadata or {}), replaces: stem})
            there = _existing(connection, database, schema, name, inputs)
            if there and there.is_source:
                _add_fields(connection, schema, name, output, there, overwrite)
            else:
                if there:
                    permit(there, overwrite)
                _write_one(connection, schema, name, output)
            earlier.discard(name)
        for name in sorted(earlier) if overwrite else ():
            there = _existing(connection, database, schema, name, inputs)
            if there and may_drop(there):
                _drop(connection, schema, name)


def _place(connection: Connection, database: Database, ending: str) -> tuple[str, str]:
    """The schema and the table. A name that we chose, or gave an ending, is a `DefaultName`."""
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
    return schema, DefaultName(name) if ending or isinstance(database.table, DefaultName) else name


def _existing(
    connection: Connection, database: Database, schema: str, name: str, inputs: Sequence[Origin]
) -> Existing | None:
    if not catalog.exists(connection, schema, name):
        return None
    table = quoted(schema, name)
    keys = [key for layer, key, _ in annotations.metadata(connection, schema) if layer == name]
    comment, columns = catalog.comment(connection, table), catalog.columns(connection, table)
    is_ours = bool(comment or keys) and is_our_table(
        comment, columns, catalog.count_rows(connection, table), keys
    )
    read = {identity for source in inputs for identity in source.tables}
    here = one(connection, "SELECT current_database()")
    for source in inputs:
        if source.named_table[:1] == (here,) and catalog.exists(
            connection, *source.named_table[1:]
        ):
            read.update(catalog.identities(connection, quoted(*source.named_table[1:])))
    return Existing(
        f"{schema}.{name} in {database.url}",
        named=not isinstance(name, DefaultName),
        ours=is_ours,
        is_source=catalog.identities(connection, table)[0] in read,
        remedy="Choose another name for the output, with --output-layer (layer=). Nothing was "
        "changed.",
    )


def _drop(connection: Connection, schema: str, name: str) -> None:
    if catalog.has_policies(connection, quoted(schema, name)):
        raise FileError(
            f"{schema}.{name} is from an earlier analysis, and would be dropped with its row-level "
            "security. Drop it yourself, or choose another name. Nothing was changed."
        )
    annotations.forget(connection, schema, name)
    connection.execute(f"DROP TABLE {quoted(schema, name)}")


def _columns(
    connection: Connection, frame: pd.DataFrame, taken: Iterable[str] = ()
) -> tuple[Columns, dict[str, str]]:
    """The columns under names that PostgreSQL can use, and each one's new name."""
    wanted, taken = [column or "column" for column in frame.columns], [*_SYSTEM_COLUMNS, *taken]
    stored = unique_names(wanted, taken=taken, most_bytes=MOST_BYTES, fold=False)
    names = dict(zip(frame.columns, stored, strict=True))
    if renamed := describe_renames(names):
        warn(
            f"PostgreSQL cannot use some names, so columns were renamed: {renamed}.", OutputWarning
        )
    known = columns_of(frame)
    return {names[c]: typed(connection, frame[c], known.get(c)) for c in frame.columns}, names


def _write_one(connection: Connection, schema: str, name: str, output: Output) -> None:
    fields, names = _columns(connection, attributes(output.rows))
    key, shape = unique_names(["fid", "geom"], taken=fields)
    columns: Columns = {key: ("bigint", range(1, len(output.rows) + 1)), **fields}
    if isinstance(output.rows, gpd.GeoDataFrame):
        columns[shape] = shapes_for_sql(connection, output.rows)
    table = quoted(schema, name)
    if catalog.exists(connection, schema, name):
        _empty(connection, table, {column: kind for column, (kind, _) in columns.items()}, key)
    else:
        connection.execute(f"CREATE TABLE {table} ({_declared(columns)})")
    _copy(connection, table, columns)
    if not catalog.indexes_on(connection, table, key, primary=True):
        connection.execute(f"ALTER TABLE {table} ADD PRIMARY KEY ({quoted(key)})")
    if shape in columns and not catalog.indexes_on(connection, table, shape):
        connection.execute(f"CREATE INDEX ON {table} USING gist ({quoted(shape)})")
    connection.execute(f"ANALYZE {table}")
    _stamp(connection, table, output.metadata is not None or isinstance(name, DefaultName))
    annotations.annotate(connection, (schema, str(name), shape), output, names)


def _declared(columns: Columns) -> str:
    return ", ".join(f"{quoted(column)} {kind}" for column, (kind, _) in columns.items())


def _copy(connection: Connection, table: str, columns: Columns) -> None:
    listed = ", ".join(map(quoted, columns))
    with connection.cursor().copy(f"COPY {table} ({listed}) FROM STDIN") as copy:
        for row in zip(*(values for _, values in columns.values()), strict=True):
            copy.write_row(row)


def _empty(connection: Connection, table: str, types: Mapping[str, str], key: str) -> None:
    """Leave the table with these columns and no rows. PostgreSQL refuses if a policy needs more."""
    _refuse_unless_plain(connection, table)
    connection.execute(f"TRUNCATE {table}")
    old, changes = catalog.columns(connection, table), []
    if not catalog.indexes_on(connection, table, key, primary=True):
        query = "SELECT conname FROM pg_constraint WHERE conrelid = %s::regclass AND contype = 'p'"
        if constraint := one(connection, query, table):
            changes.append(f"DROP CONSTRAINT {quoted(constraint)}")
    changes += [f"DROP COLUMN {quoted(column)}" for column in old if column not in types]
    for column, kind in types.items():
        if column not in old:
            changes.append(f"ADD COLUMN {quoted(column)} {kind}")
        elif old[column].replace(" ", "") != kind.replace(" ", "").replace(",0)", ")"):
            changes.append(f"ALTER COLUMN {quoted(column)} DROP DEFAULT")
            changes.append(f"ALTER COLUMN {quoted(column)} TYPE {kind} USING NULL")
    for change in changes:
        connection.execute(f"ALTER TABLE {table} {change}")


def _refuse_unless_plain(connection: Connection, table: str) -> None:
    if not catalog.is_plain_table(connection, table):
        raise FileError(
            f"{table} is a view, or has its rows in other tables. Choose another name for the "
            "output. Nothing was changed."
        )


def _stamp(connection: Connection, table: str, is_ours: bool) -> None:
    """Only its owner may describe a table, so this also keeps others from replacing it."""
    columns, rows = catalog.columns(connection, table), catalog.count_rows(connection, table)
    text = restamped(
        catalog.comment(connection, table), table_stamp(columns, rows) if is_ours else None
    )
    connection.execute(
        f"COMMENT ON TABLE {table} IS {one(connection, 'SELECT quote_literal(%s)', text)}"
    )


def _add_fields(
    connection: Connection, schema: str, name: str, output: Output, there: Existing, overwrite: bool
) -> None:
    """Add the new fields to the source's own table, so that all else about it stays."""
    table, frame = quoted(schema, name), attributes(output.rows)
    _refuse_unless_plain(connection, table)
    connection.execute(f"LOCK TABLE {table}")
    with collect_warnings(silent=True):
        again = read_again(connection, schema, name, output.rows)
    if again is None:  # it has no shapes, and is behind a view that has
        return permit(there, overwrite)
    before, shape, places = again
    after = frame
    if isinstance(output.rows, gpd.GeoDataFrame):
        (column,) = unique_names(["geometry"], taken=frame.columns)
        after = gpd.GeoDataFrame(
            frame.assign(**{column: output.rows.geometry.array}), geometry=column
        )
    permit(there, overwrite, partial(losses, before, after))

    own = catalog.columns(connection, table)
    new = frame[[c for c in frame.columns if c not in before or c == before.geometry.name]]
    added, names = _columns(connection, new, taken=own)
    (place,) = unique_names(["place"], taken=added)
    summary = (
        f"SELECT sum(hashtextextended(ROW({', '.join(map(quoted, own))})::text, 0)) FROM {table}"
    )
    was = connection.execute(summary).fetchone()
    if added:
        staged: Columns = {place: ("tid", places), **added}
        connection.execute(f"CREATE TEMPORARY TABLE geospatreg_new ({_declared(staged)})")
        _copy(connection, "pg_temp.geospatreg_new", staged)
        for column, (kind, _) in added.items():
            connection.execute(f"ALTER TABLE {table} ADD COLUMN {quoted(column)} {kind}")
        settings = ", ".join(f"{quoted(column)} = new.{quoted(column)}" for column in added)
        updated = connection.execute(
            f"UPDATE {table} old SET {settings} FROM pg_temp.geospatreg_new new"
            f" WHERE old.ctid = new.{quoted(place)}"
        ).rowcount
        connection.execute("DROP TABLE pg_temp.geospatreg_new")
        if updated != len(frame) or connection.execute(summary).fetchone() != was:
            permit(there, overwrite, lambda: ["values to its own triggers, rules or policies"])
    _stamp(connection, table, there.ours)
    if output.metadata is not None:
        names = {column: names.get(column, column) for column in frame.columns}
        annotations.annotate(connection, (schema, str(name), shape), output, names)
