"""Covariances that assume the model's own error variance."""

import numpy as np

from geospatreg.linalg.columns import inverse_triangle
from geospatreg.models.estimators.doubts import doubt
from geospatreg.models.estimators.estimate import Estimate
from geospatreg.models.estimators.gaussian import sum_of_squares
from geospatreg.models.estimators.least_squares import regression_basis
from geospatreg.models.inference.covariance import Covariance, conditioning
from geospatreg.models.inference.information import spatial_information
from geospatreg.models.inference.linearized import expected_lags


def of_least_squares(estimate: Estimate) -> Covariance:
    """sigma2 (X'X)^-1, and 2 sigma2^2 / (n - k) for sigma2 itself."""
    r = regression_basis(estimate.design)[1]
    k = len(r) - 1
    df, inverse = estimate.design.problem.nobs - k, inverse_triangle(r[:k, :k])
    matrix = np.zeros((k + 1, k + 1))
    matrix[:k, :k] = estimate.sigma2 * inverse @ inverse.T
    matrix[k, k] = 2 * estimate.sigma2**2 / df
    return Covariance(matrix, df)


def of_likelihood(estimate: Estimate) -> Covariance:
    """The inverse of the expected information (Doreian 1982, eqs. 13 and 14).

    With Z* = A2 Z, and v = A2 W1 A1^-1 Z beta the expected lag of y after filtering, the blocks
    that involve beta are

        beta, beta:  Z*'Z* / sigma2        beta, rho:  Z*'v / sigma2

    and v'v / sigma2 adds to the traces that `spatial_information` gives for rho. beta is
    eliminated first, by regressing v on Z*, which avoids squaring Z's condition number.
    """
    design, sigma2, k = estimate.design, estimate.sigma2, len(estimate.beta)
    q, r = design.basis
    to_beta, inverse_root = inverse_triangle(r[:k, :k]), _filtered_inverse_root(estimate)
    pull = np.zeros((k, len(estimate.spatial) + 1))
    signal = np.zeros((len(estimate.spatial) + 1,) * 2)
    if estimate.rhos:
        lags, filtered_q = len(estimate.rhos), estimate.scaled(estimate.lambdas)(q[:, :k])
        v = expected_lags(estimate)[:, :lags]
        on_q = inverse_root @ (inverse_root.T @ (filtered_q.T @ v))
        leftover = v - filtered_q @ on_q
        pull[:, :lags], signal[:lags, :lags] = to_beta @ on_q, leftover.T @ leftover / sigma2
    information, exact = spatial_information(estimate, signal)
    if not exact:
        doubt(
            design,
            "these weights allow no exact sparse traces, so standard errors use seeded "
            "estimates, within 0.5%.",
        )
    return from_information(estimate, information, to_beta @ inverse_root, pull, exact)


def from_information(
    estimate: Estimate, information: np.ndarray, root: np.ndarray, pull: np.ndarray, exact: bool
) -> Covariance:
    """The whole inverse, from the information that is left once beta is eliminated.

    With S the inverse of that, root root' = (Z*'Z*)^-1, and G = `pull` the regression of v on Z*:

        beta, beta:  sigma2 (Z*'Z*)^-1 + G S G'        beta, rest:  -G S        rest, rest:  S
    """
    if conditioning(information) < 1e-9:
        return without_errors(estimate)
    sizes, sigma2 = np.sqrt(information.diagonal()), estimate.sigma2
    inverse = np.linalg.inv(information / np.outer(sizes, sizes))
    sizes[-1] /= sigma2  # from ln sigma2 to sigma2
    spatial = inverse / np.outer(sizes, sizes)
    of_beta, cross = sigma2 * root @ root.T + pull @ spatial @ pull.T, -pull @ spatial
    return Covariance(np.block([[of_beta, cross], [cross.T, spatial]]), exact=exact)


def without_errors(estimate: Estimate) -> Covariance:
    """The covariance, and the warning, where the parameters are not identified."""
    doubt(
        estimate.design,
        "the parameters cannot be told apart, so there are no standard errors. Add covariates, "
        "or fit a simpler model.",
    )
    return Covariance(np.full((len(estimate.params) + 1,) * 2, np.nan))


def _filtered_inverse_root(estimate: Estimate) -> np.ndarray:
    """T (k, k), with T T' the inverse of the cross-products of Z's basis after filtering."""
    design, k = estimate.design, len(estimate.beta)
    if not estimate.lambdas:
        return np.eye(k)
    columns = np.column_stack([design.basis[0], np.zeros(design.problem.n)])
    triangle = sum_of_squares(design, columns).triangle(estimate.lambdas[0].value)
    return inverse_triangle(triangle[:k, :k])
