"""Tests of a fitted model."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from geospatreg._messages import name_some
from geospatreg.autocorrelation.permutation import Inference
from geospatreg.autocorrelation.residuals import moran_of_residuals
from geospatreg.autocorrelation.result import LEVEL, TestResult, chi_square_test
from geospatreg.errors import DataError
from geospatreg.linalg import traces
from geospatreg.linalg.traces import Ratio
from geospatreg.models.design import Design
from geospatreg.models.estimate import Estimate, estimate
from geospatreg.weights.links import Links

Tests = dict[str, TestResult]
_ESTIMATED = ("A trace in this test is a seeded estimate, within 0.5%.",)


def diagnose(fitted: Estimate, w2: Links, inference: Inference) -> Tests:
    """Every test that is valid for the model. Error dependence is sought along `w2`."""
    design, tests, resid = fitted.design, {}, fitted.resid()
    family, basis = design.family, design.basis()[0][:, :-1]
    if not (family.lag or family.error):
        with suppress(DataError):  # weights that link all areas equally leave nothing to test
            tests["moran"] = moran_of_residuals(resid, basis, w2, inference)
        tests |= lagrange_tests(fitted, w2, basis)
    elif fitted.method == "ml":
        tests |= _likelihood_ratio(fitted)
        if not family.error:
            tests |= _error_after_lag(fitted, resid, w2)
        if design.model in ("error", "durbin"):
            tests |= _common_factor(fitted)
        if design.model in ("error", "durbin_error") and basis.size:
            tests |= _hausman(fitted, resid, basis)
    if design.model != "car":  # its residuals are correlated by construction
        tests |= _breusch_pagan(fitted, resid, basis) | _jarque_bera(resid)
    return tests


def _pair_trace(a: Links, b: Links) -> float:
    return float((a.matrix + a.matrix.T).multiply(b.matrix).sum())


def lagrange_tests(fitted: Estimate, w2: Links, basis: np.ndarray) -> Tests:
    """The five score tests of a least-squares fit."""
    problem, e = fitted.design.problem, fitted.resid()
    w1, n, variance = problem.w1, len(e), e @ e / len(e)
    lag_of_fit = w1.matrix @ (problem.y - e)
    lag_of_fit -= basis @ (basis.T @ lag_of_fit)
    lag = e @ (lag_of_fit + w1.matrix @ e) / variance
    error = e @ (w2.matrix @ e) / variance
    t11 = _pair_trace(w1, w1)
    t12, t22 = (t11, t11) if w2 is w1 else (_pair_trace(w1, w2), _pair_trace(w2, w2))
    j = lag_of_fit @ lag_of_fit / variance + t11
    of_lag, of_error = "of a spatial lag of y", "of spatially dependent errors"
    tests = {
        "lm_lag": chi_square_test("LM lag", "rho = 0", of_lag, lag**2 / j, 1, n),
        "lm_error": chi_square_test("LM error", "lambda = 0", of_error, error**2 / t22, 1, n),
    }
    # With no covariate, lag and error dependence along the same weights are one thing.
    if (apart := j * t22 - t12**2) > 1e-10 * j * t22:
        robust_lag = (lag * t22 - t12 * error) ** 2 / (t22 * apart)
        robust_error = (error * j - t12 * lag) ** 2 / (j * apart)
        both = robust_lag + error**2 / t22
        tests["robust_lm_lag"] = chi_square_test(
            "Robust LM lag", "rho = 0", f"{of_lag}, allowing for dependent errors", robust_lag, 1, n
        )
        tests["robust_lm_error"] = chi_square_test(
            "Robust LM error", "lambda = 0", f"{of_error}, allowing for a lag", robust_error, 1, n
        )
        tests["lm_sarma"] = chi_square_test(
            "LM SARMA", "rho = lambda = 0", "of a lag or of dependent errors", both, 2, n
        )
    return tests


def rejects(tests: Mapping[str, TestResult], name: str) -> bool:
    """Whether a test was made and is significant."""
    return name in tests and tests[name].p_value <= LEVEL


def favored(tests: Mapping[str, TestResult]) -> str:
    """The model that the LM tests point to, by Anselin's rule: "ols", "lag" or "error"."""
    for prefix in ("lm_", "robust_lm_"):
        found = [m for m in ("lag", "error") if rejects(tests, prefix + m)]
        if len(found) == 1 or (not found and prefix == "lm_"):
            return found[0] if found else "ols"
    return max(("lag", "error"), key=lambda model: tests[f"lm_{model}"].statistic)


def _likelihood_ratio(fitted: Estimate) -> Tests:
    design, n = fitted.design, len(fitted.design.problem.y)
    # CAR with row-standardized weights has unequal variances, which its null model keeps.
    root = design.root_precision()
    total = design.basis(root)[1][-1, -1] ** 2
    null = np.log(root).sum() - n / 2 * (np.log(2 * np.pi * total / n) + 1)
    names = design.parameters[len(design.names) :]
    claim = "that the model fits better than one with no spatial dependence"
    test = chi_square_test(
        "Likelihood ratio", " = ".join([*names, "0"]), claim, 2 * (fitted.llf - null), len(names), n
    )
    return {"lr": test}


def _error_after_lag(fitted: Estimate, e: np.ndarray, w2: Links) -> Tests:
    problem, k = fitted.design.problem, len(fitted.beta)
    if fitted.rho:
        # W A^-1 = (A^-1 - I) / rho, and the weights have no diagonal.
        both = Ratio(((w2.matrix + w2.matrix.T).tocsr() / fitted.rho,))
        trace = traces.inner(both, Ratio((), ((problem.filters[0], fitted.rho),)))
    else:
        trace = traces.Trace(_pair_trace(w2, problem.w1))
    t22 = _pair_trace(w2, w2)
    spread = t22 - trace.value**2 * fitted.cov[k, k]
    if not spread > 1e-7 * t22:
        return {}
    statistic = (e @ (w2.matrix @ e) / fitted.sigma2) ** 2 / spread
    claim, notes = "of error dependence that the lag leaves over", () if trace.exact else _ESTIMATED
    return {
        "lm_error": chi_square_test("LM error", "lambda = 0", claim, statistic, 1, len(e), notes)
    }


def _common_factor(fitted: Estimate) -> Tests:
    design, problem = fitted.design, fitted.design.problem
    # Islands make the lag of the constant a variable, without which the models are not nested.
    sums = problem.w1.matrix.sum(axis=1)
    even = np.ptp(sums) <= 1e-9 * sums.max()
    lagged = tuple(j for j, name in enumerate(problem.names) if name != "Intercept" or not even)
    covariates = {j for j, name in enumerate(problem.names) if name != "Intercept"}
    if (
        problem.w1 is not problem.w2
        or not covariates
        or (design.lagged and covariates - {*design.lagged})
    ):
        return {}
    try:
        large, small = (
            fitted.llf
            if (design.model, design.lagged) == kind
            else estimate(Design(problem, *kind), errors=False).llf
            for kind in (("durbin", lagged), ("error", ()))
        )
    except DataError:  # the lags are collinear
        return {}
    claim = "that the Durbin model does not reduce to the error model"
    test = chi_square_test(
        "Common factor", "theta = -rho beta", claim, 2 * (large - small), len(lagged), len(sums)
    )
    return {"common_factor": test}


def _hausman(fitted: Estimate, e: np.ndarray, basis: np.ndarray) -> Tests:
    """Pace and LeSage: under the error model, OLS estimates the same coefficients.

    The two estimates differ by D'e, with covariance sigma2 D'D. Projecting e on D avoids
    subtracting one covariance from a nearly equal one.
    """
    spatial = fitted.design.problem.filters[1]
    spread = spatial.solver(fitted.lam)(basis, transpose=True)
    filtered = basis - fitted.lam * (spatial.w @ basis)
    d = spread - filtered @ np.linalg.inv(filtered.T @ filtered)
    directions, sizes, _ = np.linalg.svd(d, full_matrices=False)
    kept = sizes > 1e-10 * np.linalg.norm(spread)
    if not kept.any():
        return {}
    statistic = np.sum((directions.T @ e)[kept] ** 2) / fitted.sigma2
    null = "OLS and the error model estimate the same coefficients"
    claim = "that the error model is misspecified, since its coefficients differ from those of OLS"
    return {
        "hausman": chi_square_test(
            "Spatial Hausman", null, claim, statistic, int(kept.sum()), len(e)
        )
    }


def _breusch_pagan(fitted: Estimate, e: np.ndarray, basis: np.ndarray) -> Tests:
    """Koenker's studentized form, on the filtered regressors as in spatialreg."""
    n, ones = len(e), np.ones(len(e))
    has_constant = np.sum((basis.T @ ones) ** 2) > n * (1 - 1e-10)
    columns = basis - fitted.lam * (fitted.design.problem.w2.matrix @ basis)
    columns = columns if has_constant else np.column_stack([ones, columns])
    squares = e * e / np.mean(e * e) - 1
    if columns.shape[1] < 2 or squares @ squares < 1e-20:
        return {}
    statistic = n * np.sum((np.linalg.qr(columns)[0].T @ squares) ** 2) / (squares @ squares)
    claim = "that the error variance changes with the covariates"
    test = chi_square_test(
        "Breusch-Pagan", "the error variance is constant", claim, statistic, columns.shape[1] - 1, n
    )
    return {"breusch_pagan": test}


def _jarque_bera(e: np.ndarray) -> Tests:
    z = (e - e.mean()) / e.std()
    statistic = len(e) / 6 * (np.mean(z * z * z) ** 2 + (np.mean((z * z) ** 2) - 3) ** 2 / 4)
    claim = "that the errors are not normal"
    return {
        "jarque_bera": chi_square_test(
            "Jarque-Bera", "the errors are normal", claim, statistic, 2, len(e)
        )
    }


def wald(fitted: Estimate, restrictions: Sequence[str]) -> TestResult:
    """A joint test of linear restrictions."""
    names = fitted.design.parameters
    if not restrictions:
        raise DataError(f"Name what to test, from: {name_some(names, 20)}.")
    rows = np.vstack([_restriction(fitted.design, text) for text in restrictions])
    matrix, target = rows[:, :-1], rows[:, -1]
    cov = matrix @ fitted.cov[:-1, :-1] @ matrix.T
    sizes = np.sqrt(cov.diagonal())
    if not (sizes > 0).all() or np.linalg.eigvalsh(cov / np.outer(sizes, sizes))[0] < 1e-13:
        raise DataError(
            "The restrictions repeat each other, or have no standard errors. Leave some out."
        )
    gap = (matrix @ fitted.params - target) / sizes
    statistic = gap @ np.linalg.solve(cov / np.outer(sizes, sizes), gap)
    null = ", ".join(
        text if "=" in text and text not in names else f"{text} = 0" for text in restrictions
    )
    test = chi_square_test(
        "Wald", null, f"against {null}", statistic, len(gap), len(fitted.design.problem.y)
    )
    return replace(test, notes=() if fitted.exact else _ESTIMATED)


def _restriction(design: Design, text: str) -> np.ndarray:
    """Rows of [R, q] for R params = q."""
    from formulaic.utils.constraints import LinearConstraints

    names, problem = design.parameters, design.problem
    unit = np.eye(len(names), len(names) + 1)
    if text in names:
        return unit[[names.index(text)]]
    if text in problem.term_columns:
        return unit[problem.term_columns[text]]
    lagged = [
        f"W.{problem.names[j]}" for j in problem.term_columns.get(str(text).removeprefix("W."), ())
    ]
    if lagged and set(lagged) <= set(names):
        return unit[[names.index(name) for name in lagged]]
    try:
        parsed = LinearConstraints.from_spec(text, variable_names=names)
    except Exception:  # formulaic raises several kinds for a name or sign that it does not know
        raise DataError(
            f"Cannot read the restriction {text!r}. Give a parameter ({name_some(names, 20)}), or "
            "an equation such as 'a = b', with backticks around unusual names."
        ) from None
    return np.column_stack([parsed.constraint_matrix, parsed.constraint_values])
