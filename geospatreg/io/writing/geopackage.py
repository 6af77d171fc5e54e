"""GeoPackages with several layers, their styles and a format version."""

import re
import sqlite3
import string
import tempfile
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import geopandas as gpd
import pandas as pd
import shapely

from geospatreg._memory import give_back_memory
from geospatreg.errors import FileError
from geospatreg.io import gdal
from geospatreg.io.frames import to_frame, with_stored_codes
from geospatreg.io.origins import Origin, sources
from geospatreg.io.tables.field_names import unique_names
from geospatreg.io.writing import geopackage_tables as tables
from geospatreg.io.writing.arrow import (
    announce_types,
    attributes,
    for_gdal,
    storable_names,
)
from geospatreg.io.writing.geopackage_copies import LayerWriter
from geospatreg.io.writing.geopackage_tables import connect, quoted
from geospatreg.io.writing.losses import losses
from geospatreg.io.writing.lyrx import layer_file, write_layer_file
from geospatreg.io.writing.output import METADATA_TABLE, Output
from geospatreg.io.writing.replacing import DefaultName, Existing, may_drop, permit

_TIDIED_ABOVE = 500_000


def write_geopackage(
    final: Path,
    scratch: Path,
    outputs: Iterable[tuple[str, Output]],
    *,
    replaces: str | None = None,
) -> None:
    """Add layers to the staged copy of `final`, in place of any that have their names.

    With `replaces`, the names are our choice and not the user's. Layers whose metadata has that
    key are from an earlier run, and go.
    """
    file = scratch / final.name
    writer = LayerWriter(file)
    inputs: list[Origin] = []
    written = []
    for name, output in outputs:
        inputs += sources(output.rows, kind="rows")
        name = name if replaces is None else DefaultName(name)
        there = _existing(file, final, name, inputs)
        if there and there.is_source:
            names = _add_fields(file, name, output.with_shapes(), there)
        else:
            if there:
                permit(there, overwrite=True)
            names = _write_one(writer, name, output)
        beside = layer_file(final, None if name == table_name(final.stem) else name)
        write_layer_file(beside, scratch, final, name, output.styles, names)
        written.append(name)
        if len(output.rows) > _TIDIED_ABOVE:
            give_back_memory()
    if replaces is not None:
        with connect(file) as db, db:
            for name in set(tables.marked(db, replaces)) - set(written):
                if may_drop(_describe(db, final, name, name, inputs)):
                    tables.drop(db, name)


def table_name(stem: str) -> str:
    """A file's name as a layer's, without the beginnings that GDAL and SQLite refuse.

    >>> table_name("(new) tracts"), table_name("#1"), table_name("gpkg_out")
    ('new tracts', '1', 'layer_gpkg_out')
    """
    if stem[0] in string.punctuation.replace("_", ""):
        stem = re.sub(r"[^\w ]", "", stem).strip() or "layer"
    return f"layer_{stem}" if _is_reserved(stem) else stem


def _is_reserved(name: str) -> bool:
    return name.lower().startswith(("gpkg", "sqlite_", "layer_styles", METADATA_TABLE))


def _existing(file: Path, final: Path, name: str, inputs: Sequence[Origin]) -> Existing | None:
    """What has this name in `file`, which is `final` or its staged copy."""
    if name.lower() in tables.SHARED_TABLES:
        raise FileError(f"The table {name} serves all layers. Choose another name.")
    if not file.exists():
        return None
    with connect(file) as db:
        stored = tables.stored_name(db, name)
        if stored is not None and stored not in tables.layer_names(db) and _is_reserved(stored):
            raise FileError(f"The table {name} serves all layers. Choose another name.")
        return None if stored is None else _describe(db, final, name, stored, inputs)


def _describe(
    db: sqlite3.Connection, final: Path, name: str, stored: str, inputs: Sequence[Origin]
) -> Existing:
    read = {source.layer for source in inputs if source.layer and source.has_file(final)}
    # To name a file that holds one layer, of its own name, is to name that layer.
    is_whole_file = name == table_name(final.stem) and tables.layer_names(db) == [stored]
    return Existing(
        f"{final.name} has a layer {str(name)!r} that",
        named=not isinstance(name, DefaultName) or is_whole_file,
        ours=tables.is_ours(db, stored),
        is_source=any(stored in tables.tables_behind(db, layer) for layer in read),
        remedy="Rename that layer, or write elsewhere. Nothing was changed.",
    )


def _write_one(writer: LayerWriter, name: str, output: Output) -> dict[str, str]:
    file, earlier = writer.file, None
    if file.exists():
        with connect(file) as db:
            earlier = tables.description(db, name)
    announce_types(output.rows, "A GeoPackage", has_json=True)
    names = _write_rows(writer, name, output)
    with connect(file) as db, db:
        tables.annotate(db, name, output, names)
        is_ours = output.metadata is not None or isinstance(name, DefaultName)
        tables.describe(db, name, earlier, is_ours)
    return names


def _write_rows(writer: LayerWriter, name: str, output: Output) -> dict[str, str]:
    if output.segments and not output.segments.are_whole:
        output = output.with_shapes()
    rows = output.rows
    frame, names = storable_names(attributes(rows), "A GeoPackage")
    geometry = rows.geometry if isinstance(rows, gpd.GeoDataFrame) else output.segments
    # GDAL before 3.7 warns about any later version.
    table, options = for_gdal(
        frame,
        geometry,
        driver="GPKG",
        layer=str(name),
        dataset_options={"VERSION": "1.2"},
        encoder=writer.encoder,
    )
    writer.write(table, options)
    return names


def _add_fields(file: Path, name: str, output: Output, there: Existing) -> dict[str, str]:
    """Add the new fields to the source's own table, so that its IDs, types and indexes stay."""
    with tempfile.TemporaryDirectory(prefix="geospatreg-") as folder, connect(file) as db:
        layer, new = str(tables.stored_name(db, name)), Path(folder, "new.gpkg")
        key = tables.key_column(db, layer)
        names = _write_rows(LayerWriter(new), "new", output)
        permit(there, True, partial(_layer_losses, file, layer, key, new))
        own = tables.columns(db, layer)
        with connect(new) as result:
            declared = tables.columns(result, "new")
            added = [column for column in names.values() if column not in own]
            query = f"SELECT {', '.join(map(quoted, added)) or 1} FROM new ORDER BY rowid"
            rows = result.execute(query).fetchall()
        stored = dict(zip(added, unique_names(added, taken=own), strict=True))
        names = {column: stored.get(on_disk, on_disk) for column, on_disk in names.items()}
        with db:
            if added:
                tables.add_columns(db, layer, {stored[c]: declared[c] for c in added}, rows)
            if output.metadata is not None:
                tables.annotate(db, layer, output, names)
            tables.describe(db, layer, tables.description(db, layer), there.ours)
    return names


def _layer_losses(file: Path, layer: str, key: str | None, new: Path) -> list[str]:
    listed = [name for name, _ in gdal.layers(file)]
    if key is None or layer not in listed:
        return ["its definition"]
    before, after = _as_stored(file, listed.index(layer)), _as_stored(new, 0)
    # Feature IDs that only count the rows are not read as a field, and stay where they are.
    return losses(before.drop(columns=[] if key in after else [key]), after)


def _as_stored(file: Path, position: int) -> pd.DataFrame:
    meta, table = gdal.read(file, position, return_fids=True)
    if meta["geometry_type"] is None:
        return to_frame(with_stored_codes(table))
    frame = to_frame(with_stored_codes(table.remove_column(table.num_columns - 1)))
    shapes = shapely.from_wkb(gdal.read_straightened(file, position), on_invalid="fix")
    (name,) = unique_names(["geometry"], taken=frame.columns)
    frame[name] = gpd.array.from_shapely(shapes, crs=meta["crs"])
    return gpd.GeoDataFrame(frame, geometry=name)


def is_zoneless(file: Path, table: str, column: str) -> bool:
    """Whether a column's times are stored with no Z and no offset."""
    zoned = (
        f"SELECT 1 FROM {quoted(table)} WHERE substr({quoted(column)}, 12) GLOB '*[Z+-]*' LIMIT 1"
    )
    with connect(file) as db:
        return db.execute(zoned).fetchone() is None
