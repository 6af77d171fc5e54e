"""Tests of a model against its rivals: a simpler one, a richer one, and least squares."""

import numpy as np

from geospatreg._messages import collect_warnings
from geospatreg.autocorrelation.result import chi_square_test
from geospatreg.errors import DataError
from geospatreg.models.estimators.choice import estimate as fit_estimate
from geospatreg.models.estimators.estimate import Estimate, normal_log_likelihood
from geospatreg.models.inference.lagrange import Tests
from geospatreg.models.specification.design import Design
from geospatreg.models.specification.family import DURBIN, ERROR


def likelihood_ratio(estimate: Estimate) -> Tests:
    """LR = 2 (ln L - ln L0), where L0 is the likelihood with every rho and lambda at zero.

    CAR with row-standardized weights has unequal variances, which that null model keeps.
    """
    design = estimate.design
    null = normal_log_likelihood(design.basis[1][-1, -1] ** 2, design.root_precision)
    names = [term.name for term in design.spatial]
    test = chi_square_test(
        "Likelihood ratio",
        " = ".join([*names, "0"]),
        "that the model fits better than one with no spatial dependence",
        2 * (estimate.llf - null),
        len(names),
        design.problem.n,
    )
    return {"lr": test}


def common_factor(estimate: Estimate) -> Tests:
    """LR = 2 (ln L of the Durbin model - ln L of the error model) (Burridge 1981).

    The error model is the Durbin model with theta = -rho beta.
    """
    design, problem = estimate.design, estimate.design.problem
    lags_only_some = design.lagged and not set(problem.covariates) <= set(design.lagged)
    if design.model not in (ERROR, DURBIN) or lags_only_some:
        return {}
    if problem.errors[0].links is not problem.w or not problem.covariates:
        return {}
    # Islands make the lag of the constant a variable, without which the models are not nested.
    even = problem.w.has_even_rows(with_islands=True)
    lagged = tuple(problem.covariates if even else range(len(problem.names)))
    try:
        large = _llf_of(Design(problem, DURBIN, lagged), estimate)
        small = _llf_of(Design(problem, ERROR), estimate)
    except DataError:  # the lags are collinear
        return {}
    test = chi_square_test(
        "Common factor",
        "theta = -rho beta",
        "that the Durbin model does not reduce to the error model",
        2 * (large - small),
        len(lagged),
        problem.n,
    )
    return {"common_factor": test}


def _llf_of(design: Design, known: Estimate) -> float:
    if (design.model, design.lagged) == (known.design.model, known.design.lagged):
        return known.llf
    with collect_warnings(silent=True):
        return fit_estimate(design).llf


def hausman(estimate: Estimate) -> Tests:
    """Pace and LeSage (2008): under the error model, OLS estimates the same coefficients.

    With Q a basis of Z and Q* = A2 Q, the two estimates differ by D'e, where
    D = A2^-T Q - Q* (Q*'Q*)^-1. The statistic is e'D (D'D)^-1 D'e / sigma2. Projecting e on D
    avoids subtracting one covariance from a nearly equal one.
    """
    basis, e = estimate.design.basis[0][:, :-1], estimate.resid()
    if not basis.size:
        return {}
    spread, filtered = estimate.a2.solver()(basis, transpose=True), estimate.a2(basis)
    d = spread - filtered @ np.linalg.inv(filtered.T @ filtered)
    directions, sizes, _ = np.linalg.svd(d, full_matrices=False)
    directions = directions[:, sizes > 1e-10 * np.linalg.norm(spread)]
    if not directions.size:
        return {}
    test = chi_square_test(
        "Spatial Hausman",
        "OLS and the error model estimate the same coefficients",
        "that the error model is misspecified, since its coefficients differ from those of OLS",
        np.sum((directions.T @ e) ** 2) / estimate.sigma2,
        directions.shape[1],
        len(e),
    )
    return {"hausman": test}
