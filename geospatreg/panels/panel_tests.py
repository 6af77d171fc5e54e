"""A panel's diagnostics: the LM tests, and serial correlation."""

import numpy as np
from scipy import sparse

from geospatreg.autocorrelation.result import Tests, chi_square_test
from geospatreg.models.inference.lagrange import from_scores
from geospatreg.panels.likelihood import Solution


def lagrange(solution: Solution, *, clustered: bool) -> Tests:
    """The score tests after least squares (Debarsy and Ertur 2010).

    The scores are e'W y and e'W e, less their means under the transformation. If `clustered`,
    their variances come from the areas' own residuals, and hold under serial correlation.
    """
    problem, e, basis = solution.panel.problem, solution.e, solution.basis[0]
    within, u, s2 = problem.within, problem.within.levels, np.sum(e * e) / solution.panel.size
    w1, w2 = problem.w.matrix, problem.errors[0].links.matrix
    lag_of_fit = solution.project(w1 @ (solution.completed - e))
    lag_of_fit -= basis @ np.tensordot(lag_of_fit, basis, 2)

    def centered(w: sparse.csr_array) -> float:
        return float(np.sum(e * (w @ e)) / s2 + within.copies * np.sum(u * (w @ u)))

    def paired(a: sparse.csr_array, b: sparse.csr_array) -> float:
        s, t = a + a.T, b + b.T
        both = sparse.coo_array(s.multiply(t))
        if clustered:
            products = sum(period[both.row] * period[both.col] for period in e.T) / s2
            return float(both.data @ products**2 / 2)
        lost = 2 * np.sum((s @ u) * (t @ u)) - np.sum((u.T @ s @ u) * (u.T @ t @ u))
        return float(within.copies * (both.sum() - lost) / 2)

    by_area = np.sum(lag_of_fit * e, axis=1) / s2
    signal = by_area @ by_area if clustered else np.sum(lag_of_fit**2) / s2
    t11 = paired(w1, w1)
    t12, t22 = (t11, t11) if w2 is w1 else (paired(w1, w2), paired(w2, w2))
    return from_scores(
        lag=by_area.sum() + centered(w1),
        error=centered(w2),
        lag_variance=signal + t11,
        error_variance=t22,
        covariance=t12,
        n=problem.nobs,
    )


def serial(solution: Solution) -> Tests:
    """Wooldridge's (2010, section 10.6.3) test, from the areas' own sums.

    If errors are unrelated over time, the changes d in the residuals give
    d_t d_t-1 + (d_t^2 + d_t-1^2) / 4 a mean of zero. That needs three periods. Without area
    effects, e_t e_t-1 serves.
    """
    problem = solution.panel.problem
    e = np.where(problem.observed.reshape(problem.shape), solution.e, np.nan)
    products = e[:, 1:] * e[:, :-1]
    if problem.within.area_effects:
        d = np.diff(e, axis=1)
        products = d[:, 1:] * d[:, :-1] + (d[:, 1:] ** 2 + d[:, :-1] ** 2) / 4
    sums = np.nansum(products, axis=1)[~np.isnan(products).all(axis=1)]
    if len(sums) < 10 or not sums.std():
        return {}
    statistic = len(sums) * sums.mean() ** 2 / sums.var(ddof=1)
    null, claim = (
        "errors are unrelated over time",
        "that an area's errors carry over between periods",
    )
    return {
        "serial": chi_square_test("Serial correlation", null, claim, statistic, 1, problem.nobs)
    }


def needs_clusters(solution: Solution) -> bool:
    """Whether clustering by area would widen some coefficient's error by a quarter or more."""
    (basis, to_beta), e = solution.basis, solution.e
    pulls = np.einsum("it,itj->ij", e, basis) @ to_beta.T
    classical = solution.estimate.sigma2 * np.sum(to_beta**2, axis=1)
    least = max(1.25, 1 + 2.5 / np.sqrt(len(e)))
    return bool((np.sum(pulls**2, axis=0) > least**2 * classical).any())
