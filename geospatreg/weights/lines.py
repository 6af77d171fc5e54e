"""Weights as a layer of lines."""

import geopandas as gpd
import numpy as np
import shapely
from scipy import sparse

from geospatreg.geometry.pairs import pattern
from geospatreg.geometry.shapes import Shapes
from geospatreg.weights.links import Links


def link_layer(w: Links, geometry: gpd.GeoSeries) -> gpd.GeoDataFrame:
    """One line per linked pair. `geometry` is in the order of the weights."""
    links = pattern(w.raw)
    # A mutual link is listed from its first area, a one-way link from its source.
    mutual = links.multiply(links.T)
    i, j = sparse.csr_array(links - sparse.tril(mutual)).nonzero()
    shapes = Shapes.of(geometry)
    xy = np.full((len(w), 2), np.nan)
    xy[w.ids.get_indexer(shapes.ids)] = shapes.centers()
    start, end = xy[i], xy[j]
    if (period := shapes.metric.period) is not None:
        # The short way round, even if that runs past the antimeridian.
        end[:, 0] -= period * np.round((end[:, 0] - start[:, 0]) / period)
    lines = np.full(len(i), None)
    placed = ~np.isnan(start + end).any(axis=1)
    lines[placed] = shapely.linestrings(np.stack([start, end], axis=1)[placed])
    ids = w.ids.to_flat_index()
    values = {"weight": (w.matrix, i, j), "reverse": (w.matrix, j, i), "raw": (w.raw, i, j)}
    fields = {k: m[a, b] if len(a) else np.zeros(0) for k, (m, a, b) in values.items()}
    return gpd.GeoDataFrame(
        {"focal": ids[i], "neighbor": ids[j], **fields}, geometry=lines, crs=geometry.crs
    )
