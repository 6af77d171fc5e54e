"""A row for each area and age group, as each area's count and the count that its ages predict.

The count of area i in group g is Poisson, with the mean population_ig rate_g risk_i. A group's rate
is the most likely one when every risk is one, which is indirect standardization.
"""

from dataclasses import dataclass

import pandas as pd

from geospatreg._messages import check_column, count, name_some, warn
from geospatreg._naming import name_areas, naming
from geospatreg.autocorrelation.rates import check_counts
from geospatreg.counts.ranges import Ranges, common_rate
from geospatreg.counts.standardization import warn_of_a_total
from geospatreg.counts.suppression import ranges_of, warn_if_too_large
from geospatreg.errors import DataError, DataWarning
from geospatreg.models.specification.layout import from_long
from geospatreg.models.specification.options import Options
from geospatreg.models.specification.other_columns import numbers_by_area


@dataclass(frozen=True, eq=False)
class AgeGroups:
    """By area and group: the `least` and `most` that the count can be, and the `people`.

    A cell that is left out has no `least` or `most`. The `rates` are for one person.
    """

    least: pd.DataFrame
    most: pd.DataFrame
    people: pd.DataFrame
    rates: pd.Series

    def _at_usual_rates(self) -> pd.DataFrame:
        """Each cell's expected count. An area with no count at all keeps every cell."""
        is_used = self.least.notna()
        is_used.loc[~is_used.any(axis=1)] = True
        return (self.people * self.rates).where(is_used)

    @property
    def expected(self) -> pd.Series:
        """Each area's count at the map's own rates."""
        return self._at_usual_rates().sum(axis=1, min_count=1)

    @property
    def totals(self) -> pd.DataFrame:
        """The `least` and `most` of each area's count."""
        ends = {"least": self.least, "most": self.most}
        return pd.DataFrame({name: end.sum(axis=1, min_count=1) for name, end in ends.items()})

    def ranges(self, ids: pd.Index) -> Ranges:
        """The likelihood of these areas' counts."""
        tables = self.least, self.most, self._at_usual_rates()
        return Ranges.of_sums(*(table.loc[ids].fillna(0).to_numpy() for table in tables))


def age_groups(
    data: pd.DataFrame, response: str, options: Options
) -> tuple[pd.DataFrame, AgeGroups]:
    """The areas, with one row each, and their groups."""
    age, exposure = str(options.age), options.exposure
    if not isinstance(exposure, str):
        raise DataError("With `age`, give `exposure` as the name of the populations' column.")
    check_column(data.columns, exposure)
    layout = from_long([response, exposure], data, age, options.unit, "age group")
    areas, groups = layout.areas, list(layout.periods)
    people = numbers_by_area(exposure, layout.cells, "exposure").set_axis(
        areas.index.repeat(len(groups))
    )
    with naming(areas):
        least, most = _ends(layout.cells[response].set_axis(people.index), options)
        is_used = least.notna() & (people > 0)
        check_counts(most.where(is_used), people)

    def wide(cells: pd.Series) -> pd.DataFrame:
        return pd.DataFrame(cells.to_numpy().reshape(len(areas), -1), areas.index, groups)

    used = wide(is_used)
    is_kept = used.any()
    if not is_kept.all():
        warn(
            f"Left out {name_some(used.columns[~is_kept])}, for which no area has both {response} "
            f"and {exposure}.",
            DataWarning,
        )
    is_empty = (people == 0) & ~(least > 0)
    gaps = (~used & ~wide(is_empty)).loc[:, is_kept]
    used.loc[_to_leave_out(gaps, areas, options)] = False
    lows, highs = (wide(end).where(used).loc[:, is_kept] for end in (least, most))
    sizes = wide(people).loc[:, is_kept]
    warn_of_a_total(sizes)
    if lows.isna().all().any():
        raise DataError("No area has every age group. Pass missing='keep' (--missing keep).")
    rates = {
        group: common_rate(*(t.loc[used[group], group].to_numpy() for t in (lows, highs, sizes)))
        for group in lows.columns
    }
    is_hidden = (lows < highs).to_numpy()
    usual = (sizes * pd.Series(rates)).to_numpy()[is_hidden]
    with naming(areas):
        rows = areas.index[is_hidden.nonzero()[0]]
        warn_if_too_large(pd.Series(usual, rows), highs.to_numpy()[is_hidden])
    return areas, AgeGroups(lows, highs, sizes, pd.Series(rates))


def _ends(counts: pd.Series, options: Options) -> tuple[pd.Series, pd.Series]:
    """The least and the most of each count, which are the same if it is shown."""
    ranges = ranges_of(counts, options.suppressed)
    if ranges is None:
        name = str(counts.name)
        shown = numbers_by_area(name, counts.reset_index(drop=True).to_frame(), name)
        return shown.set_axis(counts.index), shown.set_axis(counts.index)
    shown = ranges["shown"].rename(counts.name)
    return shown.where(shown.notna(), ranges["least"]), shown.where(shown.notna(), ranges["most"])


def _to_leave_out(gaps: pd.DataFrame, areas: pd.DataFrame, options: Options) -> pd.Series:
    """The areas whose gaps, of a count or a population, cost them their other groups too."""
    has_gaps = gaps.any(axis=1)
    if options.missing == "raise" and has_gaps.any():
        raise DataError(
            f"Some age group lacks a count or a population in "
            f"{name_areas(areas.index[has_gaps], areas)}. Fill them, or pass missing='keep'."
        )
    if options.missing == "drop":
        return has_gaps
    if (in_part := has_gaps & ~gaps.all(axis=1)).any():
        warn(
            f"{count(int(gaps[in_part].sum().sum()), 'age group')} with no count or no population, "
            f"in {name_areas(areas.index[in_part], areas)}, had to be left out of the counts and "
            "the expected counts alike. If the source omits small counts, those areas' rates come "
            "out too high. Export it with suppressed and zero values shown, and give `suppressed`.",
            DataWarning,
        )
    return has_gaps & False
