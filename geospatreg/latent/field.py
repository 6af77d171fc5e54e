"""A smooth field on the map's graph, with covariance (L + kappa I)^-1."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse import linalg as sla

from geospatreg.geometry.pairs import pattern
from geospatreg.latent.precision import Precision, Solver, laplacian

# With more links than this for an area, a graph no longer tells near from far.
_WIDE, _STRONGEST = 30, 8
# On maps up to this size the factors are kept, for placebos and refits.
_KEPT_UP_TO, _MOST_KEPT = 5_000, 60
_DENSE_UP_TO = 100
# On larger maps, two factors at once would set the peak of memory.
_TWO_FACTORS_UP_TO = 600_000


class Field:
    """L is the Laplacian of some links, made binary. The map has `parts` separate components."""

    def __init__(self, links: sparse.csr_array) -> None:
        self._links, self.n = links, links.shape[0]
        self.laplacian = laplacian(pattern(_strongest(links)))
        self.parts, self._part = csgraph.connected_components(self.laplacian, directed=False)
        self.top = 2 * float(self.laplacian.diagonal().max())  # no eigenvalue is larger
        self.is_threaded = _KEPT_UP_TO < self.n <= _TWO_FACTORS_UP_TO
        self._kept: dict[tuple[float, float], tuple[Solver, float]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Field, (self._links,)  # factors cannot be pickled

    @cached_property
    def precision(self) -> Precision:
        """Factors any a L + diag(d)."""
        return Precision(self.laplacian)

    def factor(self, a: float, d: float) -> tuple[Solver, float]:
        """A solver for a L + d I, and its log-determinant."""
        found = self._kept.get((a, d)) or self.precision.factor(a, np.full(self.n, d))
        if self.n <= _KEPT_UP_TO and len(self._kept) < _MOST_KEPT:
            self._kept[a, d] = found
        return found

    @property
    def part_sizes(self) -> np.ndarray:
        """For each area, how many its part of the map has."""
        return np.bincount(self._part)[self._part]

    def centered(self, x: np.ndarray) -> np.ndarray:
        """x, of shape (n) or (n, k), less its mean in each part of the map."""
        members = sparse.csr_array((np.ones(self.n), (self._part, np.arange(self.n))))
        return x - ((members @ x).T / np.bincount(self._part)).T[self._part]

    @cached_property
    def least_kappa(self) -> float:
        """A tenth of L's least positive eigenvalue: below it, kappa changes nothing."""
        if self.n <= _DENSE_UP_TO:
            least = np.linalg.eigvalsh(self.laplacian.toarray())[self.parts]
        else:
            shift = 0.01 / self.n
            solve = self.precision.factor(1.0, np.full(self.n, shift))[0]
            inverse = sla.LinearOperator(
                (self.n,) * 2, lambda x: self.centered(solve(self.centered(x))), dtype=float
            )
            start = np.random.default_rng(0).normal(size=self.n)
            least = 1 / sla.eigsh(inverse, 1, v0=start, ncv=8, tol=1e-5)[0][0] - shift
        # Two figures are plenty, and do not depend on the order of the rows.
        return min(float(f"{least / 10:.2g}"), 0.1)

    def draw(self, kappa: float, order: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One field. `order` lists the areas in a way that does not depend on their rows."""
        return self.factor(1.0, kappa)[0](self.noise(np.full(self.n, kappa), order, rng, 1)[:, 0])

    def noise(
        self, d: np.ndarray, order: np.ndarray, rng: np.random.Generator, size: int
    ) -> np.ndarray:
        """Columns of covariance L + diag(d). Solving for them gives the inverse as covariance.

        They are noise on each link, with opposite signs at its two ends, plus noise on each area.
        """
        links = sparse.triu(self.laplacian[order][:, order], 1, format="csr")
        links.sort_indices()
        ends, places = np.concatenate(links.nonzero()), np.tile(np.arange(links.nnz), 2)
        signs = sparse.csr_array(
            (np.repeat([1.0, -1.0], links.nnz), (ends, places)), (self.n, links.nnz)
        )
        noise = np.empty((self.n, size))
        noise[order] = signs @ rng.standard_normal((links.nnz, size))
        noise[order] += np.sqrt(d[order, None]) * rng.standard_normal((self.n, size))
        return noise


def _strongest(links: sparse.csr_array) -> sparse.csr_array:
    """Of wide weights, such as inverse distance, only each area's strongest links."""
    if links.nnz <= _WIDE * links.shape[0]:
        return links
    rows = np.repeat(np.arange(links.shape[0]), np.diff(links.indptr))
    ranked = links.data[np.lexsort((-links.data, rows))]
    last = np.minimum(links.indptr[:-1] + _STRONGEST, links.indptr[1:]) - 1
    kept = links.data >= ranked[last][rows] * (1 - 1e-9)
    return sparse.csr_array((links.data[kept], (rows[kept], links.indices[kept])), links.shape)
