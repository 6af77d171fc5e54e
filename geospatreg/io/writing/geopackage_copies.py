"""Write layers that share their shapes, by copying what they share inside SQLite.

GDAL makes each table, with its triggers and its entries in the catalog, and encodes every value
once. So a copied layer is an ordinary one, the same as if GDAL had written it whole.
"""

import sqlite3
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from geospatreg.io import gdal
from geospatreg.io.writing.arrow import Encoder
from geospatreg.io.writing.geopackage_tables import connect, quoted, without_triggers

# GDAL writes fewer rows than this as quickly as they could be copied.
_COPIED_FROM = 3_000
# SQLite keeps an R-tree in these three tables.
_INDEX_PARTS = ("node", "parent", "rowid")


@dataclass(frozen=True, eq=False)
class _Layer:
    table: pa.Table
    options: Mapping[str, Any]

    @property
    def name(self) -> str:
        return self.options["layer"]

    @property
    def shape(self) -> str | None:
        return self.options.get("geometry_name")

    def shares(self, other: "_Layer", column: str) -> bool:
        """Whether both have this column, with the same values."""
        return column in other.table.column_names and (
            self.table.field(column).equals(other.table.field(column), check_metadata=True)
            and self.table[column].equals(other.table[column])
        )


class LayerWriter:
    """Writes layers to one file, and copies what each has in common with the one before."""

    def __init__(self, file: Path) -> None:
        self.file, self.encoder = file, Encoder()
        self._last: _Layer | None = None

    def write(self, table: pa.Table, options: Mapping[str, Any]) -> None:
        """As `gdal.write` does."""
        layer, last = _Layer(table, options), self._last
        self._last = layer
        if last and _has_same_shapes(layer, last):
            # Some builds of SQLite forbid writing an R-tree's own tables.
            with suppress(sqlite3.OperationalError):
                _write_as_copy(self.file, layer, last)
                return
        gdal.write(table, self.file, options)


def _has_same_shapes(layer: _Layer, last: _Layer) -> bool:
    return (
        len(layer.table) >= _COPIED_FROM
        and layer.shape is not None
        and layer.name.lower() != last.name.lower()
        and {**layer.options, "layer": ""} == {**last.options, "layer": ""}
        and layer.shares(last, layer.shape)
    )


def _write_as_copy(file: Path, layer: _Layer, last: _Layer) -> None:
    columns, key = layer.table.column_names, layer.options["layer_options"]["FID"]
    own = [column for column in columns if not layer.shares(last, column)]
    gdal.write(layer.table.slice(0, 0), file, layer.options)
    with tempfile.TemporaryDirectory(dir=file.parent) as folder, connect(file) as db:
        db.execute("PRAGMA synchronous = OFF")  # as GDAL has it for a new file; this is a draft
        source = f"main.{quoted(last.name)} AS last"
        if own:
            spare = Path(folder, "own.gpkg").absolute()
            options = {"layer": "own", "driver": "GPKG", "layer_options": {"FID": key}}
            # How times are spelled depends on the format's version.
            options["dataset_options"] = layer.options["dataset_options"]
            gdal.write(layer.table.select(own), spare, options)
            db.execute("ATTACH ? AS spare", (str(spare),))
            source += f" CROSS JOIN spare.own AS own USING ({quoted(key)})"
        names = [quoted(name) for name in (key, *columns)]
        values = [f"{'own' if name in own else 'last'}.{quoted(name)}" for name in (key, *columns)]
        with db, without_triggers(db, layer.name):
            db.execute(
                f"INSERT INTO main.{quoted(layer.name)} ({', '.join(names)})"
                f" SELECT {', '.join(values)} FROM {source}"
            )
            _copy_index_and_extent(db, layer, last)


def _copy_index_and_extent(db: sqlite3.Connection, layer: _Layer, last: _Layer) -> None:
    for part in _INDEX_PARTS:
        new, old = (quoted(f"rtree_{one.name}_{one.shape}_{part}") for one in (layer, last))
        db.execute(f"DELETE FROM main.{new}")
        db.execute(f"INSERT INTO main.{new} SELECT * FROM main.{old}")
    extent = "min_x, min_y, max_x, max_y"
    db.execute(
        f"UPDATE main.gpkg_contents SET ({extent}) ="
        f" (SELECT {extent} FROM main.gpkg_contents WHERE table_name = ?) WHERE table_name = ?",
        (last.name, layer.name),
    )
    db.execute(
        "UPDATE main.gpkg_ogr_contents SET feature_count = ? WHERE table_name = ?",
        (len(layer.table), layer.name),
    )
