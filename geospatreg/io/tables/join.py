"""Attach a table's columns to a layer, by key."""

import re
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from geospatreg._messages import check_column, count, name_some, warn
from geospatreg._naming import name_areas
from geospatreg.errors import DataError, DataWarning
from geospatreg.io.encoding import warn_of_unused_encoding
from geospatreg.io.file_origins import came_from
from geospatreg.io.paths import PathLike, existing_path
from geospatreg.io.tables.conventions import Conventions, NaValues
from geospatreg.io.tables.field_names import attach_fields
from geospatreg.io.tables.keys import key_text, loose_key, match_keys
from geospatreg.io.tables.missing import is_null_mark, na_may_be_a_code
from geospatreg.io.tables.read_table import FIXED_ENCODING, read_table

Frame = TypeVar("Frame", bound=pd.DataFrame)


def join_table(
    areas: Frame,
    path: PathLike,
    *,
    on: str | Sequence[str],
    table_on: str | Sequence[str] | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    na_values: NaValues = None,
    decimal: str | None = None,
    flagged: str | None = None,
    long: bool = False,
) -> Frame:
    """The layer with the columns of a CSV, TSV, xlsx, DBF, Stata or Parquet table added.

    `on` is the layer's key column, or several, and `table_on` the table's, if named otherwise.
    Keys match even if one side lost leading zeros or gained ".0". Areas with no row get nulls.
    Unmatched keys are named in a warning; a key that the table repeats is an error. `sheet` is a
    worksheet's name. The other options are those of `read_layer`. A `long` table has several
    rows for each area, such as one a year, and the result repeats the area for each.
    """
    ours = _names(on)
    theirs = _names(table_on) if table_on else ours
    for name in set(ours) - set(areas.index.names):
        check_column(areas.columns, name)
    source, conventions = existing_path(path).name, Conventions.of(na_values, decimal, flagged)
    if source.lower().endswith(FIXED_ENCODING):
        warn_of_unused_encoding("--table-encoding", encoding, source)
    table = read_table(path, keys=theirs, encoding=encoding, sheet=sheet, conventions=conventions)
    parts = [
        areas[n] if n in areas.columns else areas.index.get_level_values(n).to_series()
        for n in ours
    ]
    table_parts = [table.pop(name) for name in theirs]
    real_parts = _without_null_keys(parts, table_parts, conventions)
    keys, table_keys = _single_keys(parts, real_parts)
    on, table_on = ", ".join(ours), ", ".join(theirs)
    keyed = table_keys.notna()
    if not keyed.all():
        blank = count(int((~keyed).sum()), "row")
        marks = _marks_found(table_parts, real_parts, keys)
        warn(f"{source} has {blank} with no {table_on}, left out of the join.{marks}", DataWarning)
    table, table_keys = table[keyed].reset_index(drop=True), table_keys[keyed]

    if not len(table):
        raise DataError(f"{source} has a header but no rows with a key. Export it again.")
    if long:
        area_of_row, distinct = pd.factorize(table_keys)
        table_keys = pd.Series(distinct, dtype=object)
    rows = match_keys(keys, table_keys)
    _refuse_rounded(table_keys, rows, source)
    _refuse_duplicates(keys, table_keys, rows, source)
    if (rows < 0).all():
        raise DataError(
            f"No key matches. The layer's {on!r} has {name_some(keys, 3)}; {table_on!r} in "
            f"{source} has {name_some(table_keys, 3)}. Name the columns that hold the same IDs."
        )
    keyless = keys.map(key_text).isna().to_numpy()
    if (unmatched := (rows < 0) & ~keyless).any():
        warn(
            f"{source} has no row for {count(int(unmatched.sum()), 'area')}, whose joined "
            f"columns are null: {on} {name_some(keys[unmatched])}.",
            DataWarning,
        )
    if keyless.any():
        warn(
            f"The layer has no {on} for {count(int(keyless.sum()), 'area')}, whose joined columns "
            f"are null: {name_areas(areas.index[keyless], areas)}.",
            DataWarning,
        )
    unused = table_keys[~np.isin(np.arange(len(table_keys)), rows)]
    if len(unused):
        warn(
            f"The layer has no area for {count(len(unused), 'row')} of {source}: "
            f"{table_on} {name_some(unused)}.",
            DataWarning,
        )
    if long:
        areas, rows = _repeated(areas, rows, area_of_row)
    if (rows < 0).any():
        table = table.astype({name: "Int64" for name in table if table[name].dtype == "int64"})
    joined = attach_fields(areas, table.reindex(rows).set_axis(areas.index))[0]
    joined.attrs = areas.attrs
    return came_from(joined, existing_path(path))


def _repeated(areas: Frame, keys: np.ndarray, key_of_row: np.ndarray) -> tuple[Frame, np.ndarray]:
    """The layer with each area once for each of its rows in a long table, and those rows."""
    pairs = pd.DataFrame({"key": keys}).reset_index(names="area")
    pairs = pairs.merge(pd.DataFrame({"key": key_of_row}).reset_index(names="row"), how="left")
    is_lost = areas.index.name is not None and areas.index.name not in areas.columns
    repeated = areas.iloc[pairs["area"]].reset_index(drop=not is_lost)
    return repeated, pairs["row"].fillna(-1).to_numpy(int)


def _without_null_keys(
    ours: list[pd.Series], theirs: list[pd.Series], conventions: Conventions
) -> list[pd.Series]:
    """The table's key columns, with marks such as R's NA as nulls unless they name an area.

    A mark names an area, as NA does Namibia, if the layer has it and no other row competes.
    """
    alone = ~pd.concat([part.astype(str) for part in theirs], axis=1).duplicated(keep=False)
    real = []
    for i, part in enumerate(theirs):
        texts = part.astype(object).map(key_text).astype(object)
        marked = texts.map(_is_null_key).astype(bool) | conventions.is_listed(texts)
        if marked.any() and len(ours) == len(theirs):
            own = ours[i].astype(object).map(key_text)
            # Among numbers, several areas with one mark are areas with no key.
            if not na_may_be_a_code(own.dropna().unique()):
                own = own.drop_duplicates(keep=False)
            marked &= ~(texts.isin(own) & alone)
        real.append(texts.mask(marked))
    return real


def _is_null_key(text: object) -> bool:
    return isinstance(text, str) and (is_null_mark(text) or text in (".", "-"))


def _marks_found(stored: list[pd.Series], real: list[pd.Series], keys: pd.Series) -> str:
    """A sentence on the marks that were taken as no key, if there were any."""
    lost = (a[b.isna()] for a, b in zip(stored, real, strict=True))
    marks = list(dict.fromkeys(text for part in lost for text in map(key_text, part) if text))
    if not marks:
        return ""
    said = f" There, {name_some(marks)} was read as missing."
    if keys.isin(marks).any():
        said += " The layer has that key too. If it is a real one, keep only its row in the table."
    return said


def _refuse_duplicates(
    keys: pd.Series, table_keys: pd.Series, rows: np.ndarray, source: str
) -> None:
    loose = table_keys.map(loose_key)
    # "01" and "1" are different keys only if the layer tells them apart too.
    wanted = {text for text in map(key_text, keys) if text is not None}
    repeated = table_keys.duplicated(keep=False) | (
        loose.duplicated(keep=False) & ~table_keys.isin(wanted)
    )
    if repeated.any():
        raise DataError(
            f"{source} has more than one row for {name_some(table_keys[repeated].unique())}. "
            "Keep one row per area. For a panel or for counts by age, pass long=True (--time "
            "COLUMN, or --age COLUMN)."
        )
    shared = keys[(rows >= 0) & pd.Series(rows).duplicated().to_numpy()]
    if len(shared):
        warn(
            f"Several areas share the key {name_some(shared.unique())}, and got the same row.",
            DataWarning,
        )


def _names(columns: str | Sequence[str]) -> list[str]:
    return [columns] if isinstance(columns, str) else list(columns)


def _single_keys(ours: list[pd.Series], theirs: list[pd.Series]) -> tuple[pd.Series, pd.Series]:
    """Each side's key columns as one column of text."""
    if len(ours) == len(theirs) == 1:
        return ours[0], theirs[0].astype(object).map(key_text)
    if len(ours) == len(theirs):
        return _side_by_side(ours), _side_by_side(theirs)
    if min(len(ours), len(theirs)) != 1:
        raise DataError("Name as many key columns in the table as in the layer, or one on a side.")
    return _end_to_end(ours), _end_to_end(theirs)


def _texts(parts: list[pd.Series]) -> list[tuple[str | None, ...]]:
    return list(zip(*([key_text(value) for value in part] for part in parts), strict=True))


def _side_by_side(parts: list[pd.Series]) -> pd.Series:
    rows = [[loose_key(text) for text in row if text] for row in _texts(parts)]
    keys = [" / ".join(row) if len(row) == len(parts) else None for row in rows]
    return pd.Series(keys, dtype=object)


def _end_to_end(parts: list[pd.Series]) -> pd.Series:
    """Codes run together, as a state's 06 and a county's 001 make 06001."""
    for part in parts[1:]:
        if len({len(text) for text in map(key_text, part) if text}) > 1:
            raise DataError(
                f"The codes in {part.name!r} differ in length, as when leading zeros are lost, so "
                "they cannot be run together. Name matching key columns on both sides."
            )
    keys = ["".join(map(str, row)) if all(row) else None for row in _texts(parts)]
    return pd.Series(keys, dtype=object)


def _refuse_rounded(table_keys: pd.Series, rows: np.ndarray, source: str) -> None:
    for key in table_keys[~np.isin(np.arange(len(table_keys)), rows)]:
        if re.fullmatch(r"\d[.,]\d+E\+\d+", key):
            raise DataError(
                f"A spreadsheet has rounded the keys in {source}, as in {key}, and their last "
                "digits are lost. Download it again, and do not save it from a spreadsheet."
            )
