"""Sparse factorizations of many matrices that share one pattern."""

import importlib
import os
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg as sla

from geospatreg._messages import check_option
from geospatreg._threads import thread_map
from geospatreg.errors import DataError

# qdldl works column by column, and falls behind supernodal codes once factors outgrow the cache.
# Both limits count links.
_QDLDL_UP_TO = 1_200_000
_CHOLMOD_FROM = 300_000
_PARALLEL_FROM = 3_000
# Threads share this many matrix entries, which keeps their factors within about 4 GB.
_ENTRIES_IN_FLIGHT = 16_000_000
_SOLVERS = ("qdldl", "superlu", "cholmod")
_EXTRAS = {"qdldl": "qdldl", "cholmod": "cvxopt"}
# Reading SuperLU's pivots copies both factors, so threads take turns.
_copying = threading.Lock()

Values = Callable[[], np.ndarray]


def lu(matrix: sparse.sparray, *, ordered: bool = False, pivoting: float = 0.01) -> sla.SuperLU:
    """SuperLU's factors, set for matrices whose pattern is symmetric or nearly so."""
    return sla.splu(
        sparse.csc_array(matrix),
        permc_spec="NATURAL" if ordered else "MMD_AT_PLUS_A",
        diag_pivot_thresh=pivoting,
        relax=1,
        panel_size=8,
        options={"SymmetricMode": True},
    )


def pivots(factors: sla.SuperLU) -> np.ndarray:
    """The diagonal of U. The factors should be dropped straight after."""
    with _copying:
        return factors.U.diagonal()


def fill_order(pattern: sparse.csc_array) -> np.ndarray:
    """A minimum-degree order, with subtrees together so that supernodes form."""
    dominant = sparse.csc_array(pattern + pattern.shape[0] * sparse.eye_array(pattern.shape[0]))
    # An incomplete factorization that drops everything costs little more than its ordering.
    rough = sla.spilu(
        dominant,
        drop_tol=1e9,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    order = np.argsort(rough.perm_c)
    return order[postorder(elimination_tree(pattern[order][:, order]))]


def elimination_tree(pattern: sparse.sparray) -> np.ndarray:
    """Each column's parent in the Cholesky factor; the size of the matrix for a root."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    n = pattern.shape[0]
    links = sparse.tril(pattern + pattern.T, -1, format="coo")
    # Only the links that first join two subtrees matter, and those form a spanning tree.
    weighted = sparse.csr_array((links.row.astype(float), (links.row, links.col)), (n, n))
    tree = minimum_spanning_tree(weighted).tocoo()
    high, low = np.maximum(tree.row, tree.col), np.minimum(tree.row, tree.col)
    order = high.argsort()
    parent, top = [n] * n, list(range(n))
    for j, i in zip(high[order].tolist(), low[order].tolist(), strict=True):
        while top[i] != i:
            top[i], i = j, top[i]
        parent[i] = top[i] = j
    return np.array(parent)


def subtree_sizes(parent: np.ndarray) -> np.ndarray:
    """How many columns each column's subtree holds."""
    sizes = [1] * (len(parent) + 1)
    for j, up in enumerate(parent.tolist()):
        sizes[up] += sizes[j]
    return np.array(sizes[:-1])


def postorder(parent: np.ndarray) -> np.ndarray:
    """An order in which every subtree is a run that ends with its root."""
    n, ups, sizes = len(parent), parent.tolist(), subtree_sizes(parent).tolist()
    place, free = [0] * n, [0] * n + [n - 1]
    for j in range(n - 1, -1, -1):
        place[j] = free[ups[j]]
        free[ups[j]] -= sizes[j]
        free[j] = place[j] - 1
    return np.argsort(place)


def _solver_for(links: int) -> str:
    chosen = os.environ.get("GEOSPATREG_SOLVER") or "auto"
    check_option("GEOSPATREG_SOLVER", chosen, ("auto", "default", *_SOLVERS))
    if chosen in _EXTRAS and not is_installed(chosen):
        raise DataError(f"GEOSPATREG_SOLVER={chosen} needs the {chosen} extra. Install it.")
    if chosen in _SOLVERS:
        return chosen
    if chosen == "auto" and links >= _CHOLMOD_FROM and is_installed("cholmod"):
        return "cholmod"
    return "qdldl" if links <= _QDLDL_UP_TO and is_installed("qdldl") else "superlu"


def is_installed(solver: str) -> bool:
    """Whether an optional solver loads. SuperLU comes with scipy, and is always there."""
    try:
        importlib.import_module(_EXTRAS[solver])
    except ImportError:
        return False
    return True


def ldl(upper: sparse.csc_matrix) -> tuple[sparse.csc_array, np.ndarray, np.ndarray]:
    """L below its unit diagonal, D and the order, for a positive definite matrix = L D L'.

    Zeros that `upper` stores count as entries, and L has every entry that they fill.
    """
    if is_installed("qdldl"):
        import qdldl

        lower, diagonal, order = qdldl.Solver(upper, upper=True).factors()
        return sparse.csc_array(lower), diagonal, np.asarray(order)
    shape = sparse.csc_array((np.ones(upper.nnz), upper.indices, upper.indptr), upper.shape)
    shape = sparse.csc_array(shape + shape.T)
    order = fill_order(shape)
    whole = sparse.csc_array(upper + sparse.triu(upper, 1).T)
    factors = lu(whole[order][:, order], ordered=True, pivoting=0)
    order = order[np.argsort(factors.perm_c)]
    lower = _filled(sparse.csc_array(sparse.tril(shape[order][:, order], -1)))
    entries = lower.tocoo()
    if lower.nnz:
        lower.data = np.asarray(sparse.csc_array(factors.L)[entries.row, entries.col])
    return lower, pivots(factors), order


def _filled(lower: sparse.csc_array) -> sparse.csc_array:
    """The pattern of the Cholesky factor: each column passes its rows on to its parent."""
    n = lower.shape[0]
    parts = [[rows] for rows in np.split(lower.indices, lower.indptr[1:-1])]
    columns = []
    for j in range(n):
        columns.append(rows := np.unique(np.concatenate(parts[j])))
        if len(rows):
            parts[rows[0]].append(rows[1:])
    starts = np.cumsum([0, *map(len, columns)])
    return sparse.csc_array((np.ones(starts[-1]), np.concatenate(columns), starts), (n, n))


class Determinants:
    """Log-determinants of matrices that have a unit diagonal and the pattern of `links`.

    The pattern is ordered once. `rows`, `columns` and `values` list the entries of `links`;
    each matrix is given as new values for those entries.
    """

    def __init__(self, links: sparse.csr_array, symmetric: bool) -> None:
        n = links.shape[0]
        self.solver = _solver_for(links.nnz) if symmetric else "superlu"
        self._symmetric = symmetric
        half = self.solver != "superlu"
        entries = sparse.triu(links, format="coo") if half else links.tocoo()
        self.rows, self.columns, self.values = entries.row, entries.col, entries.data
        place = np.arange(n)
        if self.solver == "superlu":
            place = np.argsort(fill_order(sparse.csc_array(links)))
        i, j = np.r_[place, place[self.rows]], np.r_[place, place[self.columns]]
        if self.solver == "cholmod":
            i, j = j, i
        # Numbering the entries shows where each one lands in compressed form.
        source = np.r_[np.zeros(n), np.arange(1, len(self.rows) + 1)]
        self._layout = sparse.csc_matrix((source, (i.astype(np.int32), j.astype(np.int32))), (n, n))
        self._layout.sort_indices()
        self._source = self._layout.data.astype(np.int32)
        self._idle: list[Any] = []

    def logs(self, matrices: Sequence[Values]) -> np.ndarray:
        """ln|matrix| for each, or -inf where it is singular or not positive definite."""
        n, entries = self._layout.shape[0], self._layout.nnz
        # cvxopt holds the interpreter's lock, but its BLAS is threaded.
        parallel = n >= _PARALLEL_FROM and self.solver != "cholmod"
        most = max(_ENTRIES_IN_FLIGHT // entries, 1) if parallel else 1
        return np.array(thread_map(self._log, matrices, most=most))

    def release(self) -> None:
        """Free the factors. The order is kept where finding it is the slow part."""
        self._idle.clear()

    def _log(self, values: Values) -> float:
        data = np.r_[1.0, values()][self._source]
        matrix = sparse.csc_matrix(
            (data, self._layout.indices, self._layout.indptr), self._layout.shape
        )
        try:
            diagonal = getattr(self, f"_{self.solver}")(matrix)
        except (RuntimeError, ArithmeticError) as error:
            if "malloc" in str(error).lower():
                raise MemoryError(str(error)) from None
            return -np.inf
        return float(np.log(diagonal).sum()) if (diagonal > 0).all() else -np.inf

    def _take_idle(self) -> Any:
        try:
            return self._idle.pop()
        except IndexError:
            return None

    def _qdldl(self, matrix: sparse.csc_matrix) -> np.ndarray:
        import qdldl

        solver = self._take_idle()
        if solver is None:
            solver = qdldl.Solver(matrix, upper=True)
        else:
            solver.update(matrix, upper=True)
        diagonal = solver.factors()[1]
        self._idle.append(solver)
        return diagonal

    def _superlu(self, matrix: sparse.csc_matrix) -> np.ndarray:
        diagonal = pivots(lu(matrix, ordered=True, pivoting=0 if self._symmetric else 0.01))
        return diagonal if self._symmetric else np.abs(diagonal)

    def _cholmod(self, matrix: sparse.csc_matrix) -> np.ndarray:
        import cvxopt
        from cvxopt import cholmod

        state = self._take_idle()
        if state is None:
            entries = matrix.tocoo()
            held = cvxopt.spmatrix(entries.data, entries.row.astype(int), entries.col.astype(int))
            state = held, cholmod.symbolic(held)
        held, factor = state
        held.V = cvxopt.matrix(matrix.data)
        cholmod.numeric(held, factor)
        diagonal = np.array(cholmod.diag(factor)).ravel() ** 2
        self._idle.append(state)
        return diagonal
