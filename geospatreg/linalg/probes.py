"""Vectors v whose sum of v'Mv is tr(M), for matrices whose entries fade with distance on a map.

Areas that lie far enough apart share a vector, each with a random sign. The trace then errs only
by the small entries between them, and those mostly cancel. Small maps get one vector for each
area, which is exact.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import sparse

from geospatreg._threads import thread_map
from geospatreg.geometry.pairs import pattern

EXACT_UP_TO = 1000
_ENTRIES_AT_ONCE = 1_000_000
Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Probes:
    """Each area's `color`, which is the vector that it is in, and its `sign` there."""

    color: np.ndarray
    sign: np.ndarray

    @classmethod
    def of(cls, links: sparse.csr_array, order: np.ndarray) -> "Probes":
        """Probes for a map. `order` lists its areas in a way that does not depend on their rows."""
        n = links.shape[0]
        if n <= EXACT_UP_TO or links.nnz > n * n / 20:
            return cls(np.arange(n), np.ones(n))
        step = pattern(sparse.csr_array(links + links.T + sparse.eye_array(n)))
        # A larger map averages more errors away, and can afford fewer vectors.
        near, most = step, np.clip(3e6 / n, 22, 130)
        for _ in range(8):
            sample = order[:: n // 200]
            if (near[sample] @ step).nnz > most * len(sample):
                break
            near = pattern(near @ step)
        sign = np.empty(n)
        sign[order] = np.random.default_rng(0).choice([-1.0, 1.0], n)
        return cls(_greedy_colors(near, order), sign)

    @property
    def exact(self) -> bool:
        """Whether every area has a vector of its own."""
        return self.color.max() + 1 == len(self.color)

    def over(self, function: Callable[[np.ndarray], Value]) -> list[Value]:
        """A function of each block of the vectors, which are the columns of an array."""
        n, colors = len(self.color), self.color.max() + 1
        width = max(_ENTRIES_AT_ONCE // n, 4)

        def of_block(start: int) -> Value:
            chosen = np.arange(start, min(start + width, colors))
            return function(np.where(self.color[:, None] == chosen, self.sign[:, None], 0.0))

        return thread_map(of_block, range(0, colors, width), most=4)


def _greedy_colors(near: sparse.csr_array, order: np.ndarray) -> np.ndarray:
    """For each area in turn, the first color that no area near it has."""
    color = np.full(near.shape[0], -1)
    starts, indices = near.indptr.tolist(), near.indices
    for i in order.tolist():
        taken = set(color[indices[starts[i] : starts[i + 1]]].tolist())
        free = 0
        while free in taken:
            free += 1
        color[i] = free
    return color
