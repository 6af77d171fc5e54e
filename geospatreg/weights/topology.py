"""How a layer's polygons meet: shared borders, contacts, and the faults found on the way."""

import math
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse

from geospatreg._messages import count, name_some, warn
from geospatreg._threads import thread_map
from geospatreg.errors import DataError, GeometryWarning
from geospatreg.weights.core import check_links, pair_matrix, pattern
from geospatreg.weights.credit import NOBODY, Crediting, Credits
from geospatreg.weights.edges import Edges, match_edges, repaired_edges, shared_vertices
from geospatreg.weights.shapes import Shapes

# A gap counts as thin up to this share of a typical area's width.
_THIN = 0.02


class Topology:
    """The contacts among a layer's polygons, with gaps up to `tolerance` closed."""

    def __init__(self, shapes: Shapes, tolerance: float | None = None) -> None:
        if tolerance is not None and not 0 <= tolerance < math.inf:
            raise DataError(f"`tolerance` must be a distance of zero or more, not {tolerance!r}.")
        self.shapes, self.tolerance, self.n = shapes, tolerance, len(shapes.ids)
        self.geometry, self.invalid, self.edges = repaired_edges(shapes)
        if not len(self.edges):
            raise DataError("No row encloses any area. For points, use thiessen or knn weights.")
        (self._left, self._right), self._pass = thread_map(  # type: ignore[assignment]
            lambda job: job(),
            (lambda: match_edges(self.edges), lambda: Crediting(shapes, self.geometry)),
            most=1 + (self.n > 5000),
        )
        unmatched = np.ones(len(self.edges), bool)
        unmatched[self._left] = unmatched[self._right] = False
        self._exact = self.credits = self._pass.on_or_inside(self.edges, np.flatnonzero(unmatched))
        self._bridged = self._exact.touching[:, :0]
        free = self._exact.to == NOBODY
        if tolerance is not None and tolerance > self._pass.rounding and free.any():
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
        across = self._pass.across_gaps(exact.pieces.take(free), tolerance)
        kept = Credits(exact.pieces.take(~free), exact.to[~free], exact.overlapping, exact.touching)
        self.credits, self._bridged = Credits.joined([kept, across]), across.touching

    def _symmetric(self, i: np.ndarray, j: np.ndarray, values: object = 1.0) -> sparse.csr_array:
        apart = (i != j) & (j != NOBODY)
        half = pair_matrix(i[apart], j[apart], np.broadcast_to(values, len(i))[apart], self.n)  # type: ignore[call-overload]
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
            row, j = self._pass.tree.query(self.geometry[rows])
            check_links(len(j), "Areas that overlap this much", "Dissolve or split the layer.")
            i = rows[row]
            checked[rows] = True
            new = (i != j) & ~_has(overlaps, i, j) & ~_has(self._matched, i, j)
            i, j = np.unique(np.sort([i[new], j[new]], axis=0), axis=1)
            meet = shapely.intersects(self.geometry[i], self.geometry[j])
            i, j = i[meet], j[meet]
            shared = shapely.intersection(self.geometry[i], self.geometry[j])
            thick = shapely.area(shared) > 4 * self._pass.rounding_units * shapely.length(shared)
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
    def _piece_lengths(self) -> np.ndarray:
        return self._lengths(self.credits.pieces)

    @cached_property
    def borders(self) -> sparse.csr_array:
        """b_ij: the mean of what i credits to j and j to i."""
        owner, credits = self.edges.owner, self.credits
        borders = self._symmetric(owner[self._left], owner[self._right], self._matched_lengths)
        borders = borders + self._symmetric(
            credits.pieces.owner, credits.to, self._piece_lengths / 2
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
        return (
            np.bincount(owner[self._left], self._matched_lengths, self.n)
            + np.bincount(owner[self._right], self._matched_lengths, self.n)
            + np.bincount(credits.pieces.owner[outer], self._piece_lengths[outer], self.n)
        )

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

    def _free_pieces(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The pieces credited to nobody: positions, owners, midpoints, and a metre outward."""
        free = np.flatnonzero(self.credits.to == NOBODY)
        pieces = self.credits.pieces.take(free)
        middle = (pieces.start + pieces.end) / 2
        scales = self.shapes.metric.scales(middle)
        dx, dy = ((pieces.end - pieces.start) * scales).T
        outward = np.column_stack([dy, -dx]) / np.hypot(dx, dy)[:, None] / scales
        return free, pieces.owner, middle, outward

    def _gaps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The free pieces with an area just beyond them: that area, and a bound on the gap."""
        free, owner, middle, outward = self._free_pieces()
        beyond, width = np.full(len(free), NOBODY), np.zeros(len(free))
        rows, reach = np.arange(len(free)), _THIN * self.typical_width
        while len(rows) and reach > self._pass.rounding:
            point, area = self._pass.containing(middle[rows] + reach * outward[rows], owner[rows])
            order = np.argsort(-self.shapes.rank[area]) if len(area) else point
            beyond[rows[point[order]]], width[rows[point]] = area[order], reach
            rows, reach = np.unique(rows[point]), reach / 2
        found = beyond != NOBODY
        return free[found], beyond[found], width[found]

    @cached_property
    def near_misses(self) -> tuple[np.ndarray, float | None]:
        """The pairs (2, m) that lose much of their border to a thin gap, and a tolerance for it."""
        piece, j, width = self._gaps()
        if not len(piece):
            return np.zeros((2, 0), np.intp), None
        i, length = self.credits.pieces.owner[piece], self._lengths(self.credits.pieces.take(piece))
        pairs, pair = np.unique(np.sort([i, j], axis=0), axis=1, return_inverse=True)
        pair = pair.ravel()
        missed = np.bincount(pair, length) / 2
        mean_width = np.bincount(pair, length * width) / (2 * missed)
        # The tip of an inlet is thin too, but short beside its width or the real border.
        real = (missed > 5 * mean_width) & (missed > 0.1 * self.borders[pairs[0], pairs[1]])
        if not real.any():
            return pairs[:, real], None
        counted = real[pair]
        most = np.quantile(width[counted], 0.95, weights=length[counted], method="inverted_cdf")
        most = max(most, mean_width[real].max(), 2 * (self.tolerance or 0))
        decade = 10.0 ** math.floor(math.log10(most))
        return pairs[:, real], float(
            f"{next(k for k in (1, 2, 5, 10) if k * decade >= most) * decade:g}"
        )

    def on_outer_boundary(self) -> np.ndarray:
        """Whether each area has boundary that faces open space, and not just a sliver."""
        _, owner, middle, outward = self._free_pieces()
        rows = np.arange(len(owner))
        for share in (0.2, 0.1, 0.05, 0.01, 0.001):
            probes = middle[rows] + share * self.typical_width * outward[rows]
            rows = np.delete(rows, self._pass.containing(probes, np.full(len(rows), NOBODY))[0])
        return np.bincount(owner[rows], minlength=self.n) > 0

    def identical(self) -> np.ndarray:
        """The pairs (2, m) of areas that are the same shape in the same place."""
        i, j = sparse.triu(self.overlaps).nonzero()
        alike = (self.shapes.bounds[i] == self.shapes.bounds[j]).all(axis=1)
        i, j = i[alike], j[alike]
        return np.array([i, j])[:, shapely.equals(self.geometry[i], self.geometry[j])]

    def warn_of_faults(self) -> None:
        """Count and name invalid, overlapping and identical areas, and near misses."""
        ids = self.shapes.ids

        def named(pairs: np.ndarray) -> str:
            return name_some(
                [f"{a}/{b}" for a, b in zip(ids[pairs[0]], ids[pairs[1]], strict=True)]
            )

        faults = []
        if len(self.invalid):
            faults.append(
                f"{count(len(self.invalid), 'area is', 'areas are')} invalid "
                f"({name_some(ids[self.invalid])})"
            )
        overlaps = np.array(sparse.triu(self.overlaps, format="csr").nonzero())
        if overlaps.size:
            faults.append(
                f"{count(overlaps.shape[1], 'pair overlaps', 'pairs overlap')} ({named(overlaps)})"
            )
        if (twins := self.identical()).size:
            faults.append(
                f"{count(twins.shape[1], 'pair has', 'pairs have')} identical geometry ({named(twins)})"
            )
        if faults:
            warn(
                f"The geometry has faults: {'; '.join(faults)}. The weights allow for them, and "
                "the layer is unchanged.",
                GeometryWarning,
            )
        pairs, tolerance = self.near_misses
        if tolerance is not None:
            warn(
                f"Near misses: thin gaps hide some or all of the border of "
                f"{count(pairs.shape[1], 'pair')} ({named(pairs)}). If the gaps are not real, try "
                f"--tolerance {tolerance:g} (tolerance={tolerance:g}, in "
                f"{self.shapes.metric.unit_name}).",
                GeometryWarning,
            )


def _has(matrix: sparse.csr_array, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    return matrix[i, j] != 0 if len(i) else np.zeros(0, bool)
