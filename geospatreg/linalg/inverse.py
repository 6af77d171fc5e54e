"""The diagonal of W A^-1, by Takahashi's selected inversion."""

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dtrtri

from geospatreg._threads import one_blas_thread
from geospatreg.linalg.blocks import Blocks, cut, margin
from geospatreg.linalg.factor import ldl, postorder, subtree_sizes
from geospatreg.linalg.filter import DENSE_UP_TO, SpatialFilter

# Subtrees up to this size are treated as dense, which trades arithmetic for fewer Python steps.
_BLOCK = 48


def multiplier_diagonal(spatial: SpatialFilter, rho: float) -> np.ndarray:
    """diag(W A^-1). The diagonal of A^-1 is 1 + rho times this."""
    if spatial.is_dense:
        w = spatial.w.toarray()
        return np.linalg.solve(np.eye(spatial.n) - rho * w, w).diagonal().copy()
    scale, w, result = spatial.scale, spatial.w, np.empty(spatial.n)
    if scale is not None:
        w = sparse.csr_array(sparse.diags_array(scale**0.5) @ w @ sparse.diags_array(scale**-0.5))
    for window in Blocks(w + w.T).windows(margin(spatial.decay(rho), 1e-10) + 1):
        rows, core = window.rows, window.core
        part, identity = cut(w, rows), sparse.eye_array(len(rows))
        a, shape = identity - rho * part, identity + part
        if scale is not None:
            diagonal = part.multiply(selected_inverse(a, shape)).sum(axis=1)
        else:
            # A^-1 = (A'A)^-1 A', and the entries needed lie within the pattern of A'A.
            diagonal = (part @ selected_inverse(a.T @ a, shape.T @ shape)).multiply(a).sum(axis=1)
        result[rows[core]] = diagonal[core]
    return result


def inverse_diagonals(a: sparse.csr_array, w: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """diag(A^-1) and diag(A^-1 W), for any A, from A^-1 = (A'A)^-1 A'."""
    if a.shape[0] <= DENSE_UP_TO or a.nnz > a.shape[0] ** 2 / 20:
        inverse = np.linalg.inv(a.toarray())
        return inverse.diagonal().copy(), w.multiply(inverse.T).sum(axis=0)
    shape = abs(a) + w
    part = selected_inverse(a.T @ a, shape.T @ shape)
    return part.multiply(a).sum(axis=1), part.multiply(w.T @ a).sum(axis=1)


def inverse_diagonal(matrix: sparse.csr_array) -> np.ndarray:
    """The diagonal of the inverse of a positive definite matrix."""
    if matrix.shape[0] <= DENSE_UP_TO:
        return np.linalg.inv(matrix.toarray()).diagonal().copy()
    return selected_inverse(matrix, abs(matrix)).diagonal()


def inverse_blocks(matrix: sparse.sparray, size: int) -> np.ndarray:
    """The square blocks along the diagonal of a positive definite matrix's inverse."""
    places = np.arange(matrix.shape[0]).reshape(-1, size)
    i, j = (part.ravel() for part in np.broadcast_arrays(places[:, :, None], places[:, None, :]))
    if matrix.shape[0] <= DENSE_UP_TO:
        return np.linalg.inv(matrix.toarray())[i, j].reshape(-1, size, size)
    wanted = sparse.csr_array((np.ones(len(i)), (i, j)))
    return selected_inverse(matrix, abs(matrix) + wanted)[i, j].reshape(-1, size, size)


def selected_inverse(matrix: sparse.sparray, pattern: sparse.sparray) -> sparse.csr_array:
    """The inverse of a positive definite matrix, at the entries of a pattern that covers it."""
    n, wanted = matrix.shape[0], sparse.triu(pattern, format="coo")
    values = sparse.csr_array(matrix)[wanted.row, wanted.col]
    upper = sparse.csc_matrix((values, (wanted.row, wanted.col)), (n, n))  # zeros are kept
    lower, pivots, order = ldl(upper)
    tidy = postorder(_parents(lower))
    lower = lower[tidy][:, tidy]
    lower.sort_indices()
    place = np.argsort(order[tidy])

    i, j = (
        np.maximum(place[wanted.row], place[wanted.col]),
        np.minimum(place[wanted.row], place[wanted.col]),
    )
    by_column = j.argsort()
    found = np.empty(len(i))
    with one_blas_thread():
        found[by_column] = _sweep(lower, pivots[tidy], i[by_column], j[by_column])
    half = sparse.csr_array((found, (wanted.row, wanted.col)), (n, n))
    return sparse.csr_array(half + sparse.triu(half, 1).T)


def _parents(lower: sparse.csc_array) -> np.ndarray:
    n = lower.shape[0]
    first = np.r_[lower.indices, n][lower.indptr[:-1]]
    return np.where(np.diff(lower.indptr) > 0, first, n)


def _blocks(lower: sparse.csc_array, parent: np.ndarray) -> np.ndarray:
    """The first column of each block: a small subtree, or a chain with one pattern."""
    n, sizes, counts = len(parent), subtree_sizes(parent), np.diff(lower.indptr)
    small = sizes <= _BLOCK
    within_subtree = np.r_[small, False][parent]
    chained = (parent == np.arange(1, n + 1)) & ~small & (counts <= np.r_[counts[1:], 0] + 1)
    chained &= counts >= np.r_[counts[1:], 0] - 8
    return np.flatnonzero(np.r_[True, ~(within_subtree | chained)[:-1]])


def _sweep(lower: sparse.csc_array, pivots: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """From the root down, extend the inverse to each block from its parent's front."""
    parent = _parents(lower)
    bounds = np.r_[_blocks(lower, parent), len(parent)]
    asked = np.asarray(np.searchsorted(j, bounds))
    column = np.repeat(np.arange(len(parent), dtype=np.int32), np.diff(lower.indptr))
    found = np.empty(len(i))
    fronts: list[tuple[int, np.ndarray, np.ndarray]] = []
    for b in range(len(bounds) - 2, -1, -1):
        start, end = bounds[b : b + 2]
        size, below = end - start, lower.indices[lower.indptr[end - 1] : lower.indptr[end]]
        rows = np.concatenate([np.arange(start, end), below])
        entries = slice(lower.indptr[start], lower.indptr[end])
        panel = np.zeros((len(rows), size))
        panel[rows.searchsorted(lower.indices[entries]), column[entries] - start] = lower.data[
            entries
        ]
        np.fill_diagonal(panel, 1)
        inverse = dtrtri(panel[:size].T, unitdiag=True)[0].T
        front = np.empty((len(rows), len(rows)))
        front[:size, :size] = (inverse.T / pivots[start:end]) @ inverse
        while fronts and fronts[-1][0] <= parent[end - 1]:
            fronts.pop()
        if len(below):
            _, above_rows, above = fronts[-1]
            at, reach = above_rows.searchsorted(below), panel[size:] @ inverse
            front[size:, size:] = above[at[:, None], at]
            front[size:, :size] = -front[size:, size:] @ reach
            front[:size, size:] = front[size:, :size].T
            front[:size, :size] -= reach.T @ front[size:, :size]
        fronts.append((end, rows, front))
        here = slice(asked[b], asked[b + 1])
        found[here] = front[rows.searchsorted(i[here]), j[here] - start]
    return found
