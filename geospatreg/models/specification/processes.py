"""How the errors depend on their neighbors. Each process answers for itself, in one place."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geospatreg.errors import DataError
from geospatreg.geometry.pairs import components
from geospatreg.linalg.filter import SpatialFilter
from geospatreg.linalg.operator import Operator
from geospatreg.linalg.squares import ConditionalSquares, SimultaneousSquares, Squares
from geospatreg.models.specification.terms import SpatialTerm, rescaled


class ErrorProcess(ABC):
    """A distribution for u, given the filter A2 = I - lambda W2."""

    # Whether A2 u is independent noise, so that the usual tests of residuals apply to it.
    has_innovations: bool

    def precision_scale(self, term: SpatialTerm) -> np.ndarray:
        """D's diagonal: area i's residual has variance sigma2 / (D_i times its case weight)."""
        return np.ones(len(term.links))

    def weighted(self, w: sparse.csr_array, case_weights: np.ndarray) -> sparse.csr_array:
        """The matrix by which each error depends on its neighbors', given case weights."""
        return w

    def doubts(self, term: SpatialTerm) -> list[str]:
        """Anything about these weights that makes the process doubtful."""
        return []

    @abstractmethod
    def squares(self, columns: np.ndarray, term: SpatialTerm) -> Squares:
        """The sum of squares of columns whose rows were scaled by the root of their precision."""

    @abstractmethod
    def precision(self, filtered: sparse.csr_array, of_rows: np.ndarray) -> sparse.csr_array:
        """sigma2 times the precision of y, from A2 A1 and the precision of each row's residual."""

    @abstractmethod
    def correlate(self, noise: np.ndarray, a2: Operator) -> np.ndarray:
        """u, from independent noise with the residuals' variances."""


@dataclass(frozen=True)
class Simultaneous(ErrorProcess):
    """u = lambda W2 u + e, with independent e (Doreian 1982, eqs. 2 and 3)."""

    has_innovations = True

    def squares(self, columns: np.ndarray, term: SpatialTerm) -> Squares:
        return SimultaneousSquares(columns, term.scaled.w)

    def precision(self, filtered: sparse.csr_array, of_rows: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array(filtered.T @ sparse.diags_array(of_rows) @ filtered)

    def correlate(self, noise: np.ndarray, a2: Operator) -> np.ndarray:
        return a2.solver()(noise)


@dataclass(frozen=True)
class Conditional(ErrorProcess):
    """CAR: for W2 = D^-1 S with S symmetric, u has precision (D - lambda S) / sigma2.

    The model is Besag's (1974).
    """

    has_innovations = False

    def precision_scale(self, term: SpatialTerm) -> np.ndarray:
        w = term.links
        symmetric = w.matrix.multiply(w.divisors[:, None]).tocsr()
        if abs(symmetric - symmetric.T).max() <= 1e-12 * symmetric.max():
            return w.divisors
        if (scale := SpatialFilter(w.matrix).scale) is None:
            raise DataError(
                f"CAR needs symmetric weights, or symmetric ones that were row-standardized, and "
                f"these ({w.name}) are neither. Use queen, rook or border weights, or symmetrize()."
            )
        return scale

    def doubts(self, term: SpatialTerm) -> list[str]:
        w, scale = term.links, self.precision_scale(term)
        # A D that had to be inferred is known only up to a factor in each component.
        natural = scale is w.divisors or np.allclose(scale, np.maximum(w.counts, 1))
        if natural or components(w.raw) == 1:
            return []
        return [
            "the weights were standardized elsewhere, so the variances of the map's separate "
            "parts cannot be related. Each part was scaled to one; pass the raw weights instead."
        ]

    def squares(self, columns: np.ndarray, term: SpatialTerm) -> Squares:
        return ConditionalSquares(columns, rescaled(term.links.matrix, self.precision_scale(term)))

    def weighted(self, w: sparse.csr_array, case_weights: np.ndarray) -> sparse.csr_array:
        # It is u times the root of the case weights that follows the CAR.
        return w if np.ptp(case_weights) == 0 else rescaled(w, 1 / case_weights)

    def precision(self, filtered: sparse.csr_array, of_rows: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array(sparse.diags_array(of_rows) @ filtered)

    def correlate(self, noise: np.ndarray, a2: Operator) -> np.ndarray:
        ((spatial, lam),) = a2.parts
        return spatial.inverse_root(lam, noise)
