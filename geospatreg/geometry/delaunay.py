"""Neighbors from the Delaunay triangulation of points."""

import numpy as np
from scipy import sparse

from geospatreg.geometry.pairs import check_links, pair_matrix, pattern
from geospatreg.geometry.points import Points

# Radians. Points on one circle, as on any grid, must not be linked by the luck of rounding.
_SLACK = 1e-7


def delaunay_links(points: Points, *, gabriel: bool) -> sparse.csr_array:
    """The Thiessen or Gabriel neighbors, as a matrix of ones."""
    first, location = points.locations
    space = points.space[first]
    if points.shapes.metric.geod is not None:
        # On the sphere of conformal latitude, small circles of the ellipsoid stay circles.
        space = space / np.linalg.norm(space, axis=1, keepdims=True)
    i, j = _edges(space, gabriel=gabriel)
    m, n = len(first), len(points)
    places = pair_matrix(np.r_[i, j], np.r_[j, i], 1.0, m) + sparse.eye_array(m)
    sizes = np.bincount(location)
    check_links(sizes @ (places @ sizes), "Coincident points", "Merge them.")
    links = sparse.csr_array(places)[location][:, location] - sparse.eye_array(n)
    return pattern(sparse.csr_array(links))


def _edges(space: np.ndarray, *, gabriel: bool) -> tuple[np.ndarray, np.ndarray]:
    triangles = _triangles(space)
    if triangles is None:
        centered = space - space.mean(axis=0)
        order = np.argsort(centered @ np.linalg.svd(centered, full_matrices=False)[2][0])
        return order[:-1], order[1:]
    # Both rules depend only on the angles that face an edge from the triangles beside it.
    apex, i, j = (np.roll(triangles, -k, axis=1).ravel().astype(np.int64) for k in range(3))
    u, v = space[i] - space[apex], space[j] - space[apex]
    u, v = (side / np.linalg.norm(side, axis=1, keepdims=True) for side in (u, v))
    angles = 2 * np.arctan2(np.linalg.norm(u - v, axis=1), np.linalg.norm(u + v, axis=1))
    keys, edge = np.unique(np.minimum(i, j) * len(space) + np.maximum(i, j), return_inverse=True)
    if gabriel:
        keep = np.bincount(edge, angles >= np.pi / 2 - _SLACK) == 0
    else:
        keep = np.bincount(edge, angles) < np.pi - _SLACK
    return np.divmod(keys[keep], len(space))


def _triangles(space: np.ndarray) -> np.ndarray | None:
    """The Delaunay triangles (t, 3), or None if the points lie on one line."""
    from scipy.spatial import ConvexHull, Delaunay, QhullError

    if len(space) < 3:
        return None
    try:
        if space.shape[1] == 2:
            return Delaunay(space - space.mean(axis=0)).simplices
        center = space.mean(axis=0)
        height = space @ center / max(np.linalg.norm(center), 1e-300)
        if height.min() < 0.1:
            return ConvexHull(space).simplices
        # The stereographic projection keeps circles, and so the triangulation.
        plane = np.linalg.svd(center[None])[2][1:]
        return Delaunay(space @ plane.T / (1 + height[:, None])).simplices
    except QhullError:
        return None
