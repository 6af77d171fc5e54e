"""Log-determinants of many matrices that have a unit diagonal and share one pattern."""

import copy
import math
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from geospatreg._messages import check_option
from geospatreg._threads import thread_map
from geospatreg.errors import DataError
from geospatreg.linalg.band import Band
from geospatreg.linalg.blocks import Window, cut
from geospatreg.linalg.factor import EXTRAS, fill_order, is_installed, lu, pivots

# qdldl works column by column, and falls behind supernodal codes once factors outgrow the cache.
# Both limits count links.
_QDLDL_UP_TO = 1_200_000
_CHOLMOD_FROM = 300_000
# Blocks keep their order and their factors' room from one rho to the next, up to this many links.
_FACTORS_KEPT_UP_TO = 1_500_000
_PARALLEL_FROM = 3_000
# Threads share this many matrix entries, which keeps their factors within about 4 GB.
_ENTRIES_IN_FLIGHT = 16_000_000
_SOLVERS = ("qdldl", "superlu", "cholmod")
# Below this many rows, SuperLU orders a matrix each time faster than we can do it once.
_ORDERED_FROM = 15_000

# A matrix is given by its entries off the diagonal, as a function of the pattern's own values,
# their rows and their columns.
Entries = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def _solver_for(links: int) -> str:
    chosen = os.environ.get("GEOSPATREG_SOLVER") or "auto"
    check_option("GEOSPATREG_SOLVER", chosen, ("auto", "default", *_SOLVERS))
    if chosen in EXTRAS and not is_installed(chosen):
        raise DataError(f"GEOSPATREG_SOLVER={chosen} needs the {chosen} extra. Install it.")
    if chosen in _SOLVERS:
        return chosen
    if chosen == "auto" and links >= _CHOLMOD_FROM and is_installed("cholmod"):
        return "cholmod"
    return "qdldl" if links <= _QDLDL_UP_TO and is_installed("qdldl") else "superlu"


class BlockDeterminants:
    """ln|A| as a sum over blocks of ln|A on a block and those before| - ln|A on those before|.

    That is exact, and each term needs only the earlier areas that lie within the block's margin.
    """

    def __init__(self, links: sparse.csr_array, symmetric: bool, windows: list[Window]) -> None:
        def terms(window: Window) -> list[tuple[int, Determinants]]:
            whole, margin = cut(links, window.rows), np.flatnonzero(~window.core)
            parts = [(1, whole, window.rows)]
            if len(margin):
                parts.append((-1, cut(whole, margin), window.rows[margin]))
            return [(sign, Determinants(part, symmetric, rows)) for sign, part, rows in parts]

        self._terms = [term for some in thread_map(terms, windows) for term in some]
        self._terms.sort(key=lambda term: -term[1].size)  # the threads then end together
        self._keeps_factors = links.nnz <= _FACTORS_KEPT_UP_TO

    def logs(self, matrices: Sequence[Entries]) -> np.ndarray:
        """ln|matrix| for each, or -inf where it is singular or not positive definite."""

        def of_term(term: tuple[int, Determinants]) -> list[float]:
            sign, part = term
            found = [sign * part.log(entries) for entries in matrices]
            if not self._keeps_factors:
                part.release()
            return found

        most = max(_ENTRIES_IN_FLIGHT // self._terms[0][1].size, 1)
        by_matrix = np.transpose(thread_map(of_term, self._terms, most=most))
        return np.array([math.fsum(v) if np.isfinite(v).all() else -np.inf for v in by_matrix])

    def release(self) -> None:
        """Free the factors."""
        for _, part in self._terms:
            part.release()


class Determinants:
    """For the pattern of `links`. If that is part of a map, `areas` says which rows it has."""

    def __init__(
        self, links: sparse.csr_array, symmetric: bool, areas: np.ndarray | None = None
    ) -> None:
        n, self._symmetric, self.size = links.shape[0], symmetric, links.nnz + links.shape[0]
        self._n, self._areas, self.solver = n, areas, _solver_for(links.nnz)
        is_forced = os.environ.get("GEOSPATREG_SOLVER") in _SOLVERS
        self._band = None if is_forced else Band.if_faster(links, 8 if symmetric else 24)
        if not symmetric:
            self.solver = "superlu"
        self._is_ordered = self.solver == "superlu" and n >= _ORDERED_FROM and not self._band
        if self._is_ordered:
            order = fill_order(sparse.csc_array(links))
            links = links[order][:, order]
            self._areas = order if areas is None else areas[order]
        # Rows are stored as columns, since a transpose has the same determinant.
        row = np.repeat(np.arange(n, dtype=np.int32), np.diff(links.indptr))
        is_half = symmetric and (self._band is not None or self.solver != "superlu")
        kept = links.indices < row if is_half else np.ones(len(row), bool)
        self._rows, self._columns, self._values = row[kept], links.indices[kept], links.data[kept]
        self._ends = np.r_[0, np.cumsum(kept, dtype=np.int32)][links.indptr[1:]]
        self._idle: list[Any] = []
        self._template: tuple[sparse.csc_matrix, np.ndarray] | None = None
        self._is_block, self._has_learned_order = areas is not None, False

    def logs(self, matrices: Sequence[Entries]) -> np.ndarray:
        """ln|matrix| for each, or -inf where it is singular or not positive definite."""
        # cvxopt and LAPACK hold the interpreter's lock, but their BLAS is threaded.
        parallel = self._n >= _PARALLEL_FROM and self.solver != "cholmod" and not self._band
        most = max(_ENTRIES_IN_FLIGHT // self.size, 1) if parallel else 1
        return np.array(thread_map(self.log, matrices, most=most))

    def release(self) -> None:
        """Free the factors. The order is kept where finding it is the slow part."""
        self._idle.clear()
        self._template, self._has_learned_order = None, False

    def log(self, entries: Entries) -> float:
        """ln|matrix| for one."""
        i, j = self._rows, self._columns
        on_map = (i, j) if self._areas is None else (self._areas.take(i), self._areas.take(j))
        try:
            diagonal = self._pivots(entries(self._values, *on_map))
        except (RuntimeError, ArithmeticError) as error:
            if "malloc" in str(error).lower():
                raise MemoryError(str(error)) from None
            return -np.inf
        return float(np.log(diagonal).sum()) if (diagonal > 0).all() else -np.inf

    def _pivots(self, values: np.ndarray) -> np.ndarray:
        if self._band and self._symmetric:
            return self._band.cholesky_pivots(self._rows, self._columns, values)
        template, places = self._template or self._make_template()
        matrix = copy.copy(template)
        matrix.data = np.append(values, 1.0).take(places)
        if self._band:
            return np.abs(self._band.lu_pivots(matrix))
        return getattr(self, f"_{self.solver}")(matrix)

    def _make_template(self) -> tuple[sparse.csc_matrix, np.ndarray]:
        """The pattern, and each entry's place among the values. A last place is the diagonal's."""
        every, size = np.arange(self._n, dtype=np.int32), len(self._values)
        places = np.insert(np.arange(size, dtype=np.int32), self._ends, size)
        rows = np.insert(self._columns, self._ends, every)
        starts = np.r_[0, self._ends + every + 1].astype(np.int32)
        return self._keep_template(sparse.csc_matrix((places, rows, starts), (self._n, self._n)))

    def _keep_template(self, places: sparse.csc_matrix) -> tuple[sparse.csc_matrix, np.ndarray]:
        places.sort_indices()
        self._template = template = places, places.data
        return template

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
        is_ordered = self._is_ordered or self._has_learned_order
        factors = lu(matrix, ordered=is_ordered, pivoting=0 if self._symmetric else 0.01)
        if self._template and self._is_block and not is_ordered:
            # Only one thread has a block, so the next matrix can take the order found for this.
            order = np.argsort(factors.perm_c)
            self._keep_template(self._template[0][order][:, order])
            self._has_learned_order = True
        diagonal = pivots(factors)
        return diagonal if self._symmetric else np.abs(diagonal)

    def _cholmod(self, matrix: sparse.csc_matrix) -> np.ndarray:
        import cvxopt
        from cvxopt import cholmod

        state, matrix = self._take_idle(), matrix.T.tocsc()  # CHOLMOD reads the lower half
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
