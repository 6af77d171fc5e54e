"""The covariance of an estimate, and the distribution that its tests use."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geospatreg._types import Real


@dataclass(frozen=True, eq=False)
class Covariance:
    """`matrix` covers beta, the rhos and lambdas, and last sigma2.

    With `df`, tests use Student's t, and otherwise the normal. `exact` is false if a trace had
    to be estimated. `robust` is true if it allows for uneven variance. The coefficients at the
    places `unknown` have no standard error, and `matrix` has only stand-ins for them.
    Clustered errors have their number of `groups`.
    """

    matrix: np.ndarray
    df: int | None = None
    exact: bool = True
    robust: bool = False
    unknown: tuple[int, ...] = ()
    groups: int | None = None

    @property
    def errors(self) -> np.ndarray:
        """The standard errors, with that of sigma2 last."""
        return np.sqrt(self.of(np.eye(len(self.matrix))).diagonal())

    def of(self, gradients: np.ndarray) -> np.ndarray:
        """G V G', the covariance of quantities with the rows of G as their gradients."""
        size = gradients.shape[1]
        found = gradients @ self.matrix[:size, :size] @ gradients.T
        lost = gradients[:, list(self.unknown)].any(axis=1)
        found[lost], found[:, lost] = np.nan, np.nan
        return found

    def error_of(self, gradient: np.ndarray) -> float:
        """The standard error of one quantity, by the delta method."""
        return float(np.sqrt(self.of(gradient[None])[0, 0]))

    def p_values(self, ratios: Real) -> np.ndarray:
        """Two-sided p-values of estimates over their standard errors."""
        from scipy.special import ndtr, stdtr

        if self.df is None:
            return 2 * ndtr(-np.abs(ratios))
        return 2 * stdtr(self.df, -np.abs(ratios))

    def with_limits(
        self, values: np.ndarray, errors: np.ndarray, alpha: float = 0.05
    ) -> pd.DataFrame:
        """A table of estimates, with their ratios, p-values and 1 - alpha limits."""
        # A model with no spillover fixes it at zero, which is not a finding to test.
        ratios = values / np.where(errors > 0, errors, np.nan)
        reach = self.critical_value(alpha) * errors
        columns = {"estimate": values, "se": errors, "z": ratios, "p_value": self.p_values(ratios)}
        return pd.DataFrame(columns | {"lower": values - reach, "upper": values + reach})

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
    return float(np.linalg.eigvalsh(matrix / np.outer(sizes, sizes)).min(initial=1))
