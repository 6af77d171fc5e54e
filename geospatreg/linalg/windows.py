"""Split a large map into overlapping windows, for sums whose terms are local.

The entries of A^-1 shrink geometrically with the number of links between two areas. With a
wide enough margin, a window gives its core's terms as the whole map would, in less time and
memory.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

_CORE_SIZE = 3_000
# Cutting out a window takes time in proportion to the whole map.
_MOST_WINDOWS = 100

# The rows of a window, and which of them are its core.
Window = tuple[np.ndarray, np.ndarray]


def margin(decay: float, error: float) -> float:
    """The number of links over which a round trip shrinks to `error`."""
    if decay >= 1:
        return math.inf
    return math.ceil(math.log(error) / (2 * math.log(max(decay, 1e-6))))


def windows(links: sparse.csr_array, width: float) -> list[Window]:
    """Windows whose cores cover the map once. A single window is the whole map."""
    n = links.shape[0]
    # An even count keeps two cores busy to the end.
    count = min(2 * round(n / (2 * _CORE_SIZE)), _MOST_WINDOWS) if math.isfinite(width) else 1
    graph = sparse.csr_array(links + links.T)
    graph.data[:] = 1
    while count > 1:
        found = _split(graph, count, width)
        if found is not None:
            return found
        count //= 3
    return [(np.arange(n), np.ones(n, bool))]


def _split(graph: sparse.csr_array, count: int, width: float) -> list[Window] | None:
    n = graph.shape[0]
    seeds = np.random.default_rng(0).choice(n, count, replace=False)
    nearest = csgraph.dijkstra(graph, indices=seeds, min_only=True, return_predecessors=True)[2]
    found, total = [], 0
    for seed in np.unique(nearest):
        core = np.flatnonzero(nearest == seed)
        steps = csgraph.dijkstra(graph, indices=core, min_only=True, limit=width)
        rows = np.flatnonzero(np.isfinite(steps))
        found.append((rows, steps[rows] == 0))
        total += len(rows)
        if total > 2.2 * n or len(rows) > 0.8 * n:
            return None
    return found
