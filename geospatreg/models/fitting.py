"""From a formula and a layer to a Fit."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from geospatreg._messages import check_option, collect_warnings
from geospatreg._progress import progress
from geospatreg.models.design import MODELS, Design, Durbin, Problem
from geospatreg.models.estimate import estimate
from geospatreg.models.results import Fit


def fit(
    formula: str,
    areas: pd.DataFrame,
    w: Any,
    *,
    model: str = "lag",
    error_weights: Any = None,
    durbin: Durbin = None,
    method: str = "ml",
    missing: str = "drop",
) -> Fit:
    """Fit y = rho W1 y + X beta + W1 X theta + u, u = lambda W2 u + e, or a restriction of it.

    `model` is ols, slx, lag, error, sac, durbin, durbin_error or car. `w` is W1, and also W2
    unless `error_weights` is given; either may be a name such as "border". `durbin` lists the terms
    to lag, or is True for all.
    method="ols" is Doreian's inconsistent stand-in for the lag model. Rows with gaps are dropped
    with a warning, or refused with missing="raise".

    >>> import geospatreg as gsr
    >>> areas = gsr.datasets.load("columbus")
    >>> result = fit("CRIME ~ INC + HOVAL", areas, gsr.weights.queen(areas), model="lag")
    >>> result.params.round(3).to_dict()
    {'Intercept': 45.603, 'INC': -1.049, 'HOVAL': -0.266, 'rho': 0.423}
    """
    check_option("model", model, MODELS)
    with collect_warnings() as noted:
        problem = Problem.of(formula, areas, w, error_weights, missing)
    try:
        return fit_design(problem.design(model, durbin), method, noted)
    finally:
        problem.release()


def fit_design(design: Design, method: str = "ml", noted: Sequence[str] = ()) -> Fit:
    """Fit a design, and keep its warnings after those that were `noted` before."""
    with collect_warnings() as later, progress(f"Fitting the {design.model} model"):
        return Fit(estimate(design, method), (*noted, *later))
