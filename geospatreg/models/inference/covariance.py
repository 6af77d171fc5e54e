"""The covariance of an estimate, and the distribution that its tests use."""

from dataclasses import dataclass

import numpy as np

from geospatreg._types import Real


@dataclass(frozen=True, eq=False)
class Covariance:
    """`matrix` covers beta, the rhos and lambdas, and last sigma2.

    With `df`, tests use Student's t, and otherwise the normal. `exact` is false if a trace had
    to be estimated. `robust` is true if it allows for uneven variance.
    """

    matrix: np.ndarray
    df: int | None = None
    exact: bool = True
    robust: bool = False

    @property
    def errors(self) -> np.ndarray:
        """The standard errors, with that of sigma2 last."""
        return np.sqrt(self.matrix.diagonal())

    def p_values(self, ratios: Real) -> np.ndarray:
        """Two-sided p-values of estimates over their standard errors."""
        from scipy.special import ndtr, stdtr

        if self.df is None:
            return 2 * ndtr(-np.abs(ratios))
        return 2 * stdtr(self.df, -np.abs(ratios))

    def critical_value(self, alpha: float) -> float:
        """The number of standard errors on each side of a 1 - alpha interval."""
        from scipy.special import ndtri, stdtrit

        if self.df is None:
            return float(ndtri(1 - alpha / 2))
        return float(stdtrit(self.df, 1 - alpha / 2))


def conditioning(matrix: np.ndarray) -> float:
    """The least eigenvalue of a covariance or information, scaled to a unit diagonal."""
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    if not (np.isfinite(matrix).all() and sizes.all()):
        return 0.0
    return float(np.linalg.eigvalsh(matrix / np.outer(sizes, sizes))[0])
