"""Counts that an agency hid, as the ranges that they lie in."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd

from geospatreg._messages import count, name_some, warn
from geospatreg._naming import name_areas
from geospatreg.errors import DataError, DataWarning
from geospatreg.io.tables.hidden import is_hiding_mark, stated_range
from geospatreg.io.tables.kinds import as_numbers, is_text
from geospatreg.io.tables.missing import is_null_mark

# The likelihood sums over a range's values.
_WIDEST = 1000
_THE_OPTION = "suppressed=(1, 9) (--suppressed 1-9)"


def checked_range(given: Sequence[int]) -> tuple[int, int]:
    """The option `suppressed`, as two whole numbers."""
    ends = stated_range(given) if isinstance(given, str) else given
    is_pair = isinstance(ends, Sequence | np.ndarray) and len(ends) == 2
    if not (
        ends is not None and is_pair and all(isinstance(end, Real) and end % 1 == 0 for end in ends)
    ):
        raise DataError(
            f"Give the least and the most that a hidden count can be, as in {_THE_OPTION}."
        )
    if not 0 <= ends[0] <= ends[1] <= ends[0] + _WIDEST:
        raise DataError(
            f"A hidden count cannot lie from {ends[0]} to {ends[1]}. The range must run upwards "
            f"from zero or more, over at most {_WIDEST:,} values."
        )
    return int(ends[0]), int(ends[1])


def ranges_of(column: pd.Series, given: Sequence[int] | None) -> pd.DataFrame | None:
    """The counts that are `shown`, and the `least` and `most` of any that are hidden."""
    texts = column.astype(object).map(str, na_action="ignore") if is_text(column) else column[:0]
    stated = {text: own for text in texts.dropna().unique() if (own := stated_range(text))}
    marks = [text for text in texts.dropna().unique() if is_hiding_mark(text)]
    if given is None and (unexplained := [mark for mark in marks if not mark.startswith("**")]):
        raise DataError(
            f"{column.name} has hidden counts, marked {name_some(unexplained)}. Say what range "
            f"they lie in, as in {_THE_OPTION}. The source's notes will have its rule."
        )
    if given is None and not stated:
        return None
    is_marked = column.isna() | column.isin(
        [*marks, *filter(is_null_mark, texts.dropna().unique())]
    )
    rest = column.mask(is_marked | column.isin(list(stated)))
    shown = as_numbers(rest) if rest.notna().any() else pd.Series(np.nan, column.index)
    if shown is None:
        raise DataError(f"{column.name} has text that is no count and no range. Correct it.")
    table = pd.DataFrame({"shown": shown, "least": np.nan, "most": np.nan})
    for text, (least, most) in stated.items():
        if not text.strip()[0].isdigit():  # <10 does not say where it starts
            least = _start_below(most, shown, given)
        table.loc[column == text, ["least", "most"]] = checked_range((least, most))
    if given is not None:
        table.loc[is_marked, ["least", "most"]] = checked_range(given)
    ranges = table[["least", "most"]].dropna().drop_duplicates().to_numpy(int).tolist()
    for least, most in ranges or [checked_range(given or ())]:
        _refuse_contradiction(shown.rename(column.name), least, most)
    if not ranges:
        warn(f"{column.name} has no blanks or marks, so `suppressed` changes nothing.", DataWarning)
    return table if ranges else None


def _start_below(most: int, shown: pd.Series, given: Sequence[int] | None) -> int:
    """Where the `given` range starts; but where zeros are shown, a hidden count is not one."""
    start = 0 if given is None else min(checked_range(given)[0], most)
    return max(start, 1) if (shown == 0).any() else start


def _refuse_contradiction(shown: pd.Series, least: int, most: int) -> None:
    if len(inside := shown[shown.between(least, most)]):
        raise DataError(
            f"Counts from {least} to {most} are said to be hidden, but {shown.name} shows "
            f"{name_some(sorted(set(inside.astype(int))))} in {name_areas(inside.index)}. Check "
            "the source's rule, and give a range that leaves out the counts that it shows."
        )


def warn_if_too_large(expected: pd.Series, most: np.ndarray) -> None:
    """Say so if a hidden count is `expected` to be far above the `most` that it is said to be."""
    if len(odd := expected[expected > 3 * most + 5]):
        warn(
            f"A count is taken as hidden and small in {name_areas(odd.index.unique())}, where up "
            f"to {odd.max():,.0f} would be usual. If it is blank for another reason, or hidden "
            "only to protect another count, that area's rate comes out far too low. Write Missing "
            "in its place.",
            DataWarning,
        )


def warn_if_suppressed(counts: pd.Series, exposure: pd.Series) -> None:
    """Say so if the gaps lie where counts would be small, and no small count is shown."""
    gaps, least = counts.isna() & (exposure > 0), counts[counts > 0].min()
    if not gaps.any() or least < 3:
        return
    rate = counts.sum() / exposure[counts.notna()].sum()
    if rate * exposure[gaps].median() < 2 * least:
        ends = int((counts == 0).any()), int(least) - 1
        warn(
            f"{counts.name} has {count(int(gaps.sum()), 'gap')} and no count from 1 to {ends[1]}, "
            "so the gaps look suppressed. Taken as missing, their rates come out too high. Pass "
            f"suppressed={ends} (--suppressed {ends[0]}-{ends[1]}), or the source's own range.",
            DataWarning,
        )
