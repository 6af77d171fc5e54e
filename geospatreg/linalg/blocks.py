"""Cut a large map into compact blocks, for determinants and traces in linear time.

The entries of A^-1 shrink geometrically with the number of links between two areas. With a wide
enough margin, a block gives its own terms as the whole map would, and fits in the cache.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

_BLOCK_SIZE = 4_000
# Larger blocks are tried if the margins would hold more than this many times the map.
_MOST_OVERLAP = 1.2
# scipy picks columns with a table as long as the map. That is quickest up to this many blocks.
_SCANNED_UP_TO = 300


@dataclass(frozen=True, eq=False)
class Window:
    """A block with its margin. `rows` are in order, and `core` marks the block's own."""

    rows: np.ndarray
    core: np.ndarray


def margin(decay: float, error: float) -> float:
    """The number of links over which a round trip shrinks to `error`."""
    if decay >= 1:
        return math.inf
    return math.ceil(math.log(error) / (2 * math.log(max(decay, 1e-6))))


def cut(matrix: sparse.csr_array, rows: np.ndarray) -> sparse.csr_array:
    """matrix[rows][:, rows] for rows in order, in time that does not grow with the whole map."""
    if len(rows) == matrix.shape[0]:
        return matrix
    part = matrix[rows]
    if matrix.shape[0] <= _SCANNED_UP_TO * len(rows):
        return part[:, rows]
    place = rows.searchsorted(part.indices).clip(max=len(rows) - 1).astype(np.int32)
    inside = rows[place] == part.indices
    starts = np.r_[0, np.cumsum(inside)][part.indptr].astype(np.int32)
    return sparse.csr_array((part.data[inside], place[inside], starts), (len(rows), len(rows)))


class Blocks:
    """The ways to cut up one map. `links` must be a symmetric pattern."""

    def __init__(self, links: sparse.csr_array) -> None:
        self.n = links.shape[0]
        self._links = sparse.csr_array(
            (np.ones(links.nnz, bool), links.indices, links.indptr), links.shape
        )
        self._labels: dict[int, np.ndarray] = {}

    def steps_from(self, areas: np.ndarray, most: int) -> np.ndarray:
        """The number of links from each area to the nearest of these; inf beyond `most`."""
        return csgraph.dijkstra(self._links, indices=areas, min_only=True, limit=most)

    def labels(self, size: int | None = None) -> np.ndarray:
        """Each area's block: that of the nearest of some areas that are picked at random."""
        size = size or _BLOCK_SIZE
        if size not in self._labels:
            count = max(self.n // size, 1)
            seeds = np.sort(np.random.default_rng(0).choice(self.n, count, replace=False))
            _, _, nearest = csgraph.dijkstra(
                self._links, indices=seeds, min_only=True, return_predecessors=True
            )
            labels, apart = seeds.searchsorted(nearest).astype(np.int32), nearest < 0
            labels[apart] = count + np.arange(apart.sum()) // size  # components with no seed
            self._labels[size] = labels
        return self._labels[size]

    def windows(self, width: float, *, earlier_only: bool = False) -> list[Window]:
        """Windows whose cores cover the map once. A single window is the whole map.

        With `earlier_only`, a margin holds only areas of the blocks that come before.
        """
        # A margin is about this share of a block, on a flat map where a link is one area long.
        degree = self._links.nnz / self.n
        size = _BLOCK_SIZE
        while 2 * size <= self.n and math.isfinite(width):
            share = width * math.sqrt(degree / size) * (1 if earlier_only else 2)
            if share < 2 * _MOST_OVERLAP and (found := self._grow(size, int(width), earlier_only)):
                return found
            size *= 3
        return [Window(np.arange(self.n), np.ones(self.n, bool))]

    def _grow(self, size: int, width: int, earlier_only: bool) -> list[Window] | None:
        """All margins at once, ring by ring. A matrix has a row for each block."""
        labels = self.labels(size)
        every = np.arange(self.n, dtype=np.int32)
        cores = sparse.csr_array((np.ones(self.n, bool), (labels, every)))
        ring, margins = cores, sparse.csr_array(cores.shape, dtype=bool)
        for _ in range(width):
            reached = ring @ self._links
            block = np.repeat(np.arange(cores.shape[0], dtype=np.int32), np.diff(reached.indptr))
            theirs = labels[reached.indices]
            reached.data = theirs < block if earlier_only else theirs != block
            reached.eliminate_zeros()
            reached.sort_indices()
            ring = reached > margins
            margins = margins + ring
            if margins.nnz > _MOST_OVERLAP * self.n:
                return None
        whole = cores + margins
        whole.sort_indices()
        if np.diff(whole.indptr).max() > 0.8 * self.n:
            return None
        parts = np.split(whole.indices, whole.indptr[1:-1])
        return [Window(rows, labels[rows] == block) for block, rows in enumerate(parts)]
