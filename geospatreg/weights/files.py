"""Read and write weights files, matching their IDs to a layer's."""

import struct
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from geospatreg._messages import count, name_some, warn
from geospatreg.errors import DataError, DataWarning, FileError, GeospatregError
from geospatreg.io.numbers import key_text, loose_key, match_keys
from geospatreg.io.paths import PathLike, check_output, existing_path, staged_file
from geospatreg.weights import formats
from geospatreg.weights.core import Weights, announced
from geospatreg.weights.given import as_ids, from_entries

FORMATS = {
    ".gal": (formats.read_gal, formats.write_gal),
    ".gwt": (formats.read_gwt, formats.write_gwt),
    ".swm": (formats.read_swm, formats.write_swm),
    ".csv": (formats.read_csv, formats.write_csv),
}
# The ID field of a layer that was read without one: its row labels, counted from 1.
_ROW_NUMBER = "ROW_NUMBER"


def _is_row_index(ids: pd.Index) -> bool:
    return ids.name is None and pd.api.types.is_integer_dtype(ids)


def write(w: Weights, path: PathLike, overwrite: bool) -> None:
    """Write weights in the format that the suffix names."""
    file = check_output(path, FORMATS)
    # R, GeoDa and ArcGIS count rows from 1.
    counted = _is_row_index(w.ids) and np.array_equal(np.sort(w.ids), np.arange(len(w)))
    labels = [key_text(label) or "" for label in (w.ids + 1 if counted else w.ids)]
    field = _ROW_NUMBER if counted else str(w.ids.name or "ID")
    with staged_file(file, overwrite) as scratch:
        FORMATS[file.suffix.lower()][1](scratch, w._matrix, labels, field)


def read(path: PathLike, *, ids: Iterable[Any] | None = None, style: str | None = None) -> Weights:
    """Read a GAL, GWT, SWM or CSV file.

    `ids` is the layer's index, or the layer itself, in which case the ID field that the file
    names is looked up among its columns. A file that only numbers the rows, from 0 or 1, is
    matched by position. Values are kept as they are, unless `style` is given; a GAL file has
    none, and is row-standardized.
    """
    file = existing_path(path)
    suffix = file.suffix.lower()
    if suffix not in FORMATS:
        raise FileError(f"{file.name} is not a weights file. Those end in {', '.join(FORMATS)}.")
    try:
        contents = FORMATS[suffix][0](file)
    except (ValueError, IndexError, struct.error, OSError) as error:
        if isinstance(error, GeospatregError):
            raise
        raise FileError(
            f"{file.name} is not a whole {suffix[1:].upper()} file: {error}. Export it again."
        ) from None
    pairs = contents.pairs
    codes, labels = pd.factorize(pd.concat([pairs["focal"], pairs["neighbor"]]))
    if (codes < 0).any():
        raise FileError(f"{file.name} has a link with no ID at one end. Complete or remove it.")
    index = _own_ids(labels, contents) if ids is None else as_ids(ids)
    rows = _locate(
        labels, contents, index, ids if isinstance(ids, pd.DataFrame) else None, file.name
    )
    i, j = np.split(rows[codes], 2)
    known = (i >= 0) & (j >= 0)
    values = pairs["weight"].to_numpy(float)
    if style is None:
        sums = np.bincount(codes[: len(values)], values)
        standardized = np.allclose(sums[sums > 0], 1, rtol=1e-9)
        style = "row" if suffix == ".gal" or standardized else "raw"
        if suffix == ".gwt" and style == "raw" and not contents.ours and (values != 1).any():
            warn(
                f"The values in {file.name} were kept as weights. GeoDa stores distances there; "
                "if it made this file, use the binary style (--style binary).",
                DataWarning,
            )
    return announced(from_entries(i[known], j[known], values[known], index, style, file.name))


def _own_ids(labels: pd.Index, contents: formats.Contents) -> pd.Index:
    if contents.id_field == _ROW_NUMBER and contents.areas:
        return pd.RangeIndex(contents.areas)
    if contents.areas is not None and contents.areas > len(labels):
        warn(
            f"The file omits its {count(contents.areas - len(labels), 'island')}. Pass `ids` to "
            "keep them.",
            DataWarning,
        )
    texts = labels.astype(str)
    plain = all(text.isdecimal() and text == loose_key(text) and len(text) < 19 for text in texts)
    return (texts.astype("int64") if plain else texts).rename(contents.id_field)


def _locate(
    labels: pd.Index,
    contents: formats.Contents,
    ids: pd.Index,
    layer: pd.DataFrame | None,
    source: str,
) -> np.ndarray:
    """The row of each of the file's IDs; -1 for areas that the layer has left out."""
    field, n = contents.id_field, len(ids)
    numbers = pd.to_numeric(labels, errors="coerce").to_numpy(float)
    if layer is not None and field in layer.columns and layer[field].is_unique:
        rows = match_keys(labels, layer[field])
    elif field == _ROW_NUMBER and _is_row_index(ids):
        rows = ids.get_indexer(numbers - 1)
    else:
        rows = match_keys(labels, ids)
        counts_rows = contents.areas in (None, n) and np.isin(numbers, np.arange(n + 1)).all()
        base = 0 if 0 in numbers else 1
        by_id = (rows >= 0).all() and not (_is_row_index(ids) and base > ids.min())
        by_id = by_id or (contents.ours and field != _ROW_NUMBER)
        if counts_rows and not (base == 0 and n in numbers) and (field == _ROW_NUMBER or not by_id):
            rows = numbers.astype(np.intp) - base
            if _is_row_index(ids) and np.array_equal(np.sort(ids), np.arange(n)):
                rows = ids.get_indexer(rows)
            if field != _ROW_NUMBER and (field or not _is_row_index(ids) or len(labels) < n):
                warn(
                    f"The IDs in {source} were taken as row numbers, counted from {base}. That is "
                    "right only if the layer is in the order that the file was made from.",
                    DataWarning,
                )
    found = rows[rows >= 0]
    extra = len(rows) - len(found)
    # GWT and CSV leave islands out. Any more rows without a match mean that the IDs differ.
    may_lack = n if contents.areas is None and not extra else (contents.areas or 0) - len(labels)
    if n - len(found) > max(may_lack, 0) or len(np.unique(found)) < len(found):
        absent = ids[~np.isin(np.arange(n), found)]
        fix = f"The file's ID field is {field}; name" if field else "Name"
        raise DataError(
            f"{source} does not match the layer: it lacks {name_some(absent, 3)}, and has "
            f"{name_some(labels[rows < 0] if extra else labels, 3)}. {fix} the layer's column "
            "that holds those IDs with --id (id=)."
        )
    if extra:
        warn(
            f"{source} has {count(extra, 'area')} that the layer lacks, whose links were "
            f"dropped: {name_some(labels[rows < 0])}.",
            DataWarning,
        )
    return rows
