"""Tests of what the models assume of their innovations: even variance, and normality."""

import numpy as np

from geospatreg._messages import warn
from geospatreg.autocorrelation.result import chi_square_test
from geospatreg.errors import ModelWarning
from geospatreg.models.estimators.estimate import Estimate
from geospatreg.models.inference.lagrange import Tests
from geospatreg.models.specification.problem import Problem

CURE = "Use cov='robust' (--cov robust), or case_weights if the variance falls with an area's size."
_CLEARLY = 0.001


def breusch_pagan(estimate: Estimate) -> Tests:
    """n R^2 from a regression of e^2 on a constant and the regressors (Koenker 1981).

    The regressors are filtered by A2, as in spatialreg, where every area is observed.
    """
    basis, e = estimate.design.basis[0][:, :-1], estimate.innovations()
    n, ones = len(e), np.ones(len(e))
    is_partial = estimate.design.problem.is_partial
    columns = basis if is_partial else estimate.scaled(estimate.lambdas)(basis)
    has_constant = np.sum((basis.T @ ones) ** 2) > n * (1 - 1e-10)
    if not has_constant:
        columns = np.column_stack([ones, columns])
    squares = e * e / np.mean(e * e) - 1
    if columns.shape[1] < 2 or squares @ squares < 1e-20:
        return {}
    explained = np.sum((np.linalg.qr(columns)[0].T @ squares) ** 2)
    test = chi_square_test(
        "Breusch-Pagan",
        "the error variance is constant",
        "that the error variance changes with the covariates",
        n * explained / (squares @ squares),
        columns.shape[1] - 1,
        n,
    )
    return {"breusch_pagan": test}


def warn_if_uneven(estimate: Estimate) -> None:
    """Say which option to use, where a classical fit's variance is clearly uneven."""
    if any(test.p_value < _CLEARLY for test in breusch_pagan(estimate).values()):
        is_weighted = estimate.design.problem.options.case_weights is not None
        cure = "Add cov='robust' (--cov robust) to the case weights." if is_weighted else CURE
        warn(
            f"The error variance is clearly uneven, so standard errors may mislead. {cure}",
            ModelWarning,
        )


def warn_if_counts(problem: Problem) -> None:
    """Mention the count model, where y is whole numbers that are mostly small."""
    y = problem.y[problem.observed]
    is_count = 0 <= y.min() <= 1 and np.median(y) <= 10 and (y == y.round()).all()
    if is_count and len(np.unique(y)) > 2:
        warn(
            f"{problem.response} looks like small counts, which a normal model fits badly. If it "
            "is, use fit_counts (--exposure COLUMN).",
            ModelWarning,
        )


def jarque_bera(estimate: Estimate) -> Tests:
    """JB = (n / 6)(skewness^2 + (kurtosis - 3)^2 / 4) (Jarque and Bera 1980)."""
    e = estimate.innovations()
    z = (e - e.mean()) / e.std()
    skewness, kurtosis = np.mean(z * z * z), np.mean((z * z) ** 2)
    statistic = len(e) / 6 * (skewness**2 + (kurtosis - 3) ** 2 / 4)
    claim = "that the errors are not normal"
    test = chi_square_test("Jarque-Bera", "the errors are normal", claim, statistic, 2, len(e))
    return {"jarque_bera": test}
