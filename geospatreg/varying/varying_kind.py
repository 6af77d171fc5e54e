"""From a formula and a layer to a VaryingFit."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd

from geospatreg._messages import check_option
from geospatreg.errors import DataError
from geospatreg.models.kind import Kind, fit_request
from geospatreg.models.specification.assembly import OneOrSeveral
from geospatreg.models.specification.design import Durbin
from geospatreg.models.specification.options import VARYING_METHODS, listed
from geospatreg.models.specification.problem import Problem
from geospatreg.models.specification.request import Request
from geospatreg.varying import gwr
from geospatreg.varying.field import VaryingSlopes
from geospatreg.varying.varying_answers import FittedSlopes
from geospatreg.varying.varying_fit import VaryingFit

# The work grows with the areas times the square of the number of fields.
_MOST_WORK, _MOST_FOR_GWR, _AREAS_FOR_A_PARAMETER = 400_000, 20_000, 3


def fit_varying(
    formula: str,
    areas: pd.DataFrame,
    w: OneOrSeveral = "queen",
    *,
    varying: str | Sequence[str] | None = None,
    method: str = "field",
    bandwidth: int | None = None,
    missing: str = "drop",
) -> VaryingFit:
    """Fit slopes that vary smoothly over the map, and test whether each does.

    `varying` names the terms, and by default is every measurement. The model allows for a missing
    cause and for uneven variance, which would otherwise pass for variation. method="gwr" is plain
    geographically weighted regression, in which every term varies. Its `bandwidth` is a number of
    areas, by default that of the least AICc.

    >>> import geospatreg as gsr
    >>> result = fit_varying("CRIME ~ INC + HOVAL", gsr.datasets.load("columbus"), varying="INC")
    >>> result.slopes.shape
    (49, 1)
    """
    check_option("method", method, VARYING_METHODS)
    varying = "all" if varying is None else varying
    return cast(VaryingFit, fit_request(Request.of(locals()), None))


def _check(request: Request, models: Sequence[str]) -> None:
    options = request.options
    request.refuse_all_but("varying", "method", "bandwidth", "missing")
    if options.method != "ml":
        check_option("method for slopes that vary", options.method, VARYING_METHODS)
    if options.missing == "keep":
        raise DataError("missing='keep' does not go with `varying`. Leave one of them out.")
    if options.method == "gwr" and listed(options.varying or ()) != ["all"]:
        raise DataError(
            "In GWR every term varies. Use varying='all' (--varying all), or method='field'."
        )


def _columns(problem: Problem) -> list[int]:
    names = listed(problem.options.varying or ())
    if names == ["all"]:
        columns = [j for j in problem.covariates if len(np.unique(problem.x[:, j])) > 2]
    else:
        columns = sorted(
            {j for name in names for j in problem.columns_of(name)} & set(problem.covariates)
        )
    if not columns:
        raise DataError(
            "There is no slope to vary. Add a measurement to the formula, or name a term with "
            "`varying`."
        )
    return columns


def _estimate(problem: Problem, model: str, _: Durbin, among_several: bool) -> FittedSlopes:
    if problem.options.method == "gwr":
        if problem.n > _MOST_FOR_GWR:
            raise DataError(f"GWR takes up to {_MOST_FOR_GWR:,} areas. Use a part of the map.")
        return FittedSlopes(problem, weighted=gwr.weighted(problem, problem.options.bandwidth))
    columns = _columns(problem)
    if problem.n > (most := _MOST_WORK // (len(columns) + 1) ** 2):
        raise DataError(
            f"With {len(columns)} slopes that vary, the limit is {most:,} areas. Name fewer with "
            "`varying` (--varying A,B), or use a part of the map."
        )
    if problem.n < _AREAS_FOR_A_PARAMETER * (len(problem.names) + 2 * len(columns) + 3):
        raise DataError(
            f"{problem.n} areas are too few to show how slopes vary. Name fewer with `varying`."
        )
    if len(problem.covariates) == len(problem.names):
        raise DataError(
            "Slopes that vary need an intercept. Take the 0 or the - 1 out of the formula."
        )
    return FittedSlopes(problem, VaryingSlopes(problem, columns))


KIND = Kind(
    models=("varying",),
    default="varying",
    compares=("varying",),
    check=_check,
    estimate=_estimate,
    result=VaryingFit,
)
