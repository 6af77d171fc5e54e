"""Read and write weights files, matching their IDs to a layer's."""

import struct
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geospatreg._messages import count, name_some, warn
from geospatreg.errors import DataError, DataWarning, FileError, GeospatregError
from geospatreg.io.numbers import key_text, loose_key, match_keys
from geospatreg.io.paths import PathLike, check_output, existing_path
from geospatreg.io.staging import staged_file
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
# The ID field of any other index that has no name.
_UNNAMED = "UNNAMED_INDEX"


def _is_row_index(ids: pd.Index) -> bool:
    return ids.name is None and pd.api.types.is_integer_dtype(ids)


def write(w: Weights, path: PathLike, overwrite: bool) -> None:
    """Write weights in the format that the suffix names."""
    file = check_output(path, FORMATS)
    # R, GeoDa and ArcGIS count rows from 1.
    counted = _is_row_index(w.ids) and np.array_equal(np.sort(w.ids), np.arange(len(w)))
    labels = [key_text(label) or "" for label in (w.ids + 1 if counted else w.ids)]
    field = _ROW_NUMBER if counted else str(w.ids.name or _UNNAMED)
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
    layer = ids if isinstance(ids, pd.DataFrame) else None
    rows = _locate(labels, contents, index, layer, file.name)
    # Rows with no geometry were left out of weights that were built from this layer.
    blank = np.zeros(len(index), bool)
    if isinstance(layer, gpd.GeoDataFrame):
        blank = (layer.geometry.isna() | layer.geometry.is_empty).to_numpy(copy=True)
        blank[rows[rows >= 0]] = False
    _check_coverage(labels, rows, contents, index, blank, file.name)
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
    w = from_entries(i[known], j[known], values[known], index, style, file.name)
    return announced(replace(w.subset(index[~blank]), _left_out=index[blank]))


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
    ids = texts.astype("int64") if plain else texts
    if plain and not contents.id_field and np.array_equal(np.sort(ids), np.arange(len(ids)) + 1):
        warn(
            "The file's IDs run from 1, and a layer's rows from 0. If they are row numbers, pass "
            "the layer as `ids`.",
            DataWarning,
        )
    return ids.rename(None if contents.id_field == _UNNAMED else contents.id_field)


def _locate(
    labels: pd.Index,
    contents: formats.Contents,
    ids: pd.Index,
    layer: pd.DataFrame | None,
    source: str,
) -> np.ndarray:
    """The row of each of the file's IDs; -1 for areas that the layer has left out."""
    field = contents.id_field
    if layer is not None and field in layer.columns and layer[field].is_unique:
        return match_keys(labels, layer[field])
    by_id, numbers = match_keys(labels, ids), pd.to_numeric(labels, errors="coerce").to_numpy(float)
    size, base = contents.areas or len(ids), 0 if 0 in numbers else 1
    counts_rows = np.isin(numbers - base, np.arange(size)).all()
    if (
        not counts_rows
        or (field is not None and field == ids.name)
        or (contents.ours and field != _ROW_NUMBER)
    ):
        return by_id
    positions = numbers.astype(np.intp) - base
    if _is_row_index(ids) and 0 <= ids.min() <= ids.max() < size:
        # The labels are the layer's own row numbers, however it was sorted or filtered since.
        if contents.areas is None and (by_id >= 0).all():
            return by_id
        rows, sure = (
            ids.get_indexer(positions),
            field == _ROW_NUMBER or (not field and len(labels) == len(ids) == size),
        )
    elif size != len(ids) and (not field or field == _ROW_NUMBER):
        raise DataError(
            f"{source} numbers {size:,} rows and names no ID field, and the layer has "
            f"{len(ids):,}. Read it with the whole layer; rows can be filtered afterwards."
        )
    elif size != len(ids) or ((by_id >= 0).all() and field != _ROW_NUMBER):
        return by_id
    else:
        rows, sure = positions, False
    if not sure:
        warn(
            f"The IDs in {source} were taken as row numbers, counted from {base}. That is right "
            "only if the layer is in the order that the file was made from.",
            DataWarning,
        )
    return rows


def _check_coverage(
    labels: pd.Index,
    rows: np.ndarray,
    contents: formats.Contents,
    ids: pd.Index,
    blank: np.ndarray,
    source: str,
) -> None:
    field, n = contents.id_field, len(ids)
    found = rows[rows >= 0]
    extra = len(rows) - len(found)
    # GWT and CSV leave islands out. Any more rows without a match mean that the IDs differ.
    may_lack = n if contents.areas is None and not extra else (contents.areas or 0) - len(labels)
    if n - blank.sum() - len(found) > max(may_lack, 0) or len(np.unique(found)) < len(found):
        absent = ids[~np.isin(np.arange(n), found) & ~blank]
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
