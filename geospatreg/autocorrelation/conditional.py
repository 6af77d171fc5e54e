"""Conditional permutation: how unusual each area's spatial lag is, given its own value.

One table of draws serves all areas. An area with k neighbors uses the first k columns, and
where those hold the area itself, column k + 1 stands in. Each area thus gets a uniform sample
of the others.
"""

from functools import partial

import numpy as np
from scipy import sparse

from geospatreg._progress import progress
from geospatreg._threads import thread_map

_TABLE_ENTRIES = 4_000_000
# A batch of lags fits the cache, and a task is many batches.
_LAGS_AT_ONCE = 120_000
_LAGS_PER_TASK = 10_000_000


def draw_table(rng: np.random.Generator, n: int, rows: int, columns: int) -> np.ndarray:
    """Rows of distinct positions below n."""
    if n <= 4 * columns:
        return rng.permuted(np.tile(np.arange(n), (rows, 1)), axis=1)[:, :columns]
    table, pending = rng.integers(n, size=(rows, columns)), np.arange(rows)
    while len(pending):
        order = table[pending].argsort(axis=1, kind="stable")
        row, place = np.nonzero(np.diff(np.take_along_axis(table[pending], order, 1)) == 0)
        table[pending[row], order[row, place + 1]] = rng.integers(n, size=len(row))
        pending = np.unique(pending[row])
    return table


def tail_counts(
    z: np.ndarray, loadings: np.ndarray, matrix: sparse.csr_array, permutations: int, seed: int
) -> np.ndarray:
    """How many drawn lags are at least, and at most, each area's own: (2, n).

    z (n, f) has f values for each area, which move together. Area i's lag is loadings_i . (Wz)_i.
    """
    n, sizes, lag = len(z), np.diff(matrix.indptr), (loadings * (matrix @ z)).sum(axis=1)
    tie = 1e-11 * (np.abs(loadings) @ np.abs(z).max(axis=0)) * matrix.sum(axis=1)
    limits, counts = np.array([lag - tie, lag + tie]), np.zeros((2, n), np.int64)
    rng, step = np.random.default_rng(seed), max(_TABLE_ENTRIES // (sizes.max() + 1), 1)
    with progress("Local permutations", permutations * int((sizes > 0).sum())) as advance:
        for start in range(0, permutations, step):
            table = draw_table(rng, n, min(step, permutations - start), sizes.max() + 1)
            for k in np.unique(sizes[sizes > 0]):
                areas = np.flatnonzero(sizes == k)
                weights = matrix.data[matrix.indptr[areas, None] + np.arange(k)]
                weights = weights[:, :, None] * loadings[areas, None]
                counts[:, areas] += _group_counts(
                    z, table[:, : k + 1], areas, weights, limits[:, areas]
                )
                advance(len(areas) * len(table))
    return counts


def _group_counts(
    z: np.ndarray, table: np.ndarray, areas: np.ndarray, weights: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """The counts for areas that have the same number k of neighbors. `weights` is (areas, k, f)."""
    drawn, (low, high), first = z[table[:, :-1]], limits, weights[:, 0, 0]
    if z.shape[1] == 1 and (weights == weights[:, :1]).all():
        sums = np.sort(drawn[:, :, 0].sum(axis=1))
        below = sums.searchsorted(low / first)
        counts = np.array([len(sums) - below, sums.searchsorted(high / first, "right")])
    else:
        tasks = np.array_split(np.arange(len(areas)), 1 + len(areas) * len(table) // _LAGS_PER_TASK)
        flat = np.ascontiguousarray(drawn.reshape(len(table), -1).T)
        count = partial(_count, flat, weights.reshape(len(areas), -1), limits)
        counts = np.hstack(thread_map(count, tasks))

    place = np.full(len(z), -1)
    place[areas] = np.arange(len(areas))
    draws, columns = np.nonzero(place[table[:, :-1]] >= 0)
    for part in np.array_split(
        np.arange(len(draws)), 1 + len(draws) * weights.shape[1] // _TABLE_ENTRIES
    ):
        draw, column = draws[part], columns[part]
        own = place[table[draw, column]]
        counted = np.einsum("ijk,ijk->i", weights[own], drawn[draw])
        change = z[table[draw, -1]] - drawn[draw, column]
        proper = counted + (weights[own, column] * change).sum(axis=1)
        np.add.at(counts[0], own, (proper >= low[own]).astype(int) - (counted >= low[own]))
        np.add.at(counts[1], own, (proper <= high[own]).astype(int) - (counted <= high[own]))
    return counts


def _count(
    drawn: np.ndarray, weights: np.ndarray, limits: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    step, found = max(_LAGS_AT_ONCE // drawn.shape[1], 1), np.empty((2, len(rows)), np.int64)
    for start in range(0, len(rows), step):
        some = rows[start : start + step]
        lags = weights[some] @ drawn
        for side, tail in enumerate((lags >= limits[0, some, None], lags <= limits[1, some, None])):
            found[side, start : start + step] = np.bitwise_count(np.packbits(tail, axis=1)).sum(1)
    return found
