"""What is left of a vector once the unknown values of y have been chosen to fit it."""

import numpy as np
from scipy import sparse

from geospatreg.linalg.factor import lu, pivots


class Projection:
    """P = I - F(F'F)^-1 F' on the rows that are `kept`, and zero on the rest.

    F is the `unknown` columns of a sparse filter. `logdet` is ln|F'F|.
    """

    def __init__(self, filtered: sparse.csr_array, kept: np.ndarray, unknown: np.ndarray) -> None:
        self._kept, self._factors, self.logdet = kept * 1.0, None, 0.0
        if unknown.any():
            self._f = sparse.csr_array(sparse.diags_array(self._kept) @ filtered[:, unknown])
            self._factors = lu(self._f.T @ self._f, pivoting=0)
            self.logdet = float(np.log(np.abs(pivots(self._factors))).sum())

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """P x, for x of shape (n, k)."""
        x = x * self._kept[:, None]
        if self._factors is None or not x.size:
            return x
        return x - self._f @ self._factors.solve(self._f.T @ x)
