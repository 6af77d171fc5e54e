"""Covariances that hold whatever each area's error variance is."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geospatreg.linalg.columns import inverse_triangle
from geospatreg.linalg.probes import EXACT_UP_TO, Probes
from geospatreg.models.estimators.doubts import doubt
from geospatreg.models.estimators.estimate import Estimate
from geospatreg.models.estimators.least_squares import regression_basis
from geospatreg.models.inference.classical import without_errors
from geospatreg.models.inference.covariance import Covariance, conditioning
from geospatreg.models.inference.information import on_innovations
from geospatreg.models.inference.leverage import fitted_exactly
from geospatreg.models.inference.linearized import MeanSlopes, probes_for
from geospatreg.models.specification import advice


def own_variances(e: np.ndarray, basis: np.ndarray, power: int) -> np.ndarray:
    """e_i^2 / (1 - h_i)^power, with h the leverages: HC2 or HC3 (MacKinnon and White 1985).

    An area that has a coefficient to itself shows nothing of its variance, and gets the mean.
    """
    room = 1 - np.einsum("ij,ij->i", basis, basis)
    seen = room > 1e-8
    variances = e * e / np.where(seen, room, 1) ** power
    return np.where(seen, variances, variances[seen].mean())


def with_sigma2(matrix: np.ndarray, e: np.ndarray) -> np.ndarray:
    """A covariance with a last entry for sigma2: the variance of the mean of e^2."""
    whole = np.pad(matrix, (0, 1))
    whole[-1, -1] = np.var(e * e) / len(e)
    return whole


def across_space(influence: np.ndarray, e: np.ndarray, kernel: sparse.csr_array) -> np.ndarray:
    """sum_ij K_ij e_i e_j t_i t_j', for an estimate that errs by sum_i t_i e_i (Conley 1999)."""
    scores = influence.T * e[:, None]
    return scores.T @ (kernel @ scores)


def hac_covariance(estimate: Estimate, influence: np.ndarray, df: int | None) -> Covariance:
    """Conley's covariance, with a word where its cutoff makes it unreliable."""
    problem, e = estimate.design.problem, estimate.innovations()
    assert problem.kernel is not None
    matrix, share = across_space(influence, e, problem.kernel), problem.kernel.sum() / len(e) ** 2
    if (matrix.diagonal() <= 0).any():
        doubt(estimate.design, "this cutoff gives a negative variance. Choose a shorter one.")
        matrix = np.full_like(matrix, np.nan)
    elif share > 0.05:
        doubt(
            estimate.design,
            f"the map holds only about {1 / share:.0f} separate neighborhoods at this cutoff, so "
            "the standard errors are too small. Choose a shorter cutoff, or model the errors.",
        )
    elif problem.kernel.nnz == len(e):
        doubt(estimate.design, "no two areas are within the cutoff. Is it in metres?")
    return Covariance(with_sigma2(matrix, e), df)


def of_least_squares(estimate: Estimate, *, hac: bool) -> Covariance:
    """(X'X)^-1 X' S X (X'X)^-1, with S the HC3 variances, or Conley's sum over nearby pairs."""
    q, r = regression_basis(estimate.design)
    influence, e = inverse_triangle(r[:-1, :-1]) @ q[:, :-1].T, estimate.innovations()
    df = len(e) - len(influence)
    if hac:
        return hac_covariance(estimate, influence, df)
    matrix = (influence * own_variances(e, q[:, :-1], 2)) @ influence.T
    return Covariance(with_sigma2(matrix, e), df)


@dataclass(frozen=True, eq=False)
class Sandwich:
    """The slope (`bread`) and variance (`meat`) of the likelihood's scores, under uneven variance.

    The score of beta is (A2 Z)'e. That of a spatial parameter k is c_k'e + e'P_k e, where c_k is
    from `expected_lags` (zero for a lambda), and P_k is the matrix C_k of `on_innovations` with a
    zero diagonal. With L = [A2 Z, c] and s the HC3 variances:

        meat  = L' diag(s) L + sum_ij s_i s_j p^k_ij (p^l_ij + p^l_ji)
        bread = L'L          + sum_ij e_j^2  p^l_ij (p^k_ij + p^k_ji)

    The sums fall in the spatial corner. The meat is that of Lin and Lee (2010). Both are in
    coordinates in which L's two parts are orthogonal; `to_params` leads back.

    The likelihood's own score also has sum_i (C_ii - their mean) e_i^2, whose mean is not zero
    if the variances follow C's diagonal. That is `drift`, with the standard error `drift_error`.
    """

    bread: np.ndarray
    meat: np.ndarray
    to_params: np.ndarray
    drift: np.ndarray
    drift_error: np.ndarray
    exact: bool

    @classmethod
    def of(cls, estimate: Estimate) -> "Sandwich":
        """The parts at an estimate."""
        slopes, k, seen = (
            MeanSlopes.of(estimate),
            len(estimate.beta),
            estimate.design.problem.observed,
        )
        filtered, leftover = slopes.filtered, slopes.leftover
        e = estimate.resid() * estimate.design.root_precision * seen
        informative = np.linalg.qr(leftover[:, leftover.any(axis=0)])[0]
        s = own_variances(e, np.hstack([filtered, informative]), 2)
        # Filtering hides a leverage of 1, and HC3 would blow that area's residual up.
        alone = fitted_exactly(estimate.design)
        s[alone] = s[seen & ~alone].mean()
        probes = probes_for(estimate)
        diagonals, (in_meat, in_bread) = _corners(estimate, probes, [s, e * e], [s, seen * 1.0])

        linear = np.hstack([filtered, leftover])
        meat, bread = linear.T @ (s[:, None] * linear), linear.T @ linear
        meat[k:, k:] += in_meat
        bread[k:, k:] += in_bread
        to_params = np.eye(len(bread))
        to_params[:k] = np.hstack([slopes.to_beta, -slopes.to_beta @ slopes.shared])
        diagonals, squares = diagonals[seen], e[seen] ** 2
        terms = (diagonals - diagonals.mean(axis=0)) * (squares - squares.mean())[:, None]
        return cls(
            bread, meat, to_params, terms.sum(axis=0), np.linalg.norm(terms, axis=0), probes.exact
        )


def _corners(
    estimate: Estimate, probes: Probes, by_column: list[np.ndarray], by_row: list[np.ndarray]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """C's diagonals (n, m), and sum_ij a_i b_j (p^k_ij + p^k_ji) p^l_ij for each a and b."""
    appliers = [on_innovations(estimate, parameter).applier() for parameter in estimate.spatial]
    # Probes are taken before scaling by the case weights, where C's entries fade evenly.
    root = estimate.design.root_precision[:, None]

    def of_block(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = [np.einsum("ij,ij->i", block / root, apply(block * root)) for apply in appliers]
        totals = np.zeros((len(by_row), len(appliers), len(appliers)))
        for total, a, b in zip(totals, by_row, by_column, strict=True):
            scaled = block * np.sqrt(b)[:, None]
            forward = [apply(scaled) for apply in appliers]
            for k, apply in enumerate(appliers):
                both_ways = (forward[k] + apply(scaled, transpose=True)) * a[:, None]
                total[k] = [np.vdot(both_ways, other) for other in forward]
        return np.column_stack(own), totals

    def of_whole() -> tuple[np.ndarray, np.ndarray]:
        whole = np.array([apply(np.eye(len(root))) for apply in appliers])
        both_ways, pairs = whole + whole.mT, zip(by_row, by_column, strict=True)
        totals = [
            np.tensordot(both_ways * np.outer(a, b), whole, ((1, 2), (1, 2))) for a, b in pairs
        ]
        return whole.diagonal(axis1=1, axis2=2).T, np.array(totals)

    found = [of_whole()] if len(root) <= EXACT_UP_TO else probes.over(of_block)
    diagonals, sums = (np.sum(parts, axis=0) for parts in zip(*found, strict=True))
    # So far each sum was over C. Taking out its diagonal leaves P.
    for total, a, b in zip(sums, by_row, by_column, strict=True):
        total -= 2 * diagonals.T @ ((a * b)[:, None] * diagonals)
    return diagonals, list(sums)


def of_likelihood(estimate: Estimate) -> Covariance:
    """bread^-1 meat bread^-T for the `Sandwich`, with Student's t."""
    parts, k, e = Sandwich.of(estimate), len(estimate.beta), estimate.innovations()
    if conditioning(parts.bread + parts.bread.T) < 1e-9:
        return without_errors(estimate)
    sizes = np.sqrt(parts.bread.diagonal())
    inverse = np.linalg.inv(parts.bread / np.outer(sizes, sizes)) / np.outer(sizes, sizes)
    slopes = parts.to_params @ inverse
    matrix = slopes @ ((parts.meat + parts.meat.T) / 2) @ slopes.T
    bias, errors = inverse[k:, k:] @ parts.drift, np.sqrt(matrix.diagonal()[k:])
    is_clear = (np.abs(parts.drift) > 2 * parts.drift_error).any()
    for parameter, shift, error in zip(estimate.spatial, bias, errors, strict=True):
        if is_clear and abs(shift) > 0.6 * error:
            doubt(
                estimate.design,
                "the error variance goes with how strongly areas are linked, which biases the "
                f"likelihood's {parameter.term.name} by about {shift:.2g}."
                + estimate.design.advise(advice.MOMENTS, advice.CASE_WEIGHTS),
            )
    return Covariance(with_sigma2(matrix, e), len(e) - len(matrix), parts.exact)
