"""The precision of a field that is smooth over the map: a multiple of L, plus a diagonal."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from geospatreg.linalg.factor import fill_order, lu, pivots

Solver = Callable[[np.ndarray], np.ndarray]


def laplacian(links: sparse.csr_array) -> sparse.csr_array:
    """L = D - S. S has the links made symmetric, with a mean of one, and D has its row sums."""
    s = sparse.csr_array(links.maximum(links.T))
    s = s / s.data.mean()
    return sparse.csr_array(sparse.diags_array(s.sum(axis=1)) - s)


class Precision:
    """Factors a L + diag(d), which with an even d is Leroux, Lei and Breslow's (2000) precision."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.laplacian = matrix
        self._order = fill_order(sparse.csc_array(abs(matrix)))
        self._place = np.argsort(self._order)
        # With I added, every diagonal entry is stored, also those of islands.
        whole = matrix + sparse.eye_array(matrix.shape[0])
        self._ordered = sparse.csc_array(whole[self._order][:, self._order])
        entries = self._ordered.tocoo()
        self._on_diagonal = entries.row == entries.col

    def factor(self, a: float, d: np.ndarray) -> tuple[Solver, float]:
        """A solver, and the log-determinant."""
        if a == 0:
            return lambda b: (b.T / d).T, float(np.log(d).sum())
        matrix = self._ordered.copy()
        matrix.data[self._on_diagonal] -= 1
        matrix.data *= a
        matrix.data[self._on_diagonal] += d[self._order]
        factors = lu(matrix, ordered=True, pivoting=0)
        logdet = float(np.log(pivots(factors)).sum())
        return lambda b: factors.solve(b[self._order])[self._place], logdet
