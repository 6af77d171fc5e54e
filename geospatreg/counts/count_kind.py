"""From a formula, a layer and its exposure to a CountFit."""

import re
from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd

from geospatreg._messages import warn
from geospatreg.autocorrelation.result import rejects
from geospatreg.counts import posterior
from geospatreg.counts.count_answers import FittedCounts
from geospatreg.counts.count_fit import CountFit
from geospatreg.counts.count_problem import prepared
from geospatreg.counts.data import Counts
from geospatreg.counts.families import family_named
from geospatreg.counts.suppression import warn_if_too_large
from geospatreg.errors import DataError, ModelWarning
from geospatreg.models.kind import Kind, fit_request
from geospatreg.models.specification import advice
from geospatreg.models.specification.assembly import OneOrSeveral
from geospatreg.models.specification.design import Durbin
from geospatreg.models.specification.problem import Problem
from geospatreg.models.specification.request import Request


def fit_counts(
    formula: str,
    areas: pd.DataFrame,
    w: OneOrSeveral,
    *,
    exposure: str | pd.Series,
    family: str = "poisson",
    model: str = "leroux",
    missing: str = "keep",
    suppressed: Sequence[int] | None = None,
    age: str | None = None,
    unit: str | None = None,
) -> CountFit:
    """Fit counts whose log rate is X beta + u, where the area effects u are like their neighbors'.

    `exposure` is the column of populations or expected counts. With family="binomial" it is the
    number of trials, and X beta + u is the log odds. model="glm" has no u. An area with no count
    is kept, and gets a prediction. A count written as <10 or 1-9 is known to lie in that range.
    `suppressed`, such as (1, 9), is the range of those that are blank or marked as hidden.

    With `age`, a column of age groups, there is a row for each area and group, and the rates are
    relative to what an area's ages predict. `unit` names the areas, if their shapes or the index
    do not.

    >>> import geospatreg as gsr
    >>> areas = gsr.datasets.load("nc_sids")
    >>> result = fit_counts("SID74 ~ I(NWBIR74 / BIR74)", areas, "queen", exposure="BIR74")
    >>> result.params.round(1).tolist()[:2]
    [-6.9, 1.9]
    """
    return cast(CountFit, fit_request(Request.of(locals()), model))


def _check(request: Request, models: Sequence[str]) -> None:
    options = request.options
    of_ages = () if options.age is None else ("age", "unit")
    request.refuse_all_but("exposure", "family", "missing", "suppressed", *of_ages)
    if family_named(options.family or "poisson").name == "binomial" and of_ages:
        raise DataError("`age` gives expected counts, which are no trials. Use family='poisson'.")
    if re.search(r"\boffset\(", str(request.formula)):
        raise DataError(advice.FOR_AN_OFFSET)


def _estimate(problem: Problem, model: str, _: Durbin, among_several: bool) -> FittedCounts:
    counts = Counts.of(problem)
    glm = FittedCounts.of(counts, posterior.of_glm(counts))
    if counts.hidden.any() and counts.ages is None:
        usual = pd.Series(counts.m * counts.family.rate(glm.posterior.eta.mean), problem.ids)
        warn_if_too_large(usual[counts.hidden], counts.ranges[:, 1])
    if model == "glm":
        if not among_several and any(rejects(glm.tests, name) for name in glm.tests):
            warn(
                "The counts vary more than the GLM allows, or in a pattern, so its intervals are "
                "too narrow. Use model='leroux'.",
                ModelWarning,
            )
        return glm
    if counts.family.name == "binomial" and np.median(counts.m[counts.observed]) < 3:
        warn(
            "With one or two trials in an area, the Laplace approximation is poor, and the "
            "area effects are too small. Use larger areas.",
            ModelWarning,
        )
    return FittedCounts.of(counts, posterior.of_leroux(counts), glm)


KIND = Kind(
    models=("leroux", "glm"),
    default="leroux",
    compares=("leroux", "glm"),
    check=_check,
    estimate=_estimate,
    result=CountFit,
    prepare=prepared,
)
