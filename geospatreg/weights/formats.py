"""The layouts of GAL, GWT, SWM and CSV weights files."""

import re
import struct
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np
import pandas as pd
from scipy import sparse

from geospatreg._messages import count, name_some, warn
from geospatreg._version import FORMAT_VERSION
from geospatreg.errors import DataError, FileError, OutputWarning
from geospatreg.io.encoding import decode_file
from geospatreg.io.tables.read_table import read_table
from geospatreg.weights.entries import entries_with_islands, pair_table

# Stands where these formats name the source layer, which no reader relies on.
_STAMP = f"geospatreg_v{FORMAT_VERSION}"
# The ID field of a layer that was read without one: its row labels, counted from 1.
ROW_NUMBER = "ROW_NUMBER"
# GeoDa's name for the same.
RECORD_ORDER = "ogc_fid"
# The ID field of any other index that has no name.
UNNAMED = "UNNAMED_INDEX"


@dataclass(frozen=True)
class Contents:
    """What a file holds. An island is a link of weight zero from an area to itself."""

    pairs: pd.DataFrame
    areas: int | None = None
    id_field: str | None = None
    ours: bool = False


@dataclass(frozen=True)
class Stored:
    """What to write. `raw_sums` are the rows' sums before they were standardized."""

    matrix: sparse.csr_array
    raw_sums: np.ndarray
    labels: list[str]
    field: str


def _header(stored: Stored) -> str:
    # GeoDa looks for the field in the layer's table, unless it has this name.
    field = RECORD_ORDER if stored.field == ROW_NUMBER else _word(stored.field)
    return f"0 {len(stored.labels)} {_STAMP} {field}\n"


def _is_ours(source: str, file: Path) -> bool:
    stamp = re.fullmatch(r"geospatreg_v(\d+)", source)
    if stamp and int(stamp[1]) > FORMAT_VERSION:
        raise FileError(f"{file.name} is from a later geospatreg. Upgrade to read it.")
    return stamp is not None


def _contents(
    rows: list[tuple], header: tuple[int, str | None, bool], *, escaped: bool = True
) -> Contents:
    pairs = pd.DataFrame(rows, columns=["focal", "neighbor", "weight"])
    areas, field, ours = header
    if ours and escaped:
        pairs[["focal", "neighbor"]] = pairs[["focal", "neighbor"]].map(unquote)
    return Contents(pairs, areas, unquote(field) if ours and field else field, ours)


def _split_header(file: Path) -> tuple[tuple[int, str | None, bool], str]:
    first, _, body = (
        re.sub(r"\r\n?", "\n", decode_file(file.read_bytes(), file.name)).lstrip().partition("\n")
    )
    words = re.findall(r'"[^"]*"|\S+', first)  # GeoDa quotes a name that has spaces
    if len(words) == 1:
        return (int(words[0]), None, False), body
    ours = len(words) > 2 and _is_ours(words[2], file)
    return (int(words[1]), words[-1].strip('"') if len(words) > 3 else None, ours), body


def read_gal(file: Path) -> Contents:
    """A header, then for each area its ID and count, and its neighbors' IDs."""
    header, body = _split_header(file)
    words, rows, seen = iter(body.split()), [], 0
    for focal in words:
        size = int(next(words, ""))
        neighbors = list(islice(words, min(size, len(body))))
        if len(neighbors) < size:
            raise ValueError(f"area {focal} lacks some of its neighbors")
        rows += [(focal, j, 1.0) for j in neighbors] or [(focal, focal, 0.0)]
        seen += 1
    if seen != header[0]:
        raise ValueError(f"the header promises {count(header[0], 'area')}, and {seen:,} follow")
    return _contents(rows, header)


def read_gwt(file: Path) -> Contents:
    """A header, then one line per link: two IDs and a value."""
    header, body = _split_header(file)
    lines = (line.split() for line in body.splitlines() if line.strip())
    return _contents([(i, j, float(value)) for i, j, value in lines], header)


def read_swm(file: Path) -> Contents:
    """ArcGIS's binary format: a line of text, then integer IDs and their weights."""
    line, _, data = file.read_bytes().partition(b"\n")
    items = line.decode(errors="replace").split(";")
    settings = dict(item.split("@", 1) for item in items if "@" in item)
    fixed, wide = (
        settings.get(key, "").strip().lower() == "true" for key in ("FIXEDWEIGHTS", "HASID64")
    )
    whole = "q" if wide else "i"
    pair = struct.Struct(f"<2{whole}")
    areas, _ = pair.unpack_from(data)
    offset, rows = pair.size, []
    for _ in range(areas):
        focal, size = pair.unpack_from(data, offset)
        offset += pair.size
        if size == 0:
            rows.append((focal, focal, 0.0))
            continue
        if not 0 < size <= len(data) - offset:
            raise ValueError(f"area {focal} is said to have {size:,} neighbors")
        # The weights, or one for all, are followed by their sum before standardizing.
        layout = f"<{size}{whole}{1 if fixed else size}dd"
        record = struct.unpack_from(layout, data, offset)
        offset += struct.calcsize(layout)
        values = record[size:-1] * (size if fixed else 1)
        rows += [(focal, j, value) for j, value in zip(record[:size], values, strict=True)]
    ours = _is_ours(settings.get("INPUTFC", ""), file)
    return _contents(rows, (areas, settings.get("UNIQUEID", items[0]), ours), escaped=False)


def read_csv(file: Path) -> Contents:
    """A header, then one row per link."""
    table = read_table(file, text=True)
    names = list(table.columns)
    if all(re.fullmatch(r"[\d._]+", name) for name in names[2:] or names):
        raise ValueError("its first row must name the columns, such as focal,neighbor,weight")
    ours = (
        {"format", "id_field"} <= set(names)
        and len(table) > 0
        and _is_ours(str(table["format"].iloc[0]), file)
    )
    pairs = pair_table(table)
    if not ours:
        return Contents(pairs)
    ends = ["focal", "neighbor"]
    pairs[ends] = pairs[ends].map(
        lambda text: re.sub(r"""(?:^|(?<=[;\t\n]))'(?=[\s"]*[=@+-])""", "", text),
        na_action="ignore",
    )
    return Contents(pairs, pairs["focal"].nunique(), table["id_field"].iloc[0], True)


def _word(text: str) -> str:
    """Text with no white space, which separates the values in GAL and GWT."""
    return re.sub(r"[\s%]", lambda found: quote(found[0]), text)


def write_gal(file: Path, stored: Stored) -> None:
    """Write links without their values."""
    matrix, words = stored.matrix, np.array([_word(label) for label in stored.labels], dtype=object)
    first_in_row = matrix.data[matrix.indptr[matrix.tocoo().row]]
    if not np.allclose(matrix.data, first_in_row, atol=0):
        warn(
            f"{file.name} holds only which areas are linked, so each area's neighbors will count "
            "equally. To keep the weights, write .gwt, .swm or .csv.",
            OutputWarning,
        )
    with file.open("w", encoding="utf-8", newline="\n") as out:
        out.write(_header(stored))
        for word, row in zip(
            words, np.split(words[matrix.indices], matrix.indptr[1:-1]), strict=True
        ):
            out.write(f"{word} {len(row)}\n{' '.join(row)}\n")


def write_gwt(file: Path, stored: Stored) -> None:
    """Write links with their values. Islands do not appear."""
    words, links = [_word(label) for label in stored.labels], stored.matrix.tocoo()
    with file.open("w", encoding="utf-8", newline="\n") as out:
        out.write(_header(stored))
        entries = zip(links.row.tolist(), links.col.tolist(), links.data.tolist(), strict=True)
        out.writelines(f"{words[i]} {words[j]} {value!r}\n" for i, j, value in entries)


def write_swm(file: Path, stored: Stored) -> None:
    """Write the ArcGIS 10.1 layout, with ArcGIS Pro's 8-byte IDs if they need that."""
    matrix, labels, field = stored.matrix, stored.labels, stored.field
    unfit = [t for t in labels if not re.fullmatch(r"-?[0-9]{1,18}", t)]
    if unfit or len(set(map(int, labels))) < len(labels):
        raise DataError(
            f"SWM holds only distinct integer IDs, unlike {name_some(unfit or labels, 3)}. "
            "Use an integer ID column, or write .gwt or .csv."
        )
    if field in (ROW_NUMBER, UNNAMED):
        warn(
            f"ArcGIS needs a field of the layer as the IDs in {file.name}. To use it there, name "
            "one with --id (id=).",
            OutputWarning,
        )
    wide = max(abs(int(label)) for label in labels) >= 2**31
    numbers = np.array(list(map(int, labels)), "<i8" if wide else "<i4")
    pair = struct.Struct("<qq" if wide else "<ii")
    sums = matrix.sum(axis=1)
    standardized = bool(np.allclose(sums[sums > 0], 1))
    unset = "DISTANCEMETHOD EXPONENT THRESHOLD NUMNEIGHS INPUTTABLE TIMEFIELD TIMETYPE TIMEVALUE"
    settings = [
        "VERSION@10.1",
        f"UNIQUEID@{re.sub(r'[;@]', '_', _word(field))}",
        "SPATIALREFNAME@Unknown",
        f"INPUTFC@{_STAMP}",
        "WTYPE@-1",  # ArcGIS reads this as an integer, and -1 is its own "unknown"
        *(f"{key}@#" for key in [*unset.split(), "INPUTNET", "IMPEDANCEFIELD", "BARRIERFC"]),
        *(f"{key}@#" for key in ("UTURNPOLICY", "RESTRICTIONS", "USEHIERARCHY", "SEARCHTOLERANCE")),
        "ADDCONCEPT@#",
        "FIXEDWEIGHTS@False",
    ]
    if wide:
        settings.append("HASID64@True")
    sums = stored.raw_sums if standardized else sums
    with file.open("wb") as out:
        out.write(";".join(settings).encode() + b"\n" + pair.pack(len(labels), standardized))
        for i, (start, end) in enumerate(zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)):
            out.write(pair.pack(numbers[i], end - start))
            if end > start:
                out.write(numbers[matrix.indices[start:end]].tobytes())
                out.write(np.r_[matrix.data[start:end], sums[i]].astype("<f8").tobytes())


def write_csv(file: Path, stored: Stored) -> None:
    """Write a table of pairs. Its first row also names the ID field and the format."""
    from geospatreg.io.writing.write import write_csv as write_table

    (i, j, values), words = (
        entries_with_islands(stored.matrix),
        np.array(stored.labels, dtype=object),
    )
    pairs = pd.DataFrame({"focal": words[i], "neighbor": words[j], "weight": values})
    about = pd.DataFrame({"id_field": [stored.field], "format": [_STAMP]})
    write_table(pairs.join(about), file)
