"""Tests of a model against its rivals: a simpler one, a richer one, and least squares."""

import numpy as np

from geospatreg._messages import collect_warnings
from geospatreg.autocorrelation.result import Tests, chi_square_test
from geospatreg.errors import DataError
from geospatreg.models.estimators.by_method import estimate as fit_estimate
from geospatreg.models.estimators.estimate import Estimate
from geospatreg.models.inference import robust
from geospatreg.models.inference.covariance import Covariance
from geospatreg.models.inference.restrictions import wald_statistic, wald_test
from geospatreg.models.specification.design import Design
from geospatreg.models.specification.family import DURBIN, ERROR
from geospatreg.models.specification.options import Options


def likelihood_ratio(estimate: Estimate) -> Tests:
    """LR = 2 (ln L - ln L0), where L0 is the likelihood with every rho and lambda at zero.

    CAR with row-standardized weights has unequal variances, which that null model keeps.
    """
    design = estimate.design
    names = [term.name for term in design.spatial]
    test = chi_square_test(
        "Likelihood ratio",
        " = ".join([*names, "0"]),
        "that the model fits better than one with no spatial dependence",
        2 * (estimate.llf - design.null_likelihood),
        len(names),
        design.problem.nobs,
    )
    return {"lr": test}


def spatial_wald(estimate: Estimate, covariance: Covariance) -> Tests:
    """The Wald test that every rho and lambda is zero, for fits whose likelihood cannot test it."""
    k, names = len(estimate.beta), [term.name for term in estimate.design.spatial]
    statistic = wald_statistic(estimate.params[k:], np.eye(len(estimate.params))[k:], covariance)
    if statistic is None:
        return {}
    null, n = " = ".join([*names, "0"]), estimate.design.problem.nobs
    claim = "of spatial dependence"
    return {"wald": wald_test("Wald", null, claim, statistic, len(names), n, covariance.groups)}


def common_factor(estimate: Estimate, covariance: Covariance, options: Options) -> Tests:
    """LR = 2 (ln L of the Durbin model - ln L of the error model) (Burridge 1981).

    The error model is the Durbin model with theta = -rho beta. Under uneven variance, the Wald
    test of theta + rho beta = 0 in the Durbin model takes the place of LR.
    """
    design, problem = estimate.design, estimate.design.problem
    lags_only_some = design.lagged and not set(problem.covariates) <= set(design.lagged)
    if design.model not in (ERROR, DURBIN) or lags_only_some:
        return {}
    if [term.links for term in (*problem.lags, *problem.errors)] != [problem.w] * 2:
        return {}
    if problem.regimes or problem.has_buffer or not problem.covariates:
        return {}
    # Islands make the lag of the constant a variable, without which the models are not nested.
    even = problem.w.has_even_rows(with_islands=True)
    lagged = tuple(problem.covariates if even else range(len(problem.names)))
    try:
        large = _refit(Design(problem, DURBIN, lagged), estimate)
        if options.is_robust:
            statistic = _common_factor_wald(large, covariance if large is estimate else None)
        else:
            statistic = 2 * (large.llf - _refit(Design(problem, ERROR), estimate).llf)
    except DataError:  # the lags are collinear
        return {}
    if statistic is None:
        return {}
    test = wald_test(
        "Common factor",
        "theta = -rho beta",
        "that the Durbin model does not reduce to the error model",
        statistic,
        len(lagged),
        problem.nobs,
        covariance.groups if large is estimate else None,
    )
    return {"common_factor": test}


def against_durbin(estimate: Estimate, options: Options) -> Tests:
    """LR = 2 (ln L of the surface model - ln L of the same model with no surface).

    The null lies on an edge, where kappa has no meaning. Two degrees of freedom are on the safe
    side.
    """
    design = estimate.design
    without = _refit(Design(design.problem, DURBIN, design.lagged), estimate)
    claim = "of a smooth cause that is left out"
    statistic, n = 2 * (estimate.llf - without.llf), design.problem.nobs
    notes = ("This test assumes even variance.",) if options.is_robust else ()
    return {
        "surface": chi_square_test("Surface", "there is no surface", claim, statistic, 2, n, notes)
    }


def _refit(design: Design, known: Estimate) -> Estimate:
    if (design.model, design.lagged) == (known.design.model, known.design.lagged):
        return known
    with collect_warnings(silent=True):
        return fit_estimate(design, Options())


def _common_factor_wald(durbin: Estimate, covariance: Covariance | None) -> float | None:
    with collect_warnings(silent=True):
        covariance = covariance or robust.of_likelihood(durbin)
    lagged, rho, k = list(durbin.design.lagged), durbin.params[-1], len(durbin.design.problem.names)
    unit = np.eye(len(durbin.params))
    gradient = unit[k:-1] + rho * unit[lagged] + np.outer(durbin.beta[lagged], unit[-1])
    return wald_statistic(durbin.beta[k:] + rho * durbin.beta[lagged], gradient, covariance)


def hausman(estimate: Estimate, options: Options) -> Tests:
    """Pace and LeSage (2008): under the error model, OLS estimates the same coefficients.

    With Q a basis of Z and Q* = A2 Q, the two estimates differ by D'e, where
    D = A2^-T Q - Q* (Q*'Q*)^-1. The statistic is e'D (D'SD)^-1 D'e, with S = sigma2 I or, under
    uneven variance, diag(e^2). Projecting e on D avoids subtracting one covariance from a nearly
    equal one.
    """
    basis, e = estimate.design.basis[0][:, :-1], estimate.innovations()
    if not basis.size:
        return {}
    a2 = estimate.scaled(estimate.lambdas)
    spread, filtered = a2.solver()(basis, transpose=True), a2(basis)
    d = spread - filtered @ np.linalg.inv(filtered.T @ filtered)
    directions, sizes, _ = np.linalg.svd(d, full_matrices=False)
    directions = directions[:, sizes > 1e-10 * np.linalg.norm(spread)]
    if not directions.size:
        return {}
    variances = e * e if options.is_robust else estimate.sigma2
    scores = directions.T @ e
    test = chi_square_test(
        "Spatial Hausman",
        "OLS and the error model estimate the same coefficients",
        "that the error model is misspecified, since its coefficients differ from those of OLS",
        scores @ np.linalg.solve((directions.T * variances) @ directions, scores),
        directions.shape[1],
        len(e),
    )
    return {"hausman": test}
