"""Field names that do not collide."""

import keyword
from collections.abc import Iterable, Sequence
from typing import TypeVar

import pandas as pd

from geospatreg._messages import warn
from geospatreg.errors import OutputWarning

Frame = TypeVar("Frame", bound=pd.DataFrame)


def unique_names(
    names: Sequence[str],
    *,
    taken: Iterable[str] = (),
    most_bytes: int | None = None,
    fold: bool = True,
) -> list[str]:
    """Make names distinct and short enough. Names that are fine as they are go first.

    >>> unique_names(["population_1990", "population", "POP", "pop"], most_bytes=10)
    ['populati_1', 'population', 'POP', 'pop_1']
    """

    def key(name: str) -> str:
        return name.lower() if fold else name

    def cut(name: str, suffix: str = "") -> str:
        if most_bytes is None:
            return name + suffix
        return name.encode()[: most_bytes - len(suffix)].decode(errors="ignore") + suffix

    used = {key(name) for name in taken}
    result: dict[int, str] = {}
    for i, name in enumerate(names):
        if cut(name) == name and key(name) not in used:
            used.add(key(name))
            result[i] = name
    for i, name in enumerate(names):
        if i in result:
            continue
        attempt, result[i] = 0, cut(name)
        while key(result[i]) in used:
            attempt += 1
            result[i] = cut(name, f"_{attempt}")
        used.add(key(result[i]))
    return [result[i] for i in range(len(names))]


def describe_renames(names: dict[str, str]) -> str:
    """The names that changed, as "old -> new"; empty if none did."""
    return ", ".join(f"{old} -> {new}" for old, new in names.items() if old != new)


def attach_fields(areas: Frame, fields: pd.DataFrame) -> tuple[Frame, dict[str, str]]:
    """The layer with `fields` added by index, and the name that each one got.

    The layer's own columns always keep their names.
    """
    wanted = [str(name) for name in fields.columns]
    taken = [str(name) for name in (*areas.columns, *areas.index.names) if name is not None]
    names = dict(zip(wanted, unique_names(wanted, taken=taken), strict=True))
    if renamed := describe_renames(names):
        warn(f"The layer already has these names, so new columns differ: {renamed}.", OutputWarning)
    added = fields.set_axis(list(names.values()), axis=1)
    if not added.index.equals(areas.index):
        added = added.reindex(areas.index)
    joined = pd.concat([areas, added], axis=1)
    joined.attrs = dict(areas.attrs)
    return joined, names


def as_term(name: object) -> str:
    """A column's name as a formula needs it.

    >>> as_term("rate"), as_term("Crude Rate")
    ('rate', '`Crude Rate`')
    """
    text = str(name)
    return text if text.isidentifier() and not keyword.iskeyword(text) else f"`{text}`"
