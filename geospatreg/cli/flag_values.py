"""The text of a flag, as the words, numbers and names that it stands for."""

import re
from pathlib import Path

from geospatreg.errors import DataError


def _split(text: str, mark: str) -> list[str]:
    """Split at each mark that is not inside brackets or backticks."""
    parts, depth, quoted = [""], 0, False
    for letter in text:
        quoted ^= letter == "`"
        depth += (letter in "([") - (letter in ")]")
        if letter == mark and depth <= 0 and not quoted:
            parts.append("")
        else:
            parts[-1] += letter
    return parts


def words(text: str) -> list[str]:
    """The words of a list with commas between.

    >>> words("a, poly(b, 2)")
    ['a', 'poly(b, 2)']
    """
    return [part.strip() for part in _split(text, ",") if part.strip()]


def all_words(texts: list[str] | None) -> list[str]:
    """The words of a flag that may be repeated, so that A,B is the same as A and then B."""
    return [word for text in texts or () for word in words(text)]


def numbers(name: str, text: str) -> list[float]:
    """A list of numbers with commas between."""
    try:
        return [float(word) for word in words(text)]
    except ValueError:
        raise DataError(f"{name} takes numbers with commas between, not {text!r}.") from None


def named_lists(flag: str, texts: list[str] | None, example: str) -> dict[str, list[str]]:
    """The values of a flag that is written NAME=A,B, and may be repeated."""
    found: dict[str, list[str]] = {}
    for text in texts or ():
        name, *rest = _split(text, "=")
        values = words("=".join(rest))
        if not (name.strip() and values):
            raise DataError(f"Write {flag} as COVARIATE=A,B, as in {example}.")
        found.setdefault(name.strip(), []).extend(values)
    return found


def named_labels(texts: list[str] | None) -> dict[str, str]:
    """The values of --labels. What follows a comma is more of the label, unless it has an =.

    >>> named_labels(["I(a == 1)=Core, old,poly(b, 2)[1]=Age"])
    {'I(a == 1)': 'Core, old', 'poly(b, 2)[1]': 'Age'}
    """
    labels: dict[str, str] = {}
    for text in texts or ():
        name = None
        for part in _split(text, ","):
            start, *rest = _split(part, "=")
            if rest:
                name = start.strip()
                labels[name] = "=".join(rest)
            elif name is None:
                raise DataError("Write --labels as NAME=LABEL, as in RM=Rooms.")
            else:
                labels[name] += f",{part}"
    return {name: label.strip() for name, label in labels.items()}


def named_spec(text: str) -> tuple[str, str]:
    """The name and the kind of one of several sets of weights.

    >>> named_spec("near=knn:2"), named_spec("knn:2")
    (('near', 'knn:2'), ('knn_2', 'knn:2'))
    """
    from geospatreg.weights.spec import is_file

    if (named := re.fullmatch(r"(\w+)=(.+)", text)) and not Path(text).exists():
        return named[1], named[2]
    return Path(text).stem if is_file(text) else text.replace(":", "_"), text


def split_marks(text: str) -> list[str]:
    """Split at commas, except those that group the thousands of one number.

    >>> split_marks("-99,-999, n.d.,250,000+")
    ['-99', '-999', 'n.d.', '250,000+']
    """
    return [
        mark.strip() for mark in re.split(r"(?<!\d),|,(?!\d{3}[+-]|0\d\d|\d{3},\d{3}[+-])", text)
    ]
