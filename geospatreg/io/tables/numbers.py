"""Numbers that were stored as text."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import pandas as pd

from geospatreg._messages import name_some
from geospatreg.errors import DataError
from geospatreg.io.tables.field_names import as_term
from geospatreg.io.tables.hidden import hides_a_count
from geospatreg.io.tables.missing import is_missing_number

_PLAIN = str.maketrans(
    "\u2212\xa0\u202f\u2009’０１２３４５６７８９．，－＋％", "-   '0123456789.,-+%"
)
_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽])"
_SIGNED = re.compile(rf"([+-]?)({_CURRENCY}) ?(.+)|(.+?) ?({_CURRENCY}|[%‰])")
# A top or bottom code, or Eurostat's letters for provisional, estimated and so on.
_FLAGGED = re.compile(r"[<>≤≥]=? ?(.+)|(.*\d) ?(?:[+*-]| [bcdefimnprsuz]{1,4})")


def _pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+"
    if group == ",":
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    body = rf"(?:(?:{whole})(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{body}|Inf|inf)", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def plain_characters(text: str) -> str:
    """Text with typographic and full-width digits, signs and spaces made plain."""
    return text.translate(_PLAIN)


def _without_sign(text: str) -> tuple[str, str]:
    """A value's digits, and its currency or percent sign, if any."""
    found = _SIGNED.fullmatch(text)
    if found is None:
        return text, ""
    return (found[1] + found[3], found[2]) if found[2] else (found[4], found[5])


def _is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def without_flag(value: object) -> str | None:
    """The number in a value such as 250,000+ or "7 p". None for any other value.

    >>> without_flag("250,000+"), without_flag("7 p"), without_flag("<5"), without_flag("7")
    ('250,000', '7', '5', None)
    """
    found = _FLAGGED.fullmatch(plain_characters(str(value)).strip())
    number = found and (found[1] or found[2])
    return number if number and _is_number(_without_sign(number)[0]) else None


@dataclass(frozen=True, eq=False)
class NumberText:
    """A text column, seen as numbers. `digits` has each value that is not a mark for missing."""

    column: pd.Series
    digits: dict[Hashable, str]
    sign: str

    @classmethod
    def of(cls, column: pd.Series) -> "NumberText":
        """Tidy the values. A sign is taken off only if the whole column agrees on it."""
        texts = {v: plain_characters(str(v)).strip() for v in column.dropna().unique()}
        texts = {v: text for v, text in texts.items() if not is_missing_number(text)}
        split = {v: _without_sign(text) for v, text in texts.items()}
        signs = {sign for _, sign in split.values()} - {""}
        # Beside 20%, a bare 0.2 may be the same share or a hundredth of it.
        bare = any(not sign and digits != "0" for digits, sign in split.values())
        if len(signs) != 1 or (bare and signs <= {"%", "‰"}):
            return cls(column, texts, "")
        return cls(column, {v: digits for v, (digits, _) in split.items()}, signs.pop())

    @property
    def marks(self) -> set[str]:
        """The decimal marks under which every value is a number."""
        texts = self.digits.values()
        return {mark for mark, pattern in _PATTERNS.items() if all(map(pattern.fullmatch, texts))}

    @property
    def has_leading_zeros(self) -> bool:
        """Whether these are codes, such as 01001."""
        return any(re.fullmatch(r"0\d+", text) for text in self.digits.values())

    def unclear(self) -> str | None:
        """A value whose comma or point may mark either decimals or thousands."""
        if len(self.marks) < 2:
            return None
        texts = list(self.digits.values())
        # A column rounded to three decimals is common. One with whole numbers too is not.
        mixed = any("." not in text and text != "0" for text in texts)
        return next((text for text in texts if "," in text or (mixed and "." in text)), None)

    def decimal(self, hint: str | None = None) -> str | None:
        """The decimal mark, or None if these are words or codes. Doubt is an error.

        `hint` settles a column that can be read both ways.
        """
        if not self.digits or self.has_leading_zeros:
            return None
        marks = self.marks
        if not marks:
            self._refuse_if_mostly_numbers()
            return None
        if all(text.isdigit() and len(text) > 18 for text in self.digits.values()):
            return None
        if hint in marks:
            return hint
        if value := self.unclear():
            raise DataError(
                f"Column {self.column.name!r} has values such as {value!r}, where the "
                f"{'comma' if ',' in value else 'point'} may mark decimals or thousands. Say which "
                "is the decimal mark, with --decimal point or --decimal comma (decimal=)."
            )
        return "." if "." in marks else ","

    def numbers(self, decimal: str) -> pd.Series:
        """The column as integers if it can be, else as floats."""
        if odd := [t for t in self.digits.values() if not _PATTERNS[decimal].fullmatch(t)]:
            raise DataError(
                f"Column {self.column.name!r} should hold numbers with {decimal!r} as the decimal "
                f"mark, but has {_shown(odd)}. Correct those values."
            )
        group = "," if decimal == "." else "."
        strip = str.maketrans(decimal, ".", f" '{group}")
        plain = {value: text.translate(strip) for value, text in self.digits.items()}
        if not all(re.fullmatch(r"[+-]?\d{1,18}", text) for text in plain.values()):
            floats = {value: float(text) for value, text in plain.items()}
            return self.column.astype(object).map(floats).astype(float)
        whole = {value: int(text) for value, text in plain.items()}
        values = [whole.get(value) for value in self.column]
        numbers = pd.Series(values, self.column.index, "Int64", self.column.name)
        return numbers if numbers.hasnans else numbers.astype("int64")

    def _refuse_if_mostly_numbers(self) -> None:
        name, texts = self.column.name, list(self.digits.values())
        flagged = [text for text in texts if without_flag(text)]
        words = [t for t in texts if not (_is_number(_without_sign(t)[0]) or without_flag(t))]
        if len(words) > len(texts) / 2:
            return
        about = ""
        if any(map(hides_a_count, texts)):
            about = (
                " If they are hidden counts, that would bias the result. Fit them as they "
                "are, with --exposure and --suppressed."
            )
        if words:
            odd = words
            fix = f'If they mean missing, pass --na-values "{name_some(odd, 50)}" (na_values=).'
        elif flagged:
            odd = flagged
            fix = (
                "Those are limits or flagged values. To use their numbers, pass --flagged number; "
                "to leave them out, --flagged missing (flagged=)."
            )
        else:
            odd = [next(t for t in texts if not p.fullmatch(t)) for p in _PATTERNS.values()]
            fix = "Write all its values in one unit, with one decimal mark."
        if any(re.fullmatch(r"\(.*\d\)|.*\d-", text) for text in odd):
            fix += " If they are negative numbers, save them with a minus sign in front."
        raise DataError(
            f"Column {name!r} is mostly numbers, but has {_shown(odd)}. {fix}{about} If the column "
            f"holds categories, write C({as_term(name)}) in a formula."
        )


def _shown(texts: Iterable[str]) -> str:
    return name_some([repr(text[:40]) for text in dict.fromkeys(texts)], 3)


def parse_numbers(column: pd.Series, decimal: str | None = None) -> pd.Series | None:
    """A text column as numbers, or None if it holds words or codes with leading zeros.

    >>> parse_numbers(pd.Series(["12,5", "1 234", "n/a"])).tolist()
    [12.5, 1234.0, nan]
    >>> parse_numbers(pd.Series(["01001", "36061"])) is None
    True
    """
    text = NumberText.of(column)
    mark = text.decimal(decimal)
    return None if mark is None else text.numbers(mark)
