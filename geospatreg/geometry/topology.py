"""How a layer's polygons meet: shared borders, contacts and overlaps."""

import copy
import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse

from geospatreg._threads import both
from geospatreg.errors import DataError
from geospatreg.geometry.credit import NOBODY, Crediting, Credits
from geospatreg.geometry.edges import Edges, match_edges, repaired_edges, shared_vertices
from geospatreg.geometry.pairs import check_links, pair_matrix, pattern
from geospatreg.geometry.shapes import Shapes


class Topology:
    """The contacts among a layer's polygons, with gaps up to `tolerance` closed."""

    def __init__(self, shapes: Shapes, tolerance: float | None = None) -> None:
        if tolerance is not None and not 0 <= tolerance < math.inf:
            raise DataError(f"`tolerance` must be a distance of zero or more, not {tolerance!r}.")
        self.shapes, self.n = shapes, len(shapes.ids)
        self.geometry, self.invalid, self.edges = repaired_edges(shapes)
        if not len(self.edges):
            raise DataError("No row encloses any area. For points, use thiessen or knn weights.")
        matched, self.crediting = both(
            lambda: match_edges(self.edges), lambda: Crediting(shapes, self.geometry), self.n > 5000
        )
        self._left, self._right = matched
        unmatched = np.ones(len(self.edges), bool)
        unmatched[self._left] = unmatched[self._right] = False
        self._exact = self.crediting.on_or_inside(self.edges, np.flatnonzero(unmatched))
        self._settle(tolerance)

    def widened(self, tolerance: float) -> "Topology":
        """The same map with another tolerance. The exact contacts are not found again."""
        other = copy.copy(self)
        for name, member in vars(Topology).items():
            if isinstance(member, cached_property):
                vars(other).pop(name, None)
        other._settle(tolerance)
        return other

    def _settle(self, tolerance: float | None) -> None:
        self.tolerance, self.credits = tolerance, self._exact
        self._bridged = self._exact.touching[:, :0]
        free = self._exact.to == NOBODY
        if tolerance is not None and tolerance > self.crediting.rounding and free.any():
            self._close_gaps(free, tolerance)
        self._hidden, self.overlaps = self._find_overlaps()

    def _close_gaps(self, free: np.ndarray, tolerance: float) -> None:
        if tolerance > 2 * self.typical_width:
            raise DataError(
                f"A tolerance of {tolerance:g} {self.shapes.metric.unit_name} is far more than a "
                f"typical area's width ({self.typical_width:.3g}). It is meant to close thin "
                "gaps; to link areas by distance, use distance_band."
            )
        exact = self._exact
        across = self.crediting.across_gaps(exact.pieces.take(free), tolerance)
        # Areas that meet at a corner are each within the tolerance of the other for a short way.
        i, j = across.pieces.owner, np.where(across.to == NOBODY, across.pieces.owner, across.to)
        gained = self._symmetric(i, j, self._lengths(across.pieces) / 2)
        bordering = self._matched + self._symmetric(exact.pieces.owner, exact.to)
        at_corner = _has(self._symmetric(*shared_vertices(self.edges)), i, j) & ~_has(
            bordering, i, j
        )
        at_corner &= ~_has(gained > 2.001 * tolerance, i, j)
        across = replace(across, to=np.where(at_corner, NOBODY, across.to))
        kept = Credits(exact.pieces.take(~free), exact.to[~free], exact.overlapping, exact.touching)
        self.credits, self._bridged = Credits.joined([kept, across]), across.touching

    def _symmetric(
        self, i: np.ndarray, j: np.ndarray, values: np.ndarray | float = 1.0
    ) -> sparse.csr_array:
        apart = (i != j) & (j != NOBODY)
        half = pair_matrix(i[apart], j[apart], np.broadcast_to(values, len(i))[apart], self.n)
        return sparse.csr_array(half + half.T)

    @cached_property
    def _matched(self) -> sparse.csr_array:
        return self._symmetric(self.edges.owner[self._left], self.edges.owner[self._right])

    def _find_overlaps(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Contacts that only whole shapes reveal, and all overlapping pairs.

        Where two tidy maps lie on top of each other, every inner edge is matched. So the search
        spreads from each known fault for as long as it finds more.
        """
        overlaps = pattern(self._symmetric(*self._exact.overlapping))
        hidden = sparse.csr_array((self.n, self.n))
        frontier = np.union1d(self.invalid, overlaps.indices).astype(np.intp)
        checked = np.zeros(self.n, bool)
        while len(frontier):
            rows = np.union1d(frontier, self._matched[frontier].indices)
            rows = rows[~checked[rows]]
            row, j = self.crediting.tree.query(self.geometry[rows])
            check_links(len(j), "Areas that overlap this much", "Dissolve or split the layer.")
            i = rows[row]
            checked[rows] = True
            new = (i != j) & ~_has(overlaps, i, j) & ~_has(self._matched, i, j)
            i, j = np.unique(np.sort([i[new], j[new]], axis=0), axis=1)
            meet = shapely.intersects(self.geometry[i], self.geometry[j])
            i, j = i[meet], j[meet]
            shared = shapely.intersection(self.geometry[i], self.geometry[j])
            thick = shapely.area(shared) > 4 * self.crediting.rounding_units * shapely.length(
                shared
            )
            hidden = hidden + self._symmetric(i, j)
            overlaps = overlaps + self._symmetric(i[thick], j[thick])
            frontier = np.union1d(i[thick], j[thick])
        return hidden, overlaps

    def _lengths(self, edges: Edges) -> np.ndarray:
        return self.shapes.metric.lengths(edges.start, edges.end)

    @cached_property
    def _matched_lengths(self) -> np.ndarray:
        start, end = self.edges.start.take(self._left, 0), self.edges.end.take(self._left, 0)
        return self.shapes.metric.lengths(start, end)

    @cached_property
    def piece_lengths(self) -> np.ndarray:
        return self._lengths(self.credits.pieces)

    @cached_property
    def borders(self) -> sparse.csr_array:
        """b_ij: the mean of what i credits to j and j to i."""
        owner, credits = self.edges.owner, self.credits
        borders = self._symmetric(owner[self._left], owner[self._right], self._matched_lengths)
        borders = borders + self._symmetric(
            credits.pieces.owner, credits.to, self.piece_lengths / 2
        )
        # A third area can take all the credit for an overlap, which must count nonetheless.
        i, j = sparse.triu(self.overlaps).nonzero()
        lost = ~_has(borders, i, j)
        i, j = i[lost], j[lost]
        shared = shapely.intersection(self.geometry[i], self.geometry[j])
        rim = np.zeros(len(i))
        for k, shape in enumerate(shared):
            for ring in shapely.get_rings(shapely.get_parts(shape)):
                xy = shapely.get_coordinates(ring)
                rim[k] += self.shapes.metric.lengths(xy[:-1], xy[1:]).sum()
        return sparse.csr_array(borders + self._symmetric(i, j, rim / 2))

    @cached_property
    def perimeters(self) -> np.ndarray:
        """The length of each area's rings, less any cut along the antimeridian."""
        owner, credits = self.edges.owner, self.credits
        outer = credits.to != credits.pieces.owner
        total = np.zeros(self.n)
        for side in (self._left, self._right):
            total += np.bincount(owner[side], self._matched_lengths, self.n)
        return total + np.bincount(credits.pieces.owner[outer], self.piece_lengths[outer], self.n)

    def bordering(self) -> sparse.csr_array:
        """The pairs that share some length of border, or overlap."""
        return pattern(self.borders)

    def contacts(self) -> sparse.csr_array:
        """The pairs that touch or overlap."""
        known = self._symmetric(*shared_vertices(self.edges)) + self._hidden
        i, j = sparse.triu(self._symmetric(*self._exact.touching) + self.overlaps).nonzero()
        new = ~_has(known, i, j)
        i, j = i[new], j[new]
        if self.tolerance == 0:
            meet = shapely.intersects(self.geometry[i], self.geometry[j])
            if self.shapes.metric.period is not None:
                bounds = shapely.bounds(self.geometry)
                span = np.maximum(bounds[i, 2], bounds[j, 2]) - np.minimum(
                    bounds[i, 0], bounds[j, 0]
                )
                meet |= span >= self.shapes.metric.period
            i, j = i[meet], j[meet]
        return pattern(known + self._symmetric(i, j) + self._symmetric(*self._bridged))

    @cached_property
    def typical_width(self) -> float:
        """The square root of the median area."""
        rows = slice(None, None, max(self.n // 20_000, 1))
        scales = self.shapes.metric.scales(
            self.shapes.bounds[rows, :2] / 2 + self.shapes.bounds[rows, 2:] / 2
        )
        return math.sqrt(np.median(shapely.area(self.geometry[rows]) * scales.prod(axis=1)))


def _has(matrix: sparse.csr_array, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    return matrix[i, j] != 0 if len(i) else np.zeros(0, bool)
