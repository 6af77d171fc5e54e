"""A terminal's text, laid out again for a dialog's narrow log. Nothing here needs QGIS."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

# The command line wraps its sentences at the first width. The log opens at about the second.
_TERMINAL, _LOG = 96, 46


class Block(NamedTuple):
    """A table needs letters of one width. Sentences are left for the log to wrap."""

    text: str
    is_table: bool


def blocks(text: str) -> Iterator[Block]:
    """The tables and the sentences, in their order."""
    for paragraph in text.strip("\n").split("\n\n"):
        lines = paragraph.splitlines()
        while rule := next((i for i, line in enumerate(lines) if i and _is_rule(line)), None):
            if rule > 1:
                yield Block(_unwrapped(lines[: rule - 1]), False)
            rows = _rows(lines[rule + 1 :])
            for part in _narrow([lines[rule - 1], *rows]):
                yield Block(part, True)
            lines = lines[rule + 1 + len(rows) :]
        if lines:
            yield Block(_unwrapped(lines), False)


def _is_rule(line: str) -> bool:
    return len(line) > 3 and set(line) == {"-"}


def _rows(lines: list[str]) -> list[str]:
    """The lines up to the last with gaps between cells, and the rest of that row's label."""
    rows = [i for i, line in enumerate(lines) if re.search(r"\S  +\S|^   |^ \S", line)]
    return lines[: rows[-1] + 1] if rows else []


def _narrow(lines: list[str]) -> list[str]:
    """A table in as many parts as it takes, each with the columns of labels."""
    width = max(map(len, lines))
    padded = [line.ljust(width) for line in lines]
    inked = "".join(" " if set(place) == {" "} else "x" for place in zip(*padded))
    columns = [
        [line[found.start() : found.end()] for line in padded]
        for found in re.finditer(r"x+(?: x+)*", inked)
    ]
    labels = [columns.pop(0)]
    while len(columns) > 1 and all(cell[0].isalpha() for cell in columns[0]):
        labels.append(columns.pop(0))
    if not columns:
        return [_joined(labels)]
    # Parts of one size keep an estimate with its standard error.
    for count in range(1, len(columns) + 1):
        size = math.ceil(len(columns) / count)
        parts = [_joined(labels + columns[i : i + size]) for i in range(0, len(columns), size)]
        if all(len(line) <= _LOG for part in parts for line in part.splitlines()):
            break
    return parts


def _joined(columns: list[list[str]]) -> str:
    header, *rows = ("  ".join(cells) for cells in zip(*columns))
    return "\n".join(line.rstrip() for line in (header, "-" * len(header), *rows))


def _unwrapped(lines: list[str]) -> str:
    """A line goes on from the one before if its first word had no room there."""
    text = lines[0]
    for before, line in zip(lines, lines[1:]):
        is_wrapped = len(before) + 1 + len(line.split()[0]) > _TERMINAL
        text += (" " if is_wrapped and not line.startswith("- ") else "\n") + line.strip()
    return re.sub(r"(?<=[\d)])   +", "; ", text)  # between the measures of fit
