"""Numbers as text, JSON and notebook HTML."""

import datetime
import html
import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from geospatreg._types import Json


class Result(ABC):
    """Something that was computed: it has a dictionary, a terminal and a notebook form."""

    @abstractmethod
    def to_dict(self) -> Json:
        """The result as plain values, ready for `json.dumps`."""

    @abstractmethod
    def summary(self) -> str:
        """The result as text."""

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"


class Text(str):
    """A string that a prompt or notebook shows as it reads, without quotes or escapes."""

    def __repr__(self) -> str:
        return str.__str__(self)


def plain(value: Any) -> Any:
    """Turn a value into JSON's types. Tables become lists of rows; NaN and infinity, None.

    >>> plain({"a": np.float64("nan"), "b": np.arange(2)})
    {'a': None, 'b': [0, 1]}
    """
    if isinstance(value, Result):
        return value.to_dict()
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"))
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | pd.Index | list | tuple):
        return [plain(item) for item in value]
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, datetime.date):
        return value.isoformat()
    return value if isinstance(value, int) else str(value)


def number(value: Any, digits: int = 4) -> str:
    """A number to `digits` significant figures; nothing for a missing one.

    >>> number(0.123456), number(123456.7), number(1.5e-9), number(float("nan"))
    ('0.1235', '123,457', '1.5e-09', '')
    >>> number(0.09998, 3)
    '0.100'
    """
    if value is None or value is pd.NA or math.isnan(value):
        return ""
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    size = abs(value)
    if not 1e-4 <= size < 1e10:
        return f"{value:.{digits}g}"
    size = float(f"{size:.{digits}g}")  # rounding up to a power of ten leaves one decimal fewer
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(size)), 0)}f}"


def joined_numbers(values: pd.Series, separator: str) -> str:
    """`number` of each of many values, in one pass.

    >>> joined_numbers(pd.Series([0.123456, None, 123456.7, 1.5e-9]), "|")
    '0.1235||123,457|1.5e-09'
    """
    floats = values.to_numpy(float, na_value=np.nan)
    size = np.abs(floats)
    is_plain = (size >= 1e-4) & (size < 1e10)
    decimals = (3 - np.floor(np.log10(np.where(is_plain, size, 1)))).clip(0).astype(int)
    layouts = np.array([f"{{:,.{places}f}}" for places in range(8)], object)[decimals]
    layouts[~is_plain] = "{:.4g}"
    missing = np.isnan(floats)
    layouts[missing] = ""
    return separator.join(layouts).format(*floats[~missing].tolist())


def p_text(p: float | None) -> str:
    """A p-value for a table.

    >>> p_text(0.03456), p_text(1e-30)
    ('0.0346', '<0.0001')
    """
    if p is None or pd.isna(p):
        return ""
    return "<0.0001" if p < 1e-4 else f"{p:.4f}"


def p_phrase(p: float) -> str:
    """A p-value for a sentence.

    >>> p_phrase(0.03456), p_phrase(1e-30)
    ('p = 0.035', 'p < 0.0001')
    """
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"


def paragraphs(texts: Iterable[str]) -> str:
    """Sentences wrapped for a terminal, each starting a line."""
    return "\n".join(textwrap.fill(text, 96, break_on_hyphens=False) for text in texts)


def text_table(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Align rows under the first, which is the header. The first `left` columns are labels."""
    widths = [max(len(row[j]) for row in rows) for j in range(len(rows[0]))]
    lines = [
        "  ".join(
            cell.ljust(width) if j < left else cell.rjust(width)
            for j, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
    rule = "-" * (sum(widths) + 2 * len(widths) - 2)
    return "\n".join([lines[0], rule, *lines[1:]])


def frame_cells(frame: pd.DataFrame) -> list[list[str]]:
    """A table's header and rows as text. The index is left out."""

    def cells(name: str, column: pd.Series) -> list[str]:
        if not pd.api.types.is_numeric_dtype(column) or pd.api.types.is_bool_dtype(column):
            return ["" if pd.isna(value) else str(value) for value in column]
        is_p = name.startswith(("p_", "q_")) or name.endswith("_p")
        return [p_text(value) if is_p else number(value) for value in column]

    columns = [[str(name), *cells(str(name), column)] for name, column in frame.items()]
    return [list(row) for row in zip(*columns, strict=True)]


def frame_text(frame: pd.DataFrame, left: int = 1) -> str:
    """A table as aligned text."""
    return text_table(frame_cells(frame), left)
