"""The precision of a field that is smooth over the map: a multiple of L, plus a diagonal."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import SuperLU

from geospatreg.linalg.cholesky import Cholesky, whitened
from geospatreg.linalg.factor import lu, order_and_tree, pivots
from geospatreg.linalg.fronts import Fronts, plan_fronts
from geospatreg.linalg.inverse import inverse_diagonal

Solver = Callable[[np.ndarray], np.ndarray]
# From these sizes, dense fronts are faster than SuperLU, and than the general selected inverse.
_FRONTS_FROM, _INVERTED_BY_FRONTS_FROM = 50_000, 5_000


def laplacian(links: sparse.csr_array) -> sparse.csr_array:
    """L = D - S. S has the links made symmetric, with a mean of one, and D has its row sums."""
    s = sparse.csr_array(links.maximum(links.T))
    s = s / s.data.mean()
    return sparse.csr_array(sparse.diags_array(s.sum(axis=1)) - s)


@dataclass(frozen=True, eq=False)
class _Solver:
    """Solves with `factors` of the matrix in some `order`, in which each row has its `place`."""

    factors: Cholesky | SuperLU
    order: np.ndarray
    place: np.ndarray

    def __call__(self, b: np.ndarray) -> np.ndarray:
        return self.factors.solve(b[self.order])[self.place]


class Precision:
    """Factors a L + diag(d), which with an even d is Leroux, Lei and Breslow's (2000) precision."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.laplacian, self._n = matrix, matrix.shape[0]
        links, self._order = abs(matrix), np.arange(self._n)
        if self._n >= _FRONTS_FROM:  # the order is found sooner with neighbors close in memory
            self._order = csgraph.reverse_cuthill_mckee(links, symmetric_mode=True)
            links = links[self._order][:, self._order]
        order, self._tree = order_and_tree(sparse.csc_array(links))
        self._order = self._order[order]
        self._place = np.argsort(self._order)
        # With I added, every diagonal entry is stored, also those of islands.
        whole = matrix + sparse.eye_array(self._n)
        self._ordered = sparse.csc_array(whole[self._order][:, self._order])
        self._ordered.sort_indices()
        entries = self._ordered.tocoo()
        self._on_diagonal = entries.row == entries.col
        self._fronts = self._plan() if self._n >= _FRONTS_FROM else None

    def _plan(self) -> Fronts | None:
        return plan_fronts(self._ordered.T, self._tree)

    def _entries(self, a: float, d: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All the values of the ordered matrix, and its diagonal."""
        values = a * (self._ordered.data - self._on_diagonal)
        values[self._on_diagonal] += d[self._order]
        return values, values[self._on_diagonal]

    def factor(self, a: float, d: np.ndarray) -> tuple[Solver, float]:
        """A solver, and the log-determinant."""
        if a == 0:
            return lambda b: (b.T / d).T, float(np.log(d).sum())
        if self._fronts:
            cholesky = Cholesky(self._fronts, *self._entries(a, d))
            return _Solver(cholesky, self._order, self._place), cholesky.logdet
        matrix = self._ordered.copy()
        matrix.data = self._entries(a, d)[0]
        factors = lu(matrix, ordered=True, pivoting=0)
        return _Solver(factors, self._order, self._place), float(np.log(pivots(factors)).sum())

    @property
    def has_fronts(self) -> bool:
        """Whether `whitened` can be used."""
        return self._fronts is not None

    def whitened(self, a: float, d: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, float]:
        """X such that X'X is `columns`' K^-1 `columns`, and ln|K|, with no room for a factor."""
        assert self._fronts is not None
        if a == 0:
            return columns / np.sqrt(d)[:, None], float(np.log(d).sum())
        return whitened(self._fronts, *self._entries(a, d), columns[self._order])

    def inverse_diagonal(self, a: float, d: np.ndarray, solver: Solver | None = None) -> np.ndarray:
        """The diagonal of the inverse. A `solver` for the same a and d may spare some work."""
        if isinstance(solver, _Solver) and isinstance(solver.factors, Cholesky):
            return solver.factors.inverse_diagonal()[self._place]
        if self._n >= _INVERTED_BY_FRONTS_FROM and (fronts := self._fronts or self._plan()):
            return Cholesky(fronts, *self._entries(a, d)).inverse_diagonal()[self._place]
        return inverse_diagonal(sparse.csr_array(a * self.laplacian + sparse.diags_array(d)))
