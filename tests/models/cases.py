"""One map, too large for the dense route, fitted under several kinds of weights."""

import functools

import numpy as np

import geospatreg as gsr
from tests.layers import voronoi, with_response
from tests.models import dense

MAP = voronoi(360, seed=2)
WEIGHTS = {
    "border": gsr.weights.border(MAP),
    "binary": gsr.weights.queen(MAP, style="binary"),
    "perimeter": gsr.weights.border(MAP, style="perimeter"),
    "knn": gsr.weights.knn(MAP, 4),
    "islands": gsr.weights.distance_band(MAP, 900),
}
AREAS = with_response(MAP, WEIGHTS["border"], **{"lambda": 0.3})
MODELS = ("lag", "error", "sac", "sac_two", "durbin", "durbin_error", "car")
CASES = [(k, m) for k in WEIGHTS for m in MODELS if (k, m) != ("knn", "car")]


@functools.cache
def case(kind, model):
    w1 = WEIGHTS[kind]
    w2 = WEIGHTS["border" if kind == "knn" else "knn"] if model == "sac_two" else w1
    fit = gsr.fit("y ~ a + b", AREAS, w1, model=model.removesuffix("_two"), error_weights=w2)
    w1, w2 = w1.sparse.toarray(), w2.sparse.toarray()
    raw = WEIGHTS[kind].restyle("raw").sparse.sum(axis=1)
    scale = {"binary": np.ones(len(MAP)), "perimeter": MAP.length.to_numpy()}.get(
        kind, np.maximum(raw, 1)
    )
    return fit, (dense.regressors(fit, AREAS, w1), w1, w2, scale if model == "car" else None)
