"""Sparse factorizations, and the orders that keep them sparse."""

import importlib
import threading

import numpy as np
from scipy import sparse
from scipy.sparse import linalg as sla

EXTRAS = {"qdldl": "qdldl", "cholmod": "cvxopt"}
# Wide panels pay only where the factors have large dense parts.
_PANELS_FROM = 15_000
# Reading SuperLU's pivots copies both factors, so threads take turns.
_copying = threading.Lock()


def lu(matrix: sparse.sparray, *, ordered: bool = False, pivoting: float = 0.01) -> sla.SuperLU:
    """SuperLU's factors, set for matrices whose pattern is symmetric or nearly so."""
    return sla.splu(
        sparse.csc_array(matrix),
        permc_spec="NATURAL" if ordered else "MMD_AT_PLUS_A",
        diag_pivot_thresh=pivoting,
        relax=1,
        panel_size=8 if matrix.shape[0] >= _PANELS_FROM else 2,
        options={"SymmetricMode": True},
    )


def pivots(factors: sla.SuperLU) -> np.ndarray:
    """The diagonal of U. The factors should be dropped straight after."""
    with _copying:
        return factors.U.diagonal()


def fill_order(pattern: sparse.csc_array) -> np.ndarray:
    """A minimum-degree order, with subtrees together so that supernodes form."""
    return order_and_tree(pattern)[0]


def order_and_tree(pattern: sparse.csc_array) -> tuple[np.ndarray, np.ndarray]:
    """`fill_order`, and the `elimination_tree` of the matrix in that order."""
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
    parent = elimination_tree(pattern[order][:, order])
    regrouped = postorder(parent)
    return order[regrouped], np.r_[np.argsort(regrouped), len(parent)][parent[regrouped]]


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


def is_installed(solver: str) -> bool:
    """Whether an optional solver loads. SuperLU comes with scipy, and is always there."""
    try:
        importlib.import_module(EXTRAS[solver])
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
