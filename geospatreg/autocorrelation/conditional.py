"""Conditional permutation: how unusual each area's spatial lag is, given its own value.

One table of draws serves all areas. An area with k neighbors uses the first k columns, and
where those hold the area itself, column k + 1 stands in. Each area thus gets a uniform sample
of the others.

On a large map the draws come in rounds, and an area leaves once both tails have enough of them
(Besag and Clifford 1991). Its p-value is valid wherever it leaves.
"""

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import sparse

from geospatreg._progress import progress
from geospatreg._threads import one_blas_thread, stop_if_abandoned, thread_map

SEQUENTIAL_FROM = 5_000
# The draws so far, at the end of each round.
ROUNDS = (199, 999, 2_999, 9_999, 29_999, 99_999, 299_999, 999_999, 2_999_999)
# After 9,999 draws a p-value is small, and its size matters less.
_ENOUGH_IN_A_TAIL, _ENOUGH_LATER = 50, 10
_TABLE_ENTRIES, _MOST_SHARED_ENTRIES = 4_000_000, 400_000
# A batch of lags fits the cache, and a task is many batches.
_LAGS_AT_ONCE = 120_000
_LAGS_PER_TASK = 10_000_000


def draw_table(rng: np.random.Generator, n: int, rows: int, columns: int) -> np.ndarray:
    """Rows of distinct positions below n."""
    if n <= 4 * columns:
        return rng.permuted(np.tile(np.arange(n), (rows, 1)), axis=1)[:, :columns]
    table, pending = rng.integers(n, size=(rows, columns)), np.arange(rows)
    pending = pending[(np.diff(np.sort(table, axis=1)) == 0).any(axis=1)]
    while len(pending):
        order = table[pending].argsort(axis=1, kind="stable")
        row, place = np.nonzero(np.diff(np.take_along_axis(table[pending], order, 1)) == 0)
        table[pending[row], order[row, place + 1]] = rng.integers(n, size=len(row))
        pending = np.unique(pending[row])
    return table


def _shared_table(rng: np.random.Generator, n: int, rows: int, columns: int) -> np.ndarray:
    """`draw_table`. The models of one analysis ask for the same tables, which are drawn once."""
    if rows * columns > _MOST_SHARED_ENTRIES:
        return draw_table(rng, n, rows, columns)
    table, rng.bit_generator.state = _table_from(pickle.dumps(rng), n, rows, columns)
    return table


@lru_cache(8)
def _table_from(generator: bytes, n: int, rows: int, columns: int) -> tuple[np.ndarray, Any]:
    """A pickled generator's table, and its state afterwards."""
    rng = pickle.loads(generator)
    table = np.ascontiguousarray(draw_table(rng, n, rows, columns))
    table.flags.writeable = False
    return table, rng.bit_generator.state


@dataclass(frozen=True, eq=False)
class Tails:
    """Each area's `draws`, and the `counts` (2, n) that were as high and as low as its own."""

    counts: np.ndarray
    draws: np.ndarray

    @property
    def chances(self) -> np.ndarray:
        """(1 + count) / (1 + draws) for each tail (Hope 1968)."""
        return (self.counts + 1) / (self.draws + 1)


def tail_counts(
    z: np.ndarray,
    loadings: np.ndarray,
    matrix: sparse.csr_array,
    permutations: int,
    seed: int,
    is_settled: Callable[[Tails], bool] | None = None,
) -> Tails:
    """How many drawn lags are at least, and at most, each area's own.

    z (n, f) has f values for each area, which move together. Area i's lag is loadings_i . (Wz)_i.
    No area gets more draws than `permutations`, and all stop after a round that `is_settled`.
    """
    n, sizes, lag = len(z), np.diff(matrix.indptr), (loadings * (matrix @ z)).sum(axis=1)
    tie = 1e-11 * (np.abs(loadings) @ np.abs(z).max(axis=0)) * matrix.sum(axis=1)
    limits, rng = np.array([lag - tie, lag + tie]), np.random.default_rng(seed)
    tails = Tails(np.zeros((2, n), np.int64), np.zeros(n, np.int64))

    def draw(running: np.ndarray, draws: int) -> None:
        columns = sizes[running].max() + 1
        step, is_running = max(_TABLE_ENTRIES // columns, 1), np.zeros(n, bool)
        is_running[running] = True
        by_size = {
            k: running[sizes[running] == k] for k in np.flatnonzero(np.bincount(sizes[running]))
        }
        for start in range(0, draws, step):
            stop_if_abandoned()
            table = _shared_table(rng, n, min(step, draws - start), int(columns))
            drawn = np.ascontiguousarray(z.take(table.T, axis=0).transpose(0, 2, 1))
            draw, column = np.divmod(np.flatnonzero(is_running.take(table)), columns)
            met = table[draw, column]
            for k, areas in by_size.items():
                weights = matrix.data[matrix.indptr[areas, None] + np.arange(k)]
                weights, own_limits = weights[:, :, None] * loadings[areas, None], limits[:, areas]
                own = (sizes[met] == k) & (column < k)
                meetings = areas.searchsorted(met[own]), draw[own], column[own]
                tails.counts[:, areas] += _group_counts(drawn[:k], weights, own_limits)
                tails.counts[:, areas] += _put_right(drawn[: k + 1], weights, own_limits, meetings)
            advance(len(table))

    ends = [end for end in ROUNDS if n > SEQUENTIAL_FROM and end < permutations]
    running, done = np.flatnonzero(sizes), 0
    total = None if ends else permutations
    with progress("Local permutations", total) as advance, one_blas_thread():
        for end in [*ends, permutations]:
            if len(running):
                draw(running, end - done)
            tails.draws[running] = done = end
            enough = _ENOUGH_IN_A_TAIL if end < 9_999 else _ENOUGH_LATER
            running = running[tails.counts[:, running].min(axis=0) < enough]
            if is_settled is not None and is_settled(tails):
                break
    return tails


def _group_counts(drawn: np.ndarray, weights: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """The counts for areas with k neighbors. `drawn` is (k, f, draws), `weights` (areas, k, f)."""
    (low, high), first, draws = limits, weights[:, 0, 0], drawn.shape[2]
    if drawn.shape[1] == 1 and (weights == weights[:, :1]).all():
        sums = np.sort(drawn[:, 0].sum(axis=0))
        below = sums.searchsorted(low / first)
        return np.array([draws - below, sums.searchsorted(high / first, "right")])
    tasks = np.array_split(np.arange(len(weights)), 1 + len(weights) * draws // _LAGS_PER_TASK)
    count = partial(_count, drawn.reshape(-1, draws), weights.reshape(len(weights), -1), limits)
    return np.hstack(thread_map(count, tasks))


def _put_right(
    drawn: np.ndarray, weights: np.ndarray, limits: np.ndarray, meetings: tuple[np.ndarray, ...]
) -> np.ndarray:
    """The change in those counts when the last column of `drawn` stands in for the area itself.

    `meetings` are the areas that were drawn as their own neighbors, with the draw and the column.
    """
    (low, high), changes, size = limits, np.zeros(limits.shape, np.int64), len(meetings[0])
    for part in np.array_split(np.arange(size), 1 + size * weights.shape[1] // _TABLE_ENTRIES):
        own, draw, column = (values[part] for values in meetings)
        counted = np.einsum("ijk,jki->i", weights[own], drawn[:-1, :, draw])
        change = drawn[-1, :, draw] - drawn[column, :, draw]
        proper = counted + (weights[own, column] * change).sum(axis=1)
        np.add.at(changes[0], own, (proper >= low[own]).astype(int) - (counted >= low[own]))
        np.add.at(changes[1], own, (proper <= high[own]).astype(int) - (counted <= high[own]))
    return changes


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
