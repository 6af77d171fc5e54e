"""The command line's messages in the words of the forms. Nothing here needs QGIS."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple


class Label(NamedTuple):
    """What a form calls a flag and its `choices`. It has a `place` if it is not in this form."""

    flag: str
    name: str
    choices: Mapping[str, str] | None = None
    place: str = ""


CRS = Label("--crs", "Assigned CRS", place="under Source, in the layer's properties")
# Advice that only Python or a terminal could follow.
_REWORDED = {
    r"set_crs\(\)": "--crs",
    r" \(weights\.read\([^()]*\)\)": "",
    r"areas\[.*?\] or a filter in your GIS": "a filter",
    r"Use conf_int\(\)": "Use the usual intervals",
    r", or symmetrize\(\)": "",
    r"Test them with join counts \(--test joins\)": "Only the command line tests classes",
    r"add --details": "use --details",
    r"--weights-id": "--id",
    r"--cov cluster|cov='cluster'(?: \(--cov cluster\))?": "--cluster",
}
_FLAG = r"(?<![\w-])--[a-z][a-z-]*"
# What follows a flag and can only be its value. A choice is known by its word.
_VALUE = r'"[^"]*"|-?\d(?:[\w,:.=+-]*\w)?|EPSG:\d+|[A-Z][A-Z,]+\b'
_PLACEHOLDERS = ("COLUMN", "FILE", "TERM", "A,B")


def in_form_words(text: str, labels: Sequence[Label], spare: Collection[str] = ()) -> str:
    """A message with each flag and Python argument as the first of the `labels` that suits it.

    The names in `spare` are left alone: the layer's fields, and flags that the user typed.
    """
    known = {label.flag for label in labels}
    for pattern, words in _REWORDED.items():
        text = re.sub(pattern, words, text)
    text = _flags_only(text, known, spare)

    def worded(found: re.Match[str]) -> str:
        flag, value = found["flag"], found["value"] or found["joined"]
        label = _label(labels, flag, value or found["word"])
        if flag in spare or label is None:
            return found[0]
        rest = ""
        if not value and found["word"]:
            is_choice = found["word"].partition(":")[0] in (label.choices or ())
            value, rest = (found["word"], "") if is_choice else (None, f" {found['word']}")
        return _phrase(label, value) + rest

    after = rf"=(?P<joined>\S*\w)| (?P<value>{_VALUE})| (?P<word>\w+(?::\d+)?)"
    text = re.sub(rf"(?P<flag>{_FLAG})(?:{after})?", worded, text)
    text = re.sub(r'\b[Pp]ass(?= ")', lambda verb: "Use" if verb[0] == "Pass" else "use", text)
    if set(re.findall(_FLAG, text)) - set(spare):
        return f'{text} Type such a flag under "More options".'
    return text


def _flags_only(text: str, known: Collection[str], spare: Collection[str]) -> str:
    """Messages serve Python too. Keep one name for each option: its flag."""

    def flag_of(name: str) -> str:
        return "--" + name.replace("_", "-")

    def once(found: re.Match[str]) -> str:
        is_repeat = flag_of(found["name"]) in text
        return (f" ({found['unit']})" if found["unit"] else "") if is_repeat else found[0]

    def as_flag(found: re.Match[str]) -> str:
        name, value = found["name"] or found["key"], found["value"] or ""
        if name in spare or flag_of(name) not in known:
            return found[0]
        return f"{flag_of(name)} {value}".strip()

    # "[70, 80] (--periods 70,80)" keeps the example alone.
    text = re.sub(r"(?:\[[^][]*\]|\{[^{}]*\}) \(--\S+ ([^()]*)\)", r"\1", text)
    # "cov='robust' (--cov robust)", and "time='year' (--time year)"
    python = r"`\w+`|\w+=(?:\([^()]*\)|\S+)|\w+_\w+"
    text = re.sub(rf"(?:{python}) \((--[a-z-]+)\)", r"\1", text)
    text = re.sub(rf"(?:{python}) \((--[a-z-]+) ([^()]*)\)", r"\1=\2", text)
    # "`exposure` too (--exposure)"
    text = re.sub(r"(`(\w+)`[^.()]*) \(--\2\)", r"\1", text)
    # "--link-islands (link_islands)", and "--tolerance 2 (tolerance=2, in metres)"
    text = re.sub(r" \((?P<name>[a-z_]+)(?:=[^(),]*)?(?:, (?P<unit>in [^()]*))?\)", once, text)
    return re.sub(
        r"(?<!field )`(?P<name>\w+)`|\b(?P<key>\w+)=(?:'(?P<value>\w+)'|True)", as_flag, text
    )


def _label(labels: Sequence[Label], flag: str, value: str | None) -> Label | None:
    """Two forms may have one flag, each with its own choices."""
    same = [label for label in labels if label.flag == flag]
    kind = (value or "").partition(":")[0]
    return next((label for label in same if kind in (label.choices or ())), next(iter(same), None))


def _phrase(label: Label, value: str | None) -> str:
    text = f'"{label.name}"'
    if value and value not in _PLACEHOLDERS:
        choice = (label.choices or {}).get(value.partition(":")[0])
        text += f' set to "{choice}"' if choice else f" set to {value}"
    return f"{text} ({label.place})" if label.place else text
