"""What is wrong with a map: thin gaps, overlaps, twins. Also which areas face open space."""

import math

import numpy as np
import shapely
from scipy import sparse

from geospatreg._messages import count, name_some, warn
from geospatreg.errors import GeometryWarning
from geospatreg.weights.credit import NOBODY
from geospatreg.weights.topology import Topology

# A gap counts as thin up to this share of a typical area's width.
_THIN = 0.02


def _free_pieces(topology: Topology) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The pieces credited to nobody: positions, owners, midpoints, and a metre outward."""
    free = np.flatnonzero(topology.credits.to == NOBODY)
    pieces = topology.credits.pieces.take(free)
    middle = (pieces.start + pieces.end) / 2
    scales = topology.shapes.metric.scales(middle)
    dx, dy = ((pieces.end - pieces.start) * scales).T
    outward = np.column_stack([dy, -dx]) / np.hypot(dx, dy)[:, None] / scales
    return free, pieces.owner, middle, outward


def _gaps(topology: Topology) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The free pieces with an area just beyond them: that area, and a bound on the gap."""
    free, owner, middle, outward = _free_pieces(topology)
    beyond, width = np.full(len(free), NOBODY), np.zeros(len(free))
    rows, reach = np.arange(len(free)), _THIN * topology.typical_width
    while len(rows) and reach > topology.crediting.rounding:
        point, area = topology.crediting.containing(
            middle[rows] + reach * outward[rows], owner[rows]
        )
        order = np.argsort(-topology.shapes.rank[area]) if len(area) else point
        beyond[rows[point[order]]], width[rows[point]] = area[order], reach
        rows, reach = np.unique(rows[point]), reach / 2
    found = beyond != NOBODY
    return free[found], beyond[found], width[found]


def near_misses(topology: Topology) -> tuple[np.ndarray, float | None]:
    """The pairs (2, m) that lose much of their border to a thin gap, and a tolerance for it."""
    piece, j, width = _gaps(topology)
    if not len(piece):
        return np.zeros((2, 0), np.intp), None
    i, length = topology.credits.pieces.owner[piece], topology._piece_lengths[piece]
    pairs, pair = np.unique(np.sort([i, j], axis=0), axis=1, return_inverse=True)
    pair = pair.ravel()
    missed = np.bincount(pair, length) / 2
    mean_width = np.bincount(pair, length * width) / (2 * missed)
    # The tip of an inlet is thin too, but short beside its width or the real border.
    real = (missed > 5 * mean_width) & (missed > 0.1 * topology.borders[pairs[0], pairs[1]])
    if not real.any():
        return pairs[:, real], None
    counted = real[pair]
    most = np.quantile(width[counted], 0.95, weights=length[counted], method="inverted_cdf")
    most = max(most, mean_width[real].max(), 2 * (topology.tolerance or 0))
    decade = 10.0 ** math.floor(math.log10(most))
    step = next(k for k in (1, 2, 5, 10) if k * decade >= most)
    return pairs[:, real], float(f"{step * decade:g}")


def on_outer_boundary(topology: Topology) -> np.ndarray:
    """Whether each area has boundary that faces open space, and not just a sliver."""
    _, owner, middle, outward = _free_pieces(topology)
    rows = np.arange(len(owner))
    for share in (0.2, 0.1, 0.05, 0.01, 0.001):
        probes = middle[rows] + share * topology.typical_width * outward[rows]
        rows = np.delete(rows, topology.crediting.containing(probes, np.full(len(rows), NOBODY))[0])
    return np.bincount(owner[rows], minlength=topology.n) > 0


def identical(topology: Topology) -> np.ndarray:
    """The pairs (2, m) of areas that are the same shape in the same place."""
    i, j = sparse.triu(topology.overlaps).nonzero()
    alike = (topology.shapes.bounds[i] == topology.shapes.bounds[j]).all(axis=1)
    i, j = i[alike], j[alike]
    return np.array([i, j])[:, shapely.equals(topology.geometry[i], topology.geometry[j])]


def warn_of_faults(topology: Topology) -> None:
    """Count and name invalid, overlapping and identical areas, and near misses."""
    ids = topology.shapes.ids

    def named(pairs: np.ndarray) -> str:
        return name_some([f"{a}/{b}" for a, b in zip(ids[pairs[0]], ids[pairs[1]], strict=True)])

    faults = []
    if len(topology.invalid):
        faults.append(
            f"{count(len(topology.invalid), 'area is', 'areas are')} invalid "
            f"({name_some(ids[topology.invalid])})"
        )
    overlaps = np.array(sparse.triu(topology.overlaps, format="csr").nonzero())
    if overlaps.size:
        faults.append(
            f"{count(overlaps.shape[1], 'pair overlaps', 'pairs overlap')} ({named(overlaps)})"
        )
    if (twins := identical(topology)).size:
        faults.append(
            f"{count(twins.shape[1], 'pair has', 'pairs have')} identical geometry ({named(twins)})"
        )
    if faults:
        warn(
            f"The geometry has faults: {'; '.join(faults)}. The weights allow for them, and "
            "the layer is unchanged.",
            GeometryWarning,
        )
    pairs, tolerance = near_misses(topology)
    if tolerance is not None:
        warn(
            f"Near misses: thin gaps hide some or all of the border of "
            f"{count(pairs.shape[1], 'pair')} ({named(pairs)}). If the gaps are not real, try "
            f"--tolerance {tolerance:g} (tolerance={tolerance:g}, in "
            f"{topology.shapes.metric.unit_name}).",
            GeometryWarning,
        )
