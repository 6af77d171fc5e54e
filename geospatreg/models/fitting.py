"""From a formula and a layer to a Fit."""

from collections.abc import Sequence

import pandas as pd

from geospatreg._messages import collect_warnings, earlier_warnings
from geospatreg._progress import progress
from geospatreg.models.estimators.choice import estimate
from geospatreg.models.fitted import Fitted
from geospatreg.models.inference.choice import covariance_of
from geospatreg.models.results import Fit
from geospatreg.models.specification.design import Design, Durbin
from geospatreg.models.specification.family import model_named
from geospatreg.models.specification.options import Options, check_together
from geospatreg.models.specification.problem import Problem, WeightsOrName


def fit(
    formula: str,
    areas: pd.DataFrame,
    w: WeightsOrName,
    *,
    model: str = "lag",
    error_weights: WeightsOrName | None = None,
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
    chosen, options, earlier = model_named(model), Options(method), earlier_warnings()
    with collect_warnings() as noted:
        problem = Problem.of(formula, areas, w, error_weights, missing)
    try:
        return fit_design(Design.of(problem, chosen, durbin), options, [*earlier, *noted])
    finally:
        problem.release()


def fitted_design(design: Design, options: Options) -> Fitted:
    """The three steps of every fit: check the options, estimate, and find the covariance."""
    check_together(design.model, options.chosen())
    found = estimate(design, options.method)
    return Fitted(found, covariance_of(found))


def fit_design(design: Design, options: Options, noted: Sequence[str]) -> Fit:
    """Fit a design, and keep its warnings after those that were `noted` before."""
    with collect_warnings() as later, progress(f"Fitting the {design.model.name} model"):
        fitted = fitted_design(design, options)
    return Fit(fitted, tuple(dict.fromkeys([*noted, *later])))
