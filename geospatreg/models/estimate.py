"""The one estimator of every model."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geospatreg._messages import check_option, warn
from geospatreg.errors import DataError, ModelWarning
from geospatreg.models.design import Design
from geospatreg.models.information import covariance, spatial_information
from geospatreg.models.likelihood import Conditional, Simultaneous, Squares
from geospatreg.models.search import Peak, Search

METHODS = ("ml", "ols")
_AT_BOUND = 1e-3


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fitted design. `cov` covers beta, any of rho and lambda, and last sigma2.

    `df_resid` is set for least squares, whose tests use Student's t.
    """

    design: Design
    method: str
    beta: np.ndarray
    rho: float
    lam: float
    sigma2: float
    llf: float
    cov: np.ndarray
    df_resid: int | None = None
    exact: bool = True
    second_peak: dict[str, float] | None = None

    @property
    def params(self) -> np.ndarray:
        """beta, then any of rho and lambda."""
        family = self.design.family
        return np.r_[self.beta, [self.rho] * family.lag, [self.lam] * family.error]

    def trend(self) -> np.ndarray:
        """The prediction from the covariates alone."""
        return self.design.problem.filters[0].solver(self.rho)(self.design.z @ self.beta)

    def resid(self) -> np.ndarray:
        """y less its prediction given the neighbors."""
        problem = self.design.problem
        u = problem.y - self.rho * (problem.w1.matrix @ problem.y) - self.design.z @ self.beta
        return u - self.lam * (problem.w2.matrix @ u)

    def p_values(self, ratios: np.ndarray) -> np.ndarray:
        """Two-sided p-values of estimates over their standard errors."""
        from scipy.special import ndtr, stdtr

        return 2 * (
            stdtr(self.df_resid, -np.abs(ratios)) if self.df_resid else ndtr(-np.abs(ratios))
        )

    def critical_value(self, alpha: float) -> float:
        """The number of standard errors on each side of an interval."""
        from scipy.special import ndtri, stdtrit

        return float(
            stdtrit(self.df_resid, 1 - alpha / 2) if self.df_resid else ndtri(1 - alpha / 2)
        )


def _log_likelihood(n: int, height: float) -> float:
    return height - n / 2 * (math.log(2 * math.pi / n) + 1)


def _inverse(triangle: np.ndarray) -> np.ndarray:
    """The inverse of an upper triangle whose columns may differ greatly in size."""
    sizes = np.abs(triangle.diagonal())
    return np.linalg.inv(triangle / sizes) / sizes[:, None]


def estimate(design: Design, method: str = "ml", *, errors: bool = True) -> Estimate:
    """Fit a design. Without `errors`, the covariance is left out, and its traces are saved."""
    check_option("method", method, METHODS)
    family = design.family
    if method == "ols" and family.error:
        raise DataError(f"The {design.model} model has no least-squares form. Use method='ml'.")
    if len(design.problem.y) <= len(design.parameters) + 1:
        raise DataError(
            f"{len(design.problem.y)} rows are too few for {len(design.parameters)} parameters "
            f"({', '.join(design.parameters[:12])}). Use fewer terms, or more areas."
        )
    if method == "ols" or not (family.lag or family.error):
        return _least_squares(design)
    return _maximum_likelihood(design, errors)


def _least_squares(design: Design) -> Estimate:
    problem, lag = design.problem, design.family.lag
    columns = np.column_stack([design.z, *[problem.w1.matrix @ problem.y] * lag, problem.y])
    r = design.orthonormal(
        columns, [*design.names, *[f"W.{problem.response}"] * lag, problem.response]
    )[1]
    n, k = len(problem.y), len(r) - 1
    inverse, total = _inverse(r[:k, :k]), r[k, k] ** 2
    params, sigma2 = inverse @ r[:k, k], total / (n - k)
    cov = np.zeros((k + 1, k + 1))
    cov[:k, :k], cov[k, k] = sigma2 * inverse @ inverse.T, 2 * sigma2**2 / (n - k)
    if lag:
        warn(
            "Least squares is inconsistent for the lag model, because the lag of y depends on the "
            "errors. Use these numbers only for comparison with method='ml'.",
            ModelWarning,
        )
    llf = math.nan if lag else _log_likelihood(n, -n / 2 * math.log(total))
    return Estimate(
        design, "ols", params[: k - lag], params[-1] if lag else 0.0, 0.0, sigma2, llf, cov, n - k
    )


def _maximum_likelihood(design: Design, errors: bool) -> Estimate:
    problem, family = design.problem, design.family
    (first, second), n, k = problem.filters, len(problem.y), len(design.names)
    root = design.root_precision()
    q, r = design.basis(root)
    # Working in units of the OLS residual's length makes the search free of y's scale.
    unit, lag_y = r[k, k], problem.w1.matrix @ problem.y if family.lag else np.zeros(n)
    lag_coefficients = q[:, :k].T @ lag_y
    columns = np.column_stack([q, (lag_y - q[:, :k] @ lag_coefficients) / unit])
    if design.model == "car":
        m = sparse.diags_array(root) @ second.w @ sparse.diags_array(1 / root)
        squares: Squares = Conditional(columns, m)
    else:
        squares = Simultaneous(columns, second.w if family.error else None)
    if family.lag:
        _refuse_exact_fit(squares, design)
    search = Search(squares, first if family.lag else None, second if family.error else None)
    best, *others = search.peaks()
    gamma, total, _ = squares.solve(best.rho, best.lam)
    to_beta = _inverse(r[:k, :k])
    beta = to_beta @ (unit * gamma + r[:k, k] - best.rho * lag_coefficients)
    sigma2 = total * unit**2 / n
    offset = _log_likelihood(n, np.log(root).sum() - n * math.log(abs(unit)))

    size = len(design.parameters) + 1
    cov, exact = np.full((size, size), np.nan), True
    if errors:
        inverse_root = _inverse(squares.triangle(best.lam)[:k, :k])
        pull, leftover = np.zeros(k), 0.0
        if family.lag:
            expected = first.w @ first.solver(best.rho)(design.z @ beta)
            both = np.column_stack([q[:, :k], expected])
            both -= best.lam * (second.w @ both) if family.error else 0
            coefficients = inverse_root @ (inverse_root.T @ (both[:, :k].T @ both[:, k]))
            pull = to_beta @ coefficients
            leftover = np.sum((both[:, k] - both[:, :k] @ coefficients) ** 2)
        info, exact = spatial_information(design, best.rho, best.lam, leftover / sigma2)
        found = covariance(info, to_beta @ inverse_root, pull, sigma2)
        cov = cov if found is None else found
        _warn_of_doubts(design, best, others, singular=found is None, exact=exact)
    second_peak = next(
        ({"rho": p.rho, "lambda": p.lam, "llf": p.height + offset} for p in others), None
    )
    return Estimate(
        design,
        "ml",
        beta,
        best.rho,
        best.lam,
        sigma2,
        best.height + offset,
        cov,
        None,
        exact,
        second_peak,
    )


def _refuse_exact_fit(squares: Squares, design: Design) -> None:
    _, b, c = squares.in_rho(0.0)
    if abs(c) < 1e-9 * abs(b):
        raise DataError(
            f"{design.problem.response} is an exact combination of its own spatial lag and the "
            "covariates, so there is no error left to model. Use other weights or fewer terms."
        )


def _warn_of_doubts(
    design: Design, best: Peak, others: list[Peak], singular: bool, exact: bool
) -> None:
    family, (first, second) = design.family, design.problem.filters
    parts = [("rho", "rho", first)] * family.lag + [("lambda", "lam", second)] * family.error
    doubts = []
    for name, field, spatial in parts:
        value = getattr(best, field)
        if spatial.room(value) < _AT_BOUND * abs(spatial.bounds[int(value > 0)]):
            doubts.append(
                f"{name} = {value:.6g} is at its bound, "
                f"{spatial.bounds[int(value > 0)]:.6g}, where "
                "standard errors do not hold. Look for a missing trend, or try other weights."
            )

    def where(peak: Peak) -> str:
        return ", ".join(f"{name} = {getattr(peak, field):.3g}" for name, field, _ in parts)

    spike = "where the weights erase nearly all variation, as a few large blocks can"
    if best.collapsed:
        doubts.append(
            f"the only peak is at {where(best)}, {spike}. These estimates mean nothing. Use "
            "smaller blocks, or put the blocks in the formula as categories."
        )
    if not best.settled:
        doubts.append(
            "the likelihood is too flat to have a clear maximum, and the highest point found is "
            "reported. Add covariates, or fit a simpler model."
        )
    for peak in others[:1]:
        gap = best.height - peak.height
        if peak.collapsed and not best.collapsed:
            doubts.append(
                f"the likelihood has a second peak at {where(peak)}, {spike}. It was passed "
                f"over{', although it is higher' * (gap < 0)}."
            )
        elif gap < 1e-6:
            doubts.append(
                f"the likelihood has a second peak at {where(peak)}, just as high. The data "
                "cannot tell them apart; add covariates, or fit a simpler model."
            )
        else:
            advice = (
                "The data can hardly tell them apart." if gap < 3 else "The higher one is reported."
            )
            doubts.append(
                f"the likelihood has a second peak at {where(peak)}, lower by {gap:.3g}. {advice}"
            )
    if design.model == "car" and design.car_scale_is_arbitrary():
        doubts.append(
            "the weights were standardized elsewhere, so the variances of the map's separate "
            "parts cannot be related. Each part was scaled to one; pass the raw weights instead."
        )
    if singular:
        doubts.append(
            "the parameters cannot be told apart, so there are no standard errors. Add "
            "covariates, or fit a simpler model."
        )
    if not exact:
        doubts.append(
            "these weights allow no exact sparse traces, so standard errors use seeded "
            "estimates, within 0.5%."
        )
    for doubt in doubts:
        warn(f"In the {design.model} model, {doubt}", ModelWarning)
