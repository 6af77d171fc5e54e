"""tr(F'G) for matrices such as W A^-1, which are never formed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import add, matmul

import numpy as np
from scipy import sparse

from geospatreg._threads import thread_map
from geospatreg.linalg.band import Band
from geospatreg.linalg.blocks import Blocks, Window, cut, margin
from geospatreg.linalg.factor import lu, pivots
from geospatreg.linalg.filter import SpatialFilter, is_full
from geospatreg.linalg.operator import Operator, Solver

# A matrix with this many entries has complex factors of about 2 GB.
_MOST_ENTRIES = 4_000_000
# Up to this size, solving for every column is affordable whatever the pattern.
_EVERY_COLUMN_UP_TO = 5_000
_DIFFERENCES_FROM = 50_000
_SERIES_UP_TO = 0.008
# A fifth of the promised 0.5%.
_STANDARD_ERROR = 0.001


@dataclass(frozen=True)
class Ratio:
    """The matrix U V^-1, with U a product of sparse matrices and V a product of filters."""

    above: tuple[sparse.csr_array, ...] = ()
    below: tuple[Operator, ...] = ()

    def applier(self, *, many: bool = True) -> Solver:
        """A function of x, and `transpose`, that multiplies by this matrix."""
        solvers = [operator.solver(many=many) for operator in self.below]
        above = [m.toarray() if many and is_full(m) else m for m in self.above]

        def apply(x: np.ndarray, transpose: bool = False) -> np.ndarray:
            if transpose:
                for matrix in above:
                    x = matrix.T @ x
                for solve in reversed(solvers):
                    x = solve(x, transpose=True)
                return x
            for solve in solvers:
                x = solve(x)
            for matrix in reversed(above):
                x = matrix @ x
            return x

        return apply


@dataclass(frozen=True)
class Trace:
    """A trace, and whether it is exact or a seeded estimate."""

    value: float
    exact: bool = True


def multiplier(spatial: SpatialFilter, rho: float) -> Ratio:
    """B = W A^-1."""
    return Ratio((spatial.w,), (Operator.of(spatial, rho),))


def gram(spatial: SpatialFilter, rho: float) -> Trace:
    """tr(B'B)."""
    b, w = multiplier(spatial, rho), spatial.w
    if spatial.is_dense:
        return inner(b, b)
    if w.nnz < 30 * spatial.n and abs(rho) * w.sum(axis=1).max() < _SERIES_UP_TO:
        # B = W + rho W^2 + rho^2 W^3 + ..., and the terms left out are of order rho^3.
        square = w @ w
        second = square.multiply(square + 2 * (w.T @ w)).sum()
        return Trace(float(w.data @ w.data + 2 * rho * square.multiply(w).sum() + rho**2 * second))
    quick = spatial.gram_trace(rho)
    return inner(b, b) if quick is None else Trace(quick)


def with_own_weights(spatial: SpatialFilter, rho: float) -> Trace | None:
    """tr((W + W') B), where determinants of A's own pattern give it more quickly.

    B = (A^-1 - I) / rho, and W has no diagonal.
    """
    if spatial.is_dense or spatial.w.nnz < _DIFFERENCES_FROM:
        return None
    transposed = spatial.transposed_trace(rho)
    return None if transposed is None else Trace((spatial.traces(rho)[0] + transposed) / rho)


def inner(f: Ratio, g: Ratio) -> Trace:
    """tr(F'G). At least one of the two has a filter."""
    filters = f.below + g.below
    n = filters[0].n
    if any(operator.is_dense for operator in filters):
        return _by_columns(f, g, n)
    # tr(F'G) = tr(C N^-1), with N = V_F' V_G and C = U_F' U_G.
    left = [operator.matrix for operator in f.below]
    right = left if g is f else [operator.matrix for operator in g.below]
    per_row = max(_entries_per_row(left, right, n), _entries_per_row(f.above, g.above, n))
    decay = max(operator.decay for operator in filters)
    weights = [spatial.w for operator in filters for spatial, _ in operator.parts]
    distinct = {id(m): m for m in (*weights, *f.above, *g.above)}
    links = reduce(add, map(abs, distinct.values()))
    width = margin(decay, 1e-6) + max(len(f.above), len(g.above))
    parts = Blocks(links + links.T).windows(width)
    largest = per_row * max(len(part.rows) for part in parts)
    if largest <= _MOST_ENTRIES:
        factors = (left, right, list(f.above), list(g.above))
        most = int(_MOST_ENTRIES // largest)
        return Trace(sum(thread_map(partial(_by_determinant, factors), parts, most=most)))
    return _by_columns(f, g, n) if n <= _EVERY_COLUMN_UP_TO else _by_probes(f, g, n)


def _entries_per_row(
    left: Sequence[sparse.csr_array], right: Sequence[sparse.csr_array], n: int
) -> float:
    """The mean row length of (product of left)' (product of right), from a sample of rows."""
    sample = sparse.eye_array(n, format="csr")[:: max(n // 50, 1)]
    for matrix in reversed(left):
        sample = sparse.csr_array((matrix @ sample.T).T)
    return reduce(matmul, right, sample).nnz / sample.shape[0]


def _by_determinant(factors: tuple[list[sparse.csr_array], ...], window: Window) -> float:
    """The core's share of tr(C N^-1), which is the derivative of ln|N + t C| at zero.

    An imaginary t gives the derivative with no subtraction, and so to full precision.
    """
    rows, core = window.rows, window.core
    identity = sparse.eye_array(len(rows), format="csr")
    distinct = {id(matrix): matrix for product in factors for matrix in product}
    parts = {key: cut(matrix, rows) for key, matrix in distinct.items()}
    left, right, above_left, above_right = (
        reduce(matmul, [parts[id(matrix)] for matrix in product] or [identity])
        for product in factors
    )
    change = above_left[core].T @ above_right[core]
    if not change.nnz:
        return 0.0
    step = 1e-30 / np.abs(change.data).max()
    matrix = left.T @ right + 1j * step * change
    band = Band.if_faster(matrix, 48) if matrix.nnz > 60 * len(rows) else None
    diagonal = band.lu_pivots(matrix) if band else pivots(lu(matrix))
    return float((diagonal.imag / diagonal.real).sum() / step)


def _by_columns(f: Ratio, g: Ratio, n: int) -> Trace:
    apply_f, apply_g, total = f.applier(), g.applier(), 0.0
    for start in range(0, n, 256):
        columns = np.eye(n, min(256, n - start), -start)
        left = apply_f(columns)
        total += float(np.vdot(left, left if g is f else apply_g(columns)))
    return Trace(total)


def _by_probes(f: Ratio, g: Ratio, n: int) -> Trace:
    """Hutchinson's estimate, with as many probes as the promised accuracy needs."""
    apply_f, apply_g, rng = f.applier(), g.applier(), np.random.default_rng(0)
    samples = np.zeros((3, 0))
    while samples.shape[1] < n:
        probes = rng.choice([-1.0, 1.0], (n, 16))
        left = apply_f(probes)
        right = left if g is f else apply_g(probes)
        batch = [
            np.einsum("ij,ij->j", a, b) for a, b in ((left, right), (left, left), (right, right))
        ]
        samples = np.hstack([samples, batch])
        # A cross trace can be zero, so its error is judged against the sizes of F and G.
        size = np.sqrt(samples[1].mean() * samples[2].mean())
        error = samples[0].std(ddof=1) / np.sqrt(samples.shape[1])
        if samples.shape[1] >= 32 and error <= _STANDARD_ERROR * size:
            return Trace(float(samples[0].mean()), exact=False)
    return _by_columns(f, g, n)
