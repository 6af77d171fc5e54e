"""What a shapefile needs beyond GDAL: whole parts and the right text."""

import shutil
import struct
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from geospatreg._messages import count, warn
from geospatreg.errors import DataWarning, FileError
from geospatreg.io import gdal
from geospatreg.io.dbf import Dbf
from geospatreg.io.encoding import choose_codec, codec_name, decode_field
from geospatreg.io.paths import folded
from geospatreg.io.stamps import is_our_style

# Latin-1 maps bytes to characters one to one, so the true encoding can be chosen afterwards.
RAW_ENCODING = "ISO-8859-1"
_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".qml", ".sld", ".qix", ".sbn", ".sbx", ".qpj")
_STYLES = (".qml", ".sld")


def _alike(path: Path) -> list[Path]:
    """Shapefile parts with this stem, but for case and the composition of accents."""
    beside = sorted(path.parent.iterdir()) if path.parent.is_dir() else []
    return [f for f in beside if folded(f.stem) == folded(path.stem) and f.suffix.lower() in _PARTS]


def replaced_parts(path: Path) -> list[Path]:
    """The files that this system takes for parts of the shapefile, and a new one would replace."""
    same_name = ((f, f.with_stem(path.stem)) for f in _alike(path))
    return [f for f, own in same_name if f == own or (own.exists() and own.samefile(f))]


def parts(path: Path) -> dict[str, Path]:
    """The parts to read, by lower-case suffix. Windows and macOS let their names drift apart."""
    own, alike = replaced_parts(path), _alike(path)
    rivals = {f.stem for f in alike if f.suffix.lower() == ".shp" and f not in own}
    strays = [f for f in alike if f.stem not in rivals]
    linked = replaced_parts(path.resolve()) if path.is_symlink() else []
    return {f.suffix.lower(): f for f in (*linked, *strays, *own)}


def real_place(path: Path) -> Path:
    """Where to write a shapefile, all of whose parts must stay together."""
    own = data_parts(path)
    if not any(f.is_symlink() for f in own):
        return path
    real = path.resolve()
    if not all(f.resolve() == real.with_suffix(f.resolve().suffix) for f in own):
        raise FileError(
            f"Only some parts of {path} are links to another shapefile, so writing it would mix "
            "the two. Write to another name."
        )
    return real


def data_parts(path: Path) -> list[Path]:
    """The parts that a new shapefile replaces whoever wrote them: all but the styles."""
    return [f for f in replaced_parts(path) if f.suffix.lower() not in _STYLES]


def users_styles(path: Path) -> list[Path]:
    """The styles beside a shapefile that are not as we wrote them. They may still fit a new one."""
    styles = [f for f in replaced_parts(path) if f.suffix.lower() in _STYLES]
    return [
        f for f in styles if not (f.is_file() and is_our_style(f.read_text("utf-8", "replace")))
    ]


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
    if ".dbf" not in found:
        warn(
            f"{path.stem}.dbf is missing, so the layer has geometry but no columns. Put it "
            f"beside {path.name}, or join a table.",
            DataWarning,
        )
    commas = ".dbf" in found and Dbf.of(found[".dbf"]).has_decimal_commas()
    exact = all(f in (path.with_suffix(s), path.with_suffix(s.upper())) for s, f in found.items())
    shp = found[".shp"]
    if shapes is None or commas or not exact:
        for suffix, file in found.items():
            shutil.copyfile(file, scratch / (path.stem + suffix))
        shp = scratch / f"{path.stem}.shp"
    if commas:
        Dbf.of(shp.with_suffix(".dbf")).replace_decimal_commas()
    if shapes is None:
        if ".dbf" not in found and not _is_whole(shp):
            raise FileError(f"{shp.name} may be cut short, and has no .shx or .dbf to show it.")
        shapes = _rebuild_index(shp)
        warn(f"{path.stem}.shx is missing or cut short. It was rebuilt in memory.", DataWarning)
    if ".dbf" in found:
        _check_pairing(shp, found[".dbf"], shapes)
    return shp


def _head(file: Path, size: int) -> bytes:
    with file.open("rb") as stream:
        return stream.read(size)


def _is_whole(file: Path) -> bool:
    head = _head(file, 100)
    return len(head) == 100 and 2 * struct.unpack(">I", head[24:28])[0] <= file.stat().st_size


def _shape_records(shp: Path, shx: Path | None) -> int | None:
    if _head(shp, 4) != struct.pack(">i", 9994):
        raise FileError(f"{shp.name} is not a shapefile, or is damaged. Copy or export it again.")
    if shx is None or not _is_whole(shx):
        shapes, whole = None, _is_whole(shp) or _records(shp)[1]
    else:
        # Some writers overstate the lengths in the .shp, so its index has the last word.
        end = 2 * struct.unpack(">I", _head(shx, 28)[24:])[0]
        index = np.frombuffer(_head(shx, end)[100:][: (end - 100) // 8 * 8], ">u4").reshape(-1, 2)
        shapes, whole = len(index), 2 * index.sum(axis=1).max(initial=0) + 8 <= shp.stat().st_size
    if not whole:
        raise FileError(f"{shp.name} is cut short, so areas are missing. Copy or export it again.")
    return shapes


def _records(shp: Path) -> tuple[list[bytes], bool]:
    """The index entry of each record, and whether the last one ends with the file."""
    data = shp.read_bytes()
    if len(data) < 100:
        return [], False
    end, offset, entries = min(2 * struct.unpack_from(">I", data, 24)[0], len(data)), 100, []
    while offset + 8 <= end:
        (words,) = struct.unpack_from(">I", data, offset + 4)
        entries.append(struct.pack(">II", offset // 2, words))
        offset += 8 + 2 * words
    return entries, offset == end


def _check_pairing(shp: Path, dbf: Path, shapes: int) -> None:
    """Refuse a table that has not one row for each shape, unless its values show the pairing."""
    rows = Dbf.of(dbf).rows
    if rows == shapes:
        return
    witness = _column_that_follows_shapes(shp) if 10 <= rows < shapes else None
    if witness is None:
        raise FileError(
            f"{dbf.name} has {rows:,} rows for {shapes:,} shapes, so they cannot be paired. "
            "Export the shapefile again."
        )
    warn(
        f"{dbf.name} has no row for the last {count(shapes - rows, 'shape')}, which was left out. "
        f"Column {witness!r} shows that the others are paired correctly.",
        DataWarning,
    )


def _column_that_follows_shapes(shp: Path) -> str | None:
    """A column of coordinates or areas that agrees with the shapes right to the last row.

    Had a row been deleted higher up, the last would belong to another shape.
    """
    _, _, columns, wkb = gdal.first_rows(shp, 0, None, encoding=RAW_ENCODING)
    shapes = shapely.from_wkb(wkb, on_invalid="ignore")
    measures = np.column_stack([np.ones(len(shapes)), shapely.bounds(shapes), shapely.area(shapes)])
    for name, values in columns.items():
        if values.dtype.kind != "f" or not np.isfinite([*values, *measures.ravel()]).all():
            continue
        misfit = np.abs(values - measures @ np.linalg.lstsq(measures[:-1], values[:-1])[0])
        usual, step = np.median(misfit), np.median(np.abs(np.diff(values)))
        if 20 * usual < step and misfit[-1] <= 5 * usual + 1e-6 * step:
            return name
    return None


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
    entries, head = _records(shp)[0], _head(shp, 100)
    header = head[:24] + struct.pack(">I", 50 + 4 * len(entries)) + head[28:]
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
