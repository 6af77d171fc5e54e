"""Whether a column holds numbers or classes: decided once, announced if a guess, and kept."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geospatreg._messages import warn
from geospatreg.errors import DataError, DataWarning
from geospatreg.io.tables.field_names import as_term
from geospatreg.io.tables.missing import is_null_mark, na_may_be_a_code, warn_of_no_data_codes
from geospatreg.io.tables.numbers import NumberText

_NUMBER_TYPES = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
# Whole numbers in text with no more different values than this may well be codes.
_FEW_CODES = 60


def is_text(column: pd.Series) -> bool:
    """Whether a column holds strings or other Python objects."""
    return column.dtype == object or (
        pd.api.types.is_string_dtype(column) and not isinstance(column.dtype, pd.CategoricalDtype)
    )


def _is_stored_as_numbers(column: pd.Series) -> bool:
    if is_text(column):
        return pd.api.types.infer_dtype(column, skipna=True) in _NUMBER_TYPES
    return pd.api.types.is_numeric_dtype(column)


@dataclass(frozen=True)
class Numbers:
    """A column of measurements. `decimal` is the mark in any that are stored as text."""

    decimal: str | None = None

    def read(self, column: pd.Series) -> pd.Series:
        """The values as floats, with infinities as missing."""
        if not _is_stored_as_numbers(column):
            text = NumberText.of(column)
            # Where numbers were expected, a value that is not one is refused by name.
            column = text.numbers(self.decimal or text.decimal() or ".")
        values = column.to_numpy(float, na_value=np.nan)
        return pd.Series(
            np.where(np.isfinite(values), values, np.nan), column.index, name=column.name
        )


@dataclass(frozen=True)
class Labels:
    """A column of classes or codes. `nulls` are the labels that mean missing."""

    nulls: frozenset[str] = frozenset()

    @classmethod
    def of(cls, column: pd.Series) -> "Labels":
        """Find the marks for missing, such as #N/A."""
        labels = _texts(column)
        nulls = {label for label in labels if is_null_mark(label)}
        return cls(frozenset(nulls - {"NA"} if na_may_be_a_code(labels) else nulls))

    def read(self, column: pd.Series) -> pd.Series:
        """The labels, with blanks and marks for missing as nulls."""
        if not is_text(column):
            return column
        blanks = [label for label in _texts(column) if not label.strip()]
        return column.astype(object).mask(column.isin([*self.nulls, *blanks]))


Kind = Numbers | Labels


def _texts(column: pd.Series) -> list[str]:
    if not is_text(column):
        return []
    try:
        return [label for label in column.dropna().unique() if isinstance(label, str)]
    except TypeError:
        raise DataError(f"Column {column.name!r} holds lists, and not one value a row.") from None


def kind_of(column: pd.Series) -> Kind:
    """What a column holds. Text that could be read as different numbers is an error."""
    if _is_stored_as_numbers(column):
        return Numbers()
    labels = Labels.of(column)
    decimal = NumberText.of(column).decimal() if is_text(column) else None
    return labels if decimal is None else Numbers(decimal)


def as_numbers(column: pd.Series) -> pd.Series | None:
    """A column of any type as floats, or None if it holds no numbers."""
    kind = kind_of(column)
    return kind.read(column) if isinstance(kind, Numbers) else None


def decide(column: pd.Series) -> Kind:
    """`kind_of` for a variable in a test or a model, with a warning for each guess."""
    kind = kind_of(column)
    if isinstance(kind, Numbers):
        warn_of_no_data_codes(kind.read(column).to_numpy(), str(column.name))
    if isinstance(kind, Numbers) and kind.decimal is not None:
        text = NumberText.of(column)
        warn_of_sign(text)
        _warn_if_codes(text)
    return kind


def warn_of_null_marks(column: pd.Series, kind: Kind) -> None:
    """Say that the text NA, which could be a class, was taken as missing."""
    if isinstance(kind, Labels) and "NA" in kind.nulls:
        warn(
            f"The text NA in column {column.name!r} was read as missing. If it is a class, give "
            "it another name.",
            DataWarning,
        )


def warn_of_sign(text: NumberText) -> None:
    """Say that a currency or percent sign was dropped."""
    if text.sign:
        value, digits = max(text.digits.items(), key=lambda item: text.sign in str(item[0]))
        warn(
            f"Column {text.column.name!r} was read without its {text.sign} sign, so {value!r} is "
            f"{digits}.",
            DataWarning,
        )


def _warn_if_codes(text: NumberText) -> None:
    codes, name = list(text.digits.values()), text.column.name
    if text.sign or not all(code.isdigit() for code in codes) or set(codes) == {"0", "1"}:
        return
    repeat = len(codes) <= min(_FEW_CODES, len(text.column) / 2)
    if repeat or len(set(map(len, codes))) == 1:
        warn(
            f"Column {name!r} is text that looks like codes, such as {codes[0]!r}. It was used as "
            f"numbers. For classes, write C({as_term(name)}) in a formula, or test with join "
            "counts.",
            DataWarning,
        )
