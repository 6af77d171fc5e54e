"""What a shapefile needs beyond GDAL: whole parts and the right text."""

import shutil
import struct
import tempfile
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from geospatreg._messages import warn
from geospatreg.errors import DataWarning, FileError
from geospatreg.io import gdal
from geospatreg.io.dbf import Dbf
from geospatreg.io.encoding import choose_codec, codec_name, decode_field

# Latin-1 maps bytes to characters one to one, so the true encoding can be chosen afterwards.
RAW_ENCODING = "ISO-8859-1"
_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".qml", ".sld", ".qix", ".sbn", ".sbx", ".qpj")


def parts(path: Path) -> dict[str, Path]:
    """The files of a shapefile that exist, by lower-case suffix."""
    beside = path.parent.iterdir() if path.parent.is_dir() else ()
    return {
        f.suffix.lower(): f for f in beside if f.stem == path.stem and f.suffix.lower() in _PARTS
    }


def geometry_kind(path: Path) -> str:
    """The geometry type in the header, which can be read even if other parts are missing."""
    shp = parts(path).get(".shp")
    code = _head(shp, 33)[-1:] if shp else b""
    kinds = {1: "Point", 3: "LineString", 5: "Polygon", 8: "MultiPoint"}
    return kinds.get(ord(code) % 10, "Unknown") if code else "Unknown"


def readable_copy(path: Path, scratch: Path) -> Path:
    """Check the parts, and return a .shp that GDAL can open: the original where possible."""
    found = parts(path)
    if ".shp" not in found:
        raise FileError(f"{path.stem}.shp is missing. It holds the geometry; put it beside {path}.")
    shapes = _shape_records(found[".shp"], found.get(".shx"))
    if ".dbf" in found:
        _check_dbf(found[".dbf"], shapes)
    else:
        warn(
            f"{path.stem}.dbf is missing, so the layer has geometry but no columns. Put it "
            f"beside {path.name}, or join a table.",
            DataWarning,
        )
    commas = ".dbf" in found and Dbf.of(found[".dbf"]).has_decimal_commas()
    if (
        shapes is not None
        and not commas
        and all(f.suffix in (s, s.upper()) for s, f in found.items())
    ):
        return found[".shp"]
    for suffix, file in found.items():
        shutil.copyfile(file, scratch / (path.stem + suffix))
    copy = scratch / f"{path.stem}.shp"
    if commas:
        Dbf.of(copy.with_suffix(".dbf")).replace_decimal_commas()
    if shapes is None:
        rebuilt = _rebuild_index(copy)
        if ".dbf" in found:
            _check_dbf(found[".dbf"], rebuilt)
        warn(f"{path.stem}.shx is missing or cut short. It was rebuilt in memory.", DataWarning)
    return copy


def _head(file: Path, size: int) -> bytes:
    with file.open("rb") as stream:
        return stream.read(size)


def _is_whole(file: Path) -> bool:
    head = _head(file, 100)
    return len(head) == 100 and 2 * struct.unpack(">I", head[24:28])[0] <= file.stat().st_size


def _shape_records(shp: Path, shx: Path | None) -> int | None:
    if _head(shp, 4) != struct.pack(">i", 9994):
        raise FileError(f"{shp.name} is not a shapefile, or is damaged. Copy or export it again.")
    if not _is_whole(shp):
        raise FileError(f"{shp.name} is cut short, so areas are missing. Copy or export it again.")
    if shx is None or not _is_whole(shx):
        return None
    return (2 * struct.unpack(">I", _head(shx, 28)[24:])[0] - 100) // 8


def _check_dbf(dbf: Path, shapes: int | None) -> None:
    rows = Dbf.of(dbf).rows
    if shapes is not None and rows != shapes:
        raise FileError(
            f"{dbf.name} has {rows:,} rows for {shapes:,} shapes, so they cannot be paired. "
            "Export the shapefile again."
        )


def read_dbf(file: Path, encoding: str | None) -> pa.Table:
    """A DBF table by itself, without any shapes that lie beside it."""
    with tempfile.TemporaryDirectory(prefix="geospatreg-") as scratch:
        copy = Path(shutil.copyfile(file, Path(scratch, "table.dbf")))
        if Dbf.of(file).has_decimal_commas():
            Dbf.of(copy).replace_decimal_commas()
        try:
            table = gdal.read(copy, encoding=RAW_ENCODING)[1]
        except gdal.GDAL_ERRORS:
            raise FileError(f"{file.name} is not a DBF table, or is damaged.") from None
    return decode_text(table, file, encoding)


def _rebuild_index(shp: Path) -> int:
    data = shp.read_bytes()
    end, offset, entries = 2 * struct.unpack_from(">I", data, 24)[0], 100, []
    while offset + 8 <= end:
        (words,) = struct.unpack_from(">I", data, offset + 4)
        entries.append(struct.pack(">II", offset // 2, words))
        offset += 8 + 2 * words
    header = data[:24] + struct.pack(">I", 50 + 4 * len(entries)) + data[28:100]
    shp.with_suffix(".shx").write_bytes(header + b"".join(entries))
    return len(entries)


def decode_text(table: pa.Table, path: Path, encoding: str | None) -> pa.Table:
    """Decode the names and text of a table that was read in `RAW_ENCODING`."""
    texts = {
        i: pc.unique(column.filter(pc.invert(pc.string_is_ascii(column)))).to_pylist()
        for i, column in enumerate(table.columns)
        if pa.types.is_string(column.type)
    }
    foreign = [*table.column_names, *(text for values in texts.values() for text in values)]
    found = parts(path)
    codec = choose_codec(
        [text.encode("latin-1") for text in foreign],
        path.name,
        given=encoding,
        declared=codec_name(_head(found[".cpg"], 99).decode("ascii", "ignore"))
        if ".cpg" in found
        else None,
        language=_head(found[".dbf"], 30)[-1] if ".dbf" in found else 0,
    )

    def decode(text: str) -> str:
        return decode_field(text.encode("latin-1"), codec)

    for i, values in texts.items():
        if values:
            column = table.column(i)
            decoded = pa.array(map(decode, values)).take(pc.index_in(column, pa.array(values)))
            table = table.set_column(i, table.field(i), pc.coalesce(decoded, column))
    return table.rename_columns([decode(name) for name in table.column_names])
