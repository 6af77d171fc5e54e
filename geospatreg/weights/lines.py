"""Weights as a layer of lines."""

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from geospatreg.geometry.pairs import pattern
from geospatreg.geometry.shapes import Shapes
from geospatreg.io.writing.segments import Segments
from geospatreg.weights.links import Links


def link_lines(w: Links, geometry: gpd.GeoSeries) -> tuple[pd.DataFrame, Segments]:
    """One row and line per linked pair. `geometry` is in the order of the weights."""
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
    ids = w.ids.to_flat_index()
    values = {"weight": (w.matrix, i, j), "reverse": (w.matrix, j, i), "raw": (w.raw, i, j)}
    fields = {k: m[a, b] if len(a) else np.zeros(0) for k, (m, a, b) in values.items()}
    rows = pd.DataFrame({"focal": ids[i], "neighbor": ids[j], **fields})
    return rows, Segments(np.stack([start, end], axis=1), geometry.crs)
