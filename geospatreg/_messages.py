"""Wording shared by errors and warnings, and the means to keep warnings in a result."""

import difflib
import os
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from numbers import Integral
from types import FrameType

from geospatreg.errors import DataError, GeospatregWarning, ModelWarning

Held = list[tuple[str, type[GeospatregWarning]]]
_PACKAGE = os.path.dirname(__file__) + os.sep
# Each open collector: its list, and whether it swallows what it collects.
_collectors: ContextVar[tuple[tuple[list[str], bool], ...]] = ContextVar("collectors", default=())
_muted: ContextVar[tuple[type[GeospatregWarning], ...]] = ContextVar("muted", default=())
_held: ContextVar[Held | None] = ContextVar("held", default=None)
_job: ContextVar[Sequence[str]] = ContextVar("job", default=())
_notes: ContextVar[dict[str, object] | None] = ContextVar("notes", default=None)


class SpareWeightsWarning(ModelWarning):
    """No model uses some weights. The command line mutes it, having said so with its flags."""


def warn(message: str, category: type[GeospatregWarning]) -> None:
    """Warn at the user's own line, once per enclosing `collect_warnings` block."""
    if category in _muted.get():
        return
    for kept, silent in reversed(_collectors.get()):
        if message in kept:
            return
        kept.append(message)
        if silent:
            return
    if (held := _held.get()) is not None:
        held.append((message, category))
        return
    warnings.warn(message, category, stacklevel=callers_frame()[1])


def callers_frame() -> tuple[FrameType, int]:
    """The nearest frame outside this package, and its level for `warnings.warn`."""
    frame, level = sys._getframe(1), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    return frame, level


@contextmanager
def collect_warnings(*, silent: bool = False) -> Iterator[list[str]]:
    """Gather the messages passed to `warn` inside the block; `silent` stops them there."""
    kept: list[str] = []
    token = _collectors.set((*_collectors.get(), (kept, silent)))
    try:
        yield kept
    finally:
        _collectors.reset(token)


@contextmanager
def muted(category: type[GeospatregWarning]) -> Iterator[None]:
    """Drop one kind of warning inside the block."""
    token = _muted.set((*_muted.get(), category))
    try:
        yield
    finally:
        _muted.reset(token)


@contextmanager
def one_job() -> Iterator[None]:
    """Treat several calls as one job, whose results also keep what its earlier steps said."""
    with collect_warnings() as kept:
        token, notes = _job.set(kept), _notes.set({})
        try:
            yield
        finally:
            _job.reset(token)
            _notes.reset(notes)


@contextmanager
def held_warnings() -> Iterator[Held]:
    """Keep the block's warnings back, with their kinds, for the caller to `warn` of later."""
    held: Held = []
    token, collectors = _held.set(held), _collectors.set(())
    try:
        yield held
    finally:
        _held.reset(token)
        _collectors.reset(collectors)


def job_notes() -> dict[str, object]:
    """What one step of the enclosing job leaves for later ones. Outside a job, nothing is kept."""
    notes = _notes.get()
    return {} if notes is None else notes


def earlier_warnings() -> list[str]:
    """What the enclosing job has said so far, such as while reading the layer."""
    return list(_job.get())


def name_some(items: Collection[object], most: int = 5) -> str:
    """List the first few items and count the rest.

    >>> name_some(["a", "b", "c"], most=2)
    'a, b and 1 more'
    """
    shown = ", ".join(str(item) for item in islice(items, most))
    return f"{shown} and {len(items) - most:,} more" if len(items) > most else shown


def count(n: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun.

    >>> count(1, "area"), count(1200, "area")
    ('1 area', '1,200 areas')
    """
    return f"{n:,} {noun if n == 1 else plural or noun + 's'}"


def check_option(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse an unknown option value, listing the known ones."""
    known = list(choices)
    if value not in known:
        raise DataError(f"Unknown {name} {value!r}. Choose one of: {', '.join(known)}.")


def check_whole(name: str, value: object, least: int) -> None:
    """Refuse a count that is not a whole number of at least `least`."""
    if not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"`{name}` must be a whole number of at least {least}, not {value!r}.")


def check_column(columns: Iterable[object], name: str) -> None:
    """Refuse an unknown column, offering the closest names."""
    known = list(columns)
    if name in known:
        return
    names = [str(column) for column in known]
    wanted = str(name).lower()
    # Shapefiles cut names to ten characters, so a cut or recased name is the likeliest match.
    close = [c for c in names if c.lower() in (wanted, wanted[:10])]
    lowered = {c.lower(): c for c in names}
    close += [lowered[c] for c in difflib.get_close_matches(wanted, lowered, n=3)]
    close = list(dict.fromkeys(close))[:3]
    if close:
        hint = f"Did you mean {' or '.join(map(repr, close))}?"
    else:
        hint = f"The columns are: {name_some(names, 20)}."
    raise DataError(f"There is no column {name!r}. {hint}")


def check_share(name: str, value: float) -> None:
    """Refuse a level that is not between 0 and 1."""
    if not 0 < value < 1:
        raise DataError(f"`{name}` must be between 0 and 1, not {value!r}.")
