"""Age standardization: expected counts, and directly standardized rates."""

import re
from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import TypeAlias

import numpy as np
import pandas as pd

from geospatreg._messages import check_share, count, name_some, warn
from geospatreg._naming import name_areas
from geospatreg.errors import DataError, DataWarning
from geospatreg.io.tables.hidden import hides_a_count
from geospatreg.io.tables.kinds import as_numbers, is_text

# A column for each age group, or a Series indexed by area and age group.
ByAge: TypeAlias = pd.DataFrame | pd.Series
ForEachAge: TypeAlias = pd.DataFrame | pd.Series | Mapping[str, float] | Sequence[float]


def expected_counts(
    cases: ByAge | None, populations: ByAge, rates: ForEachAge | None = None
) -> pd.Series:
    """E_i = sum over age groups g of population_ig rate_g (Breslow and Day 1987, section 2.3).

    By default a group's rate is its cases over its population in all the areas. Given `rates`, for
    each person, `cases` may be None. Use the result as the `exposure` of a count model.

    >>> people = pd.DataFrame({"young": [100, 300], "old": [100, 0]})
    >>> expected_counts(pd.DataFrame({"young": [1, 3], "old": [10, 0]}), people).tolist()
    [11.0, 3.0]
    """
    people = by_age(populations, "populations")
    warn_of_a_total(people)
    if rates is not None:
        of_groups = _for_each_age(rates, people.columns, "rates")
        if (of_groups > 1).any():
            warn(
                "Some `rates` are above 1. They must be for each person, and not per 100,000.",
                DataWarning,
            )
    elif cases is None:
        raise DataError("Give the `cases` by age group, or else the groups' `rates`.")
    else:
        events = _cases(cases, people)
        known = events.notna() & people.notna()
        if not known.all(axis=None):
            warn(
                f"The groups' rates leave out {count(int((~known).sum().sum()), 'gap')}. If those "
                "are hidden small counts, the rates are biased. Use analyze with `age` and "
                "`suppressed` (--age, --suppressed), or give the region's own `rates`.",
                DataWarning,
            )
        if len(unknown := people.columns[(people[known].sum() == 0) & (people.sum() > 0)]):
            raise DataError(
                f"No area has cases for {name_some(unknown)}. Fill them, or give `rates`."
            )
        of_groups = (events[known].sum() / people[known].sum()).fillna(0)  # a group with no people
    return (people * of_groups).sum(axis=1, skipna=False).rename("expected")


def standardized_rates(
    cases: ByAge, populations: ByAge, standard: ForEachAge, *, alpha: float = 0.05
) -> pd.DataFrame:
    """By area: the `crude` rate, the standardized `rate`, and its `lower` and `upper` limits.

    With w_g the `standard` population's share in a group over the area's population in it, the rate
    is sum w_g cases_g, for each person. The limits are Fay and Feuer's (1997), from the gamma
    distribution with that mean and the variance sum w_g^2 cases_g.
    """
    from scipy.special import gammaincinv

    check_share("alpha", alpha)
    people = by_age(populations, "populations")
    events, shares = _cases(cases, people), _for_each_age(standard, people.columns, "standard")
    if not shares.sum():
        raise DataError("The `standard` population is zero in every group. Give its sizes.")
    crude = events.sum(axis=1, skipna=False) / people.sum(axis=1, skipna=False)
    people, events = people.loc[:, shares > 0], events.loc[:, shares > 0]
    if (empty := (people == 0).any(axis=1)).any():
        warn(
            f"Some age group has no people in {name_areas(people.index[empty])}, so there is no "
            "standardized rate there. Merge groups, or use expected counts.",
            DataWarning,
        )
    weights = shares[shares > 0] / shares.sum() / people.where(people > 0)
    rate, variance = ((weights**p * events).sum(axis=1, skipna=False) for p in (1, 2))

    def quantile(mean: pd.Series, spread: pd.Series, chance: float) -> pd.Series:
        return (spread / mean * gammaincinv(mean**2 / spread, chance)).mask(mean == 0, 0.0)

    largest = weights.max(axis=1)
    upper = quantile(rate + largest, variance + largest**2, 1 - alpha / 2)
    return pd.DataFrame(
        {"crude": crude, "rate": rate, "lower": quantile(rate, variance, alpha / 2), "upper": upper}
    )


def by_age(given: ByAge, what: str) -> pd.DataFrame:
    """Numbers, with a row for each area and a column for each age group."""
    if isinstance(given, pd.Series) and given.index.nlevels == 2:
        if given.index.has_duplicates:
            repeats = name_some(given.index[given.index.duplicated()], 3)
            raise DataError(
                f"`{what}` repeats the area and age group {repeats}. Add those rows up."
            )
        given = given.unstack()
    if not isinstance(given, pd.DataFrame) or given.empty or given.columns.has_duplicates:
        raise DataError(
            f"Give `{what}` as a table with one column for each age group, or as a Series whose "
            "index is the area and the age group."
        )
    table = pd.DataFrame(index=given.index)
    for name, column in given.items():
        if is_text(column) and any(hides_a_count(str(text)) for text in column.dropna().unique()):
            raise DataError(
                f"Some `{what}` of {name} are hidden. A count model takes them as ranges, from a "
                "row for each area and age group: use analyze with `age` and `suppressed` (--age "
                "COLUMN --suppressed 1-9). Or give the region's `rates` in place of the cases."
            )
        numbers = as_numbers(column) if column.notna().any() else np.nan
        if numbers is None or np.any(numbers < 0):
            raise DataError(f"`{what}` must be numbers of zero or more, and {name} is not.")
        table[name] = numbers
    return table


def warn_of_a_total(people: pd.DataFrame) -> None:
    """A group such as "All ages" would count every case twice, and so narrow the intervals."""
    whole = people.dropna()
    if whole.shape[1] < 3 or not whole.to_numpy().any():
        return
    for group, own in whole.items():
        if np.allclose(own, whole.sum(axis=1) - own, rtol=1e-3):
            warn(
                f"In every area, the group {group} has as many people as all the others together. "
                "If it is their total, leave it out, or every case counts twice.",
                DataWarning,
            )


def _cases(cases: ByAge, people: pd.DataFrame) -> pd.DataFrame:
    events = by_age(cases, "cases")
    events = events[_matched(events.columns, people.columns, "cases")].set_axis(
        people.columns, axis=1
    )
    if len(odd := events.index.symmetric_difference(people.index, sort=False)):
        raise DataError(
            f"`cases` and `populations` differ in the areas {name_some(odd)}. Give both for each."
        )
    events = events if events.index.equals(people.index) else events.loc[people.index]
    if (rows := ((events > 0) & (people == 0)).any(axis=1)).any():
        raise DataError(
            f"An age group has cases but no people in {name_areas(people.index[rows])}. Correct "
            "it, or merge groups."
        )
    return events.mask(people == 0, 0.0)


def _for_each_age(given: ForEachAge, groups: pd.Index, what: str) -> pd.Series:
    if isinstance(given, pd.DataFrame):
        given = given.squeeze()
    if isinstance(given, Mapping | pd.Series):
        named = pd.Series(given)
        given = named[_matched(named.index, groups, what)].tolist()
    values = pd.to_numeric(pd.Series(np.ravel(np.array(given, object))), errors="coerce").astype(
        float
    )
    if len(values) != len(groups) or not (np.isfinite(values) & (values >= 0)).all():
        raise DataError(
            f"`{what}` needs a number of zero or more for each of: {name_some(groups, 20)}."
        )
    return values.set_axis(groups)


def _matched(names: pd.Index, groups: pd.Index, what: str) -> list[object]:
    """The names in the order of the groups: the same, or so but for a stem, as d_65 is for p_65."""
    for ours, theirs in (
        [list(map(str, names)), list(map(str, groups))],
        [_stemless(names), _stemless(groups)],
    ):
        if sorted(ours) == sorted(theirs) and len(set(ours)) == len(ours):
            return [names[ours.index(group)] for group in theirs]
    raise DataError(
        f"The age groups do not match: `{what}` has {name_some(names, 20)}, and `populations` has "
        f"{name_some(groups, 20)}. Give the same groups, with names that differ only in a stem."
    )


def _stemless(names: pd.Index) -> list[str]:
    texts = [re.sub(r"[\W_]+", "_", str(name).lower()) for name in names]
    start, end = _stem(texts), _stem([text[::-1] for text in texts])
    return [text[start : len(text) - end].strip("_") for text in texts]


def _stem(texts: list[str]) -> int:
    """The length of the start that all share, less any digits of the ages."""
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
    return len("".join(letters[0] for letters in shared).rstrip("0123456789"))
