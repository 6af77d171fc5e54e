"""Tests of what the models assume of their innovations: even variance, and normality."""

import numpy as np

from geospatreg.autocorrelation.result import chi_square_test
from geospatreg.models.estimators.estimate import Estimate
from geospatreg.models.inference.lagrange import Tests


def breusch_pagan(estimate: Estimate) -> Tests:
    """n R^2 from a regression of e^2 on a constant and the regressors (Koenker 1981).

    The regressors are filtered by A2, as in spatialreg.
    """
    basis, e = estimate.design.basis[0][:, :-1], estimate.resid()
    n, ones = len(e), np.ones(len(e))
    columns = estimate.a2(basis)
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


def jarque_bera(estimate: Estimate) -> Tests:
    """JB = (n / 6)(skewness^2 + (kurtosis - 3)^2 / 4) (Jarque and Bera 1980)."""
    e = estimate.resid()
    z = (e - e.mean()) / e.std()
    skewness, kurtosis = np.mean(z * z * z), np.mean((z * z) ** 2)
    statistic = len(e) / 6 * (skewness**2 + (kurtosis - 3) ** 2 / 4)
    claim = "that the errors are not normal"
    test = chi_square_test("Jarque-Bera", "the errors are normal", claim, statistic, 2, len(e))
    return {"jarque_bera": test}
