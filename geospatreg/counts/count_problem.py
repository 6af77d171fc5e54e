"""The problem of a count model, whose counts may be hidden, or come by age group."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from geospatreg._messages import name_some
from geospatreg.counts.age_groups import AgeGroups, age_groups
from geospatreg.counts.suppression import ranges_of
from geospatreg.errors import DataError
from geospatreg.io.tables.field_names import unique_names
from geospatreg.models.kind import checked
from geospatreg.models.specification.assembly import problem_of
from geospatreg.models.specification.formula import parse, with_text_names
from geospatreg.models.specification.problem import Problem
from geospatreg.models.specification.request import Request
from geospatreg.models.specification.scales import bare


@dataclass(frozen=True, eq=False, kw_only=True)
class RangedProblem(Problem):
    """`ranges` (n, 2) has each hidden count's least and most, and else NaN. y has stand-ins.

    If it has `ages`, the counts are sums over them.
    """

    ranges: np.ndarray
    ages: AgeGroups | None

    @property
    def response_by_area(self) -> pd.Series:
        """Nothing if some counts are hidden, since those shown would give a false pattern."""
        shown = super().response_by_area
        return shown if np.isnan(self.ranges).all() else shown.iloc[:0]


@dataclass(frozen=True, eq=False)
class CountRequest(Request):
    """One whose response may have hidden counts, or be the sum over some `ages`."""

    ages: AgeGroups | None = None

    def problem(self, model: str = "") -> Problem:
        if not isinstance(self.areas, pd.DataFrame):
            return super().problem()
        table, name = with_text_names(self.areas), _response_column(self)
        if name is None or (ranges := self._ranges(table[name])) is None:
            return super().problem()
        shown = ranges.pop("shown")
        filled = table.assign(**{name: shown.fillna(ranges["least"])})
        problem = problem_of(self.formula, filled, self.w, None, self.options)
        own = {field.name: getattr(problem, field.name) for field in fields(Problem)}
        own["areas"] = self.areas.copy()
        return RangedProblem(**own, ranges=ranges.loc[problem.ids].to_numpy(), ages=self.ages)

    def _ranges(self, counts: pd.Series) -> pd.DataFrame | None:
        if self.ages is None:
            return ranges_of(counts, self.options.suppressed)
        totals = self.ages.totals.loc[counts.index]
        is_hidden = totals["least"] < totals["most"]
        return (
            totals.loc[is_hidden]
            .reindex(counts.index)
            .assign(shown=totals["least"].mask(is_hidden))
        )


def prepared(request: Request) -> CountRequest:
    """With one row for each area. Age groups give way to the area's count and expected count."""
    options = checked(request).options
    if options.age is None or not isinstance(request.areas, pd.DataFrame):
        return CountRequest(**vars(request))
    data, response = with_text_names(request.areas), str(_response_column(request))
    areas, ages = age_groups(data, response, options)
    covariates = parse(request.formula, list(data.columns))[1].columns
    if differ := [name for name in covariates if name not in areas.columns]:
        raise DataError(
            f"With `age`, a covariate must be the same in all of an area's rows, unlike "
            f"{name_some(differ)}. Leave it out; the expected counts already allow for age."
        )
    least, most = ages.totals["least"], ages.totals["most"]
    if (least < most).any():
        texts = least.map("{:.0f}".format, na_action="ignore")
        least = texts.mask(least < most, texts + " or more")
    exposure = unique_names([*areas.columns, "expected"])[-1]
    areas = areas.assign(**{response: least, exposure: ages.expected})
    summed = replace(request, areas=areas, options=replace(options, exposure=exposure))
    return CountRequest(**vars(summed), ages=ages)


def _response_column(request: Request) -> str | None:
    """The response's name, unless it is an expression."""
    columns = list(with_text_names(request.areas).columns)
    name = bare(str(parse(request.formula, columns)[0].terms[0]))
    if name in columns:
        return name
    for option in ("suppressed", "age"):
        if getattr(request.options, option) is not None:
            raise DataError(f"With `{option}`, the response must be a column as it is.")
    return None
