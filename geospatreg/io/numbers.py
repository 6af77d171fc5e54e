"""Numbers and keys that were stored as text."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from geospatreg._messages import check_option, count, name_some, warn
from geospatreg.errors import DataError, DataWarning

_MISSING = {"", "na", "n/a", "nan", "null", "none", "#n/a", "#div/0!", "#null!", "-", "–", "—"}
_MISSING |= {".", "..", "...", ":", "\\n", "<na>", "<null>"}
_NO_DATA_CODES = (-99, -999, -9999, -99999, -999999, -9999999, -32768, -666666666, -999999999)
_NO_DATA_CODES_HIGH = (999, 9999, 99999, 999999, 9999999, 32767, 65535)
_SPACES: dict[int, Any] = str.maketrans(
    {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"}
)

_SPACES |= str.maketrans("０１２３４５６７８９．，－＋", "0123456789.,-+")  # East Asian full width


def _pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+"
    if group == ",":
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    body = rf"(?:(?:{whole})(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?"
    return re.compile(rf"[+-]?{body}", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(text: str) -> bool:
    """Whether text is one of the usual ways to write "no value"."""
    return text.strip().lower() in _MISSING


def _tidy(values: Iterable[Any]) -> dict[Any, str]:
    """Each value that is present, with its text made plain."""
    texts = {value: str(value).translate(_SPACES).strip() for value in values}
    return {value: text for value, text in texts.items() if not is_missing(text)}


def _fitting_marks(texts: Iterable[str]) -> set[str]:
    texts = list(texts)
    return {mark for mark, pattern in _PATTERNS.items() if all(map(pattern.fullmatch, texts))}


def decimal_marks(column: pd.Series) -> set[str]:
    """The decimal marks under which the whole column reads as numbers."""
    return _fitting_marks(_tidy(column.dropna().unique()).values())


def parse_numbers(column: pd.Series, decimal: str | None = None) -> pd.Series | None:
    """A text column as numbers, or None if it holds words or codes with leading zeros.

    `decimal` settles values such as "1,234". A column of numbers that cannot be read
    without guessing is an error.

    >>> parse_numbers(pd.Series(["12,5", "1 234", "n/a"])).tolist()
    [12.5, 1234.0, nan]
    >>> parse_numbers(pd.Series(["01001", "36061"])) is None
    True
    """
    texts = _tidy(column.dropna().unique())
    if not texts or any(re.fullmatch(r"0\d+", text) for text in texts.values()):
        return None
    marks = _fitting_marks(texts.values())
    if not marks:
        _refuse_if_mostly_numbers(column, texts)
        return None
    if decimal not in marks:
        unclear = next((text for text in texts.values() if "," in text), None)
        if len(marks) == 2 and unclear:
            raise DataError(
                f"Column {column.name!r} has values such as {unclear!r}, where the comma may "
                "mark decimals or thousands. Store the column as numbers, or remove the "
                "thousands separators and use a decimal point."
            )
        decimal = "." if "." in marks else ","
    strip = str.maketrans(
        {" ": None, "'": None, ",.".replace(decimal, ""): None, decimal: "."}  # type: ignore[dict-item]
    )
    plain = {value: text.translate(strip) for value, text in texts.items()}
    if all(text.lstrip("+-").isdigit() for text in plain.values()):
        if any(abs(int(text)) >= 2**63 for text in plain.values()):
            return None
        whole = {value: int(text) for value, text in plain.items()}
        numbers = pd.Series([whole.get(v) for v in column], column.index, "Int64", column.name)
        return numbers if numbers.hasnans else numbers.astype("int64")
    return column.astype(object).map({v: float(text) for v, text in plain.items()}).astype(float)


def _refuse_if_mostly_numbers(column: pd.Series, texts: dict[Any, str]) -> None:
    def numeric(text: str) -> bool:
        return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())

    odd = [text for text in texts.values() if not numeric(text.strip("%$€£ "))]
    if len(odd) > len(texts) / 2:
        return
    odd = [text for text in texts.values() if not numeric(text)]
    if not odd:
        odd = [next(t for t in texts.values() if not p.fullmatch(t)) for p in _PATTERNS.values()]
    raise DataError(
        f"Column {column.name!r} is mostly numbers, but has {name_some([repr(t) for t in odd], 3)}"
        ". Correct or empty those values. If the column holds categories, write "
        f"C({column.name}) in a formula."
    )


def is_text(column: pd.Series) -> bool:
    """Whether a column holds strings or other Python objects."""
    return column.dtype == object or (
        pd.api.types.is_string_dtype(column) and not isinstance(column.dtype, pd.CategoricalDtype)
    )


def as_numbers(column: pd.Series) -> pd.Series | None:
    """A column of any type as floats, or None if it holds no numbers."""
    if is_text(column):
        kind = pd.api.types.infer_dtype(column, skipna=True)
        if kind not in ("integer", "floating", "mixed-integer-float", "decimal", "boolean"):
            parsed = parse_numbers(column)
            if parsed is None:
                return None
            column = parsed
    elif not pd.api.types.is_numeric_dtype(column):
        return None
    return pd.Series(column.to_numpy(float, na_value=np.nan), column.index, name=column.name)


def as_measurements(column: pd.Series) -> pd.Series | None:
    """`as_numbers` for a variable: infinities are missing, and suspect values get a warning."""
    numbers = as_numbers(column)
    if numbers is None:
        return None
    warn_of_no_data_codes(numbers.to_numpy(), str(column.name))
    texts = column.dropna().head(1000) if is_text(column) else ()
    widths = {len(v) if isinstance(v, str) and v.isdigit() else 0 for v in texts}
    if len(widths) == 1 and min(widths) > 3:
        warn(
            f"Column {column.name!r} is text that looks like codes, such as {next(iter(texts))!r}. "
            f"It was used as numbers. For classes, write C({column.name}) in a formula, or test "
            "with join counts.",
            DataWarning,
        )
    return numbers.where(np.isfinite(numbers))


def warn_of_no_data_codes(values: np.ndarray, name: str) -> None:
    """Warn where a repeated -9999 or the like stands apart from all other values."""
    values = values[np.isfinite(values)]
    if not len(values):
        return
    for code in (values.min(), values.max()):
        if code not in _NO_DATA_CODES + _NO_DATA_CODES_HIGH and abs(code) < 3e38:
            continue
        rest = values[values != code]
        repeats = len(values) - len(rest)
        if not len(rest) or (repeats < 2 and code > -999):
            continue
        gap = np.abs(rest - code).min()
        if gap > np.ptp(rest) / 2 or (code < 0 <= rest.min() and repeats > 1):
            warn(
                f"Column {name!r} is {code:g} in {count(repeats, 'row')}, which looks like a "
                "no-data code. It was used as a number; if it means missing, set it to null.",
                DataWarning,
            )


def usable_rows(gaps: pd.DataFrame, missing: str) -> np.ndarray:
    """The rows with no gap in any term. The others are named, in a warning or an error."""
    check_option("value of `missing`", missing, ("drop", "raise"))
    lacking = gaps.to_numpy(bool)
    if lacking.any():
        where = "; ".join(
            f"{term} in {name_some(gaps.index[rows])}"
            for term, rows in zip(gaps.columns, lacking.T, strict=True)
            if rows.any()
        )
        rows = count(int(lacking.any(axis=1).sum()), "row")
        if lacking.any(axis=1).all():
            raise DataError(f"Every row has a missing or infinite value: {where}.")
        if missing == "raise":
            raise DataError(
                f"Values are missing or infinite in {rows}: {where}. Fill them, or pass "
                "missing='drop' to leave those rows out."
            )
        warn(f"Dropped {rows} with missing or infinite values: {where}.", DataWarning)
    return ~lacking.any(axis=1)


def key_text(value: Any) -> str | None:
    """An ID as trimmed text, with whole numbers written plainly."""
    if pd.isna(value):
        return None
    if isinstance(value, float | np.floating | Decimal) and value % 1 == 0:
        return str(int(value))
    return str(value).strip() or None


def loose_key(text: str) -> str:
    """An ID without what spreadsheets add or take away.

    >>> loose_key("01001"), loose_key("1001.0"), loose_key("'1,001"), loose_key("A01")
    ('1001', '1001', '1001', 'A01')
    """
    bare = re.sub(r"""^'|^="(.*)"$""", r"\1", text.translate(_SPACES))
    if re.fullmatch(r"[1-9]\d{0,2}([, ']\d{3})+(\.0+)?", bare):
        bare = re.sub("[, ']", "", bare)
    whole = re.fullmatch(r"\+?(\d+)([.,]0*)?", bare, re.ASCII)
    return str(int(whole[1])) if whole else bare


def match_keys(wanted: Iterable[Any], known: Iterable[Any]) -> np.ndarray:
    """Where each wanted ID stands among the known ones, or -1.

    IDs match as text, or else loosely, provided that only one known ID fits.

    >>> match_keys([1001.0, "x", "7"], ["7", "01001"]).tolist()
    [1, -1, 0]
    """
    exact = {text: i for i, text in enumerate(map(key_text, known)) if text is not None}
    texts = list(map(key_text, wanted))
    found = np.array([exact.get(text, -1) if text else -1 for text in texts], dtype=np.intp)
    if (found < 0).any():
        loose: dict[str, int] = {}
        for text, i in exact.items():
            key = loose_key(text)
            loose[key] = -1 if key in loose else i
        for row in np.flatnonzero(found < 0):
            found[row] = loose.get(loose_key(texts[row] or ""), -1)
    return found
