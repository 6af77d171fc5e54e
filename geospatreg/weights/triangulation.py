"""Weights from the Delaunay triangulation of points or centroids."""

from geospatreg.geometry.delaunay import delaunay_links
from geospatreg.geometry.points import Points
from geospatreg.geometry.shapes import Layer
from geospatreg.weights.core import Weights, built


def thiessen(areas: Layer, *, style: str = "row") -> Weights:
    """Link points whose Thiessen (Voronoi) polygons share an edge."""
    return _graph(areas, style, "Thiessen")


def gabriel(areas: Layer, *, style: str = "row") -> Weights:
    """Link two points if no third lies in or on the circle that has them as its diameter."""
    return _graph(areas, style, "Gabriel")


def _graph(areas: Layer, style: str, kind: str) -> Weights:
    points = Points.to_link(areas)
    return built(points.shapes, delaunay_links(points, gabriel=kind == "Gabriel"), style, kind)
