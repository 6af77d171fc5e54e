"""Attribute tables from CSV, TSV and xlsx files, as people save them."""

import csv
import datetime
import io
import re
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from geospatreg._messages import check_column, warn
from geospatreg.errors import DataError, DataWarning, FileError
from geospatreg.io.encoding import decode_file
from geospatreg.io.fields import unique_names
from geospatreg.io.keys import key_text
from geospatreg.io.missing import is_missing_number as is_missing
from geospatreg.io.numbers import NumberText, parse_numbers
from geospatreg.io.paths import PathLike, existing_path

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm")
_Rows = list[list[Any]]


def read_table(
    path: PathLike, *, keys: tuple[str, ...] = (), encoding: str | None = None, text: bool = False
) -> pd.DataFrame:
    """Read a table. The `keys` columns locate the header and stay text, as all do with `text`."""
    file = existing_path(path)
    if file.is_dir() or file.suffix.lower() in (
        ".xls",
        ".ods",
        ".shp",
        ".dbf",
        ".gpkg",
        ".zip",
        ".parquet",
    ):
        raise FileError(f"{file} cannot be read as a table. Save it as .xlsx or .csv.")
    if file.suffix.lower() in (".xlsx", ".xlsm"):
        candidates, separator = _sheets(file), ""
    else:
        rows, separator = _delimited(decode_file(file.read_bytes(), file.name, encoding), file.name)
        candidates = [rows]
    candidates = [[row for row in rows if any(c is not None for c in row)] for rows in candidates]
    candidates = [rows for rows in candidates if rows]
    if not candidates:
        raise FileError(f"{file.name} is empty.")
    rows, start = _find_header(candidates, keys)
    frame = _frame(rows[start], rows[start + 1 :], keys, file.name)
    return frame if text else _typed(frame, keys, separator == ";")


def _cell(value: Any) -> Any:
    return (value.strip(" \t\xa0\ufeff\u200b\x1a") or None) if isinstance(value, str) else value


def _sheets(file: Path) -> list[_Rows]:
    import openpyxl

    try:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError) as error:
        raise FileError(f"{file.name} is not a readable workbook ({error}).") from None
    try:
        for sheet in book:
            sheet.reset_dimensions()  # some writers record a wrong size
        return [[list(map(_cell, row)) for row in s.iter_rows(values_only=True)] for s in book]
    finally:
        book.close()


def _delimited(text: str, source: str) -> tuple[_Rows, str]:
    def split(part: str, mark: str) -> _Rows:
        reader = csv.reader(io.StringIO(part, newline=None), delimiter=mark, skipinitialspace=True)
        return [list(map(_cell, row)) for row in reader]

    def regularity(mark: str) -> float:
        widths = Counter(len(row) for row in split(text[:100_000], mark) if len(row) > 1)
        return max(widths.values(), default=0)

    try:
        if stated := re.match(r'"?sep=(.)"?\s*\n', text):
            return split(text[stated.end() :], stated[1]), stated[1]
        # On a tie the comma loses, since it may be a decimal mark.
        separator = max("\t;|,", key=regularity)
        return split(text, separator), separator
    except csv.Error as error:
        raise FileError(f"{source} is not a readable table ({error}).") from None


def _find_header(candidates: list[_Rows], keys: tuple[str, ...]) -> tuple[_Rows, int]:
    """The first row that names the keys; with no keys, the first that is about full."""
    wanted = {key.casefold() for key in keys}
    for rows in candidates if keys else ():
        for i, row in enumerate(rows[:50]):
            if wanted <= {str(cell).casefold() for cell in row}:
                return rows, i
    rows = candidates[0]
    filled = [sum(cell is not None for cell in row) for row in rows[:50]]
    return rows, next(i for i, cells in enumerate(filled) if cells > max(filled) / 2)


def _frame(header: list[Any], body: _Rows, keys: tuple[str, ...], source: str) -> pd.DataFrame:
    body = [row for row in body if row != header]
    for row in body:
        if any(cell is not None for cell in row[len(header) :]):
            raise FileError(
                f"The row of {source} that starts with {row[0]!r} has {len(row)} values, but the "
                f"header has {len(header)}. Put quotes around values that contain the separator."
            )
    frame = pd.DataFrame([row[: len(header)] for row in body], dtype=object)
    frame = frame.reindex(columns=range(len(header))).astype(object)
    used = [j for j, name in enumerate(header) if name is not None or frame[j].notna().any()]
    names = [key_text(header[j]) or f"column_{j + 1}" for j in used]
    for key in keys:
        alike = [i for i, name in enumerate(names) if name.casefold() == key.casefold()]
        if key not in names and alike:
            names[alike[0]] = key
        try:
            check_column(names, key)
        except DataError as error:
            raise DataError(f"In {source}: {error}") from None
    distinct = unique_names(names, fold=False)
    if repeated := [new for old, new in zip(names, distinct, strict=True) if old != new]:
        warn(f"{source} repeats column names. The repeats are now {repeated}.", DataWarning)
    return frame[used].set_axis(distinct, axis=1)


def _typed(frame: pd.DataFrame, keys: tuple[str, ...], semicolons: bool) -> pd.DataFrame:
    values = [name for name in frame.columns if name not in keys]
    # A column that can be read only one way shows how the file writes its decimals.
    marks = [NumberText.of(frame[name][frame[name].map(type) == str]).marks for name in values]  # noqa: E721
    evidence = {next(iter(fitting)) for fitting in marks if len(fitting) == 1}
    decimal = evidence.pop() if len(evidence) == 1 else None
    for name, fitting in zip(values, marks, strict=True):
        dotted = [v for v in frame[name] if isinstance(v, str) and "." in v]
        if semicolons and decimal is None and len(fitting) == 2 and dotted:
            warn(
                f"Column {name!r} has values such as {dotted[0]!r}, which were read as decimals. "
                "If the points mark thousands, remove them.",
                DataWarning,
            )
    typed = {name: _typed_column(frame[name], decimal) for name in values}
    return pd.DataFrame({name: typed.get(name, frame[name]) for name in frame.columns})


def _typed_column(column: pd.Series, decimal: str | None) -> pd.Series:
    present = column[[pd.notna(v) and not is_missing(str(v)) for v in column]]
    if present.empty:
        return pd.Series(float("nan"), column.index)
    if all(isinstance(value, datetime.datetime) for value in present):
        return pd.to_datetime(present).reindex(column.index)
    words = present.astype(str).str.lower()
    if words.isin(["true", "false"]).all():
        return (words == "true").astype("boolean").reindex(column.index)
    is_text = column.map(lambda value: isinstance(value, str)).astype(bool)
    try:
        if is_text[present.index].all() or not is_text[present.index].any():
            numbers = parse_numbers(column, decimal if is_text[present.index].any() else ".")
        else:
            # A spreadsheet's own numbers say nothing of how its text cells mark decimals.
            typed, own = (
                parse_numbers(column[is_text], decimal),
                parse_numbers(column[~is_text], "."),
            )
            numbers = (
                None
                if typed is None or own is None
                else pd.concat([typed, own]).reindex(column.index)
            )
    except DataError as error:
        warn(f"{error} It was kept as text.", DataWarning)
        numbers = None
    return column.map(str, na_action="ignore") if numbers is None else numbers
