"""What a source file would lose if the file that was just written took its place."""

import json
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import pandas as pd
import shapely

from geospatreg._messages import collect_warnings
from geospatreg.errors import GeospatregError
from geospatreg.io import gdal
from geospatreg.io.parquet import PARQUET_SUFFIXES
from geospatreg.io.reading.read import read_layer
from geospatreg.io.tables.read_table import read_table
from geospatreg.io.writing.losses import losses, plain_numbers
from geospatreg.io.writing.replacing import another_kind

# The members that are written again, or can be worked out. A Feature's id becomes a field.
_OF_A_COLLECTION = {"type", "features", "name", "crs", "bbox", "xy_coordinate_resolution"}
_OF_A_FEATURE = {"type", "geometry", "coordinates", "properties", "id", "crs", "bbox"}


def file_losses(old: Path, new: Path) -> list[str]:
    """Both are read from the disk, so that what the format itself cuts short is seen too."""
    suffix = new.suffix.lower()
    try:
        with collect_warnings(silent=True):
            if suffix == ".csv":
                return _csv_losses(old, new)
            before = read_layer(old)
            return losses(before, read_layer(new)) or _unread(old, new, len(before))
    except (GeospatregError, *gdal.GDAL_ERRORS):
        return another_kind()


def _csv_losses(old: Path, new: Path) -> list[str]:
    before, after = (plain_numbers(read_table(file, text=True)) for file in (old, new))
    lines = [sum(bool(line.strip()) for line in f.read_bytes().splitlines()) for f in (old, new)]
    return losses(before, after) or ["its titles or notes"] * (lines[0] > lines[1])


def _unread(old: Path, new: Path, rows: int) -> list[str]:
    """What reading a layer simplifies or leaves out."""
    if new.suffix.lower() in PARQUET_SUFFIXES:
        before, after = _nested_columns(old), _nested_columns(new)
        return [f"the type of {name}" for name in before.difference(after)]
    if new.suffix.lower() == ".shp":
        # The index has a header of 100 bytes, and 8 for each shape.
        sizes = [f.stat().st_size for f in old.parent.glob("*.[sS][hH][xX]") if f.stem == old.stem]
        if any(size > 100 + 8 * rows for size in sizes):
            return ["the shapes that have no row"]
    if new.suffix.lower() in (".geojson", ".json") and (lost := _json_losses(old, new)):
        return lost
    wkb = gdal.read(old, columns=[])[1].column(-1).to_numpy()
    try:
        shapes = shapely.from_wkb(wkb, on_invalid="ignore")
    except NotImplementedError:
        return ["its curves"]
    return ["its broken shapes"] * bool((shapely.is_missing(shapes) & pd.notna(wkb)).any())


def _json_losses(old: Path, new: Path) -> list[str]:
    """GeoJSON may hold members that are no fields, and values of several types in one field."""
    try:
        before, after = (json.loads(file.read_bytes(), strict=False) for file in (old, new))
    except ValueError:  # GDAL is the more lenient reader
        return another_kind()
    if before.get("type") == "Topology":
        return ["its topology"]
    members = set(before) - _OF_A_COLLECTION if "features" in before else set()
    if "geospatreg_format_version" in str(before.get("description")):
        members.discard("description")
    fields = set()
    for was, now in zip(before.get("features", [before]), after["features"], strict=False):
        members |= set(was) - _OF_A_FEATURE
        for name, value in (was.get("properties") or {}).items():
            if not _is_same_json(value, now["properties"].get(name)):
                fields.add(name)
    return [
        *(f"its member {name!r}" for name in sorted(members)),
        *(f"the types or time zones in {name}" for name in sorted(fields)),
    ]


def _is_same_json(a: object, b: object) -> bool:
    """A time may be spelled in another way, but must keep its clock and its zone."""
    if a != b and isinstance(a, str) and isinstance(b, str):
        with suppress(ValueError):
            return datetime.fromisoformat(a).isoformat() == datetime.fromisoformat(b).isoformat()
    return a == b or (a != a and b is None)  # NaN is no JSON, and is written as null


def _nested_columns(file: Path) -> pd.Index:
    import pyarrow.parquet as pq

    with file.open("rb") as stream:
        return pd.Index([field.name for field in pq.read_schema(stream) if field.type.num_fields])
