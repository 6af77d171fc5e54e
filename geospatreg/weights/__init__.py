"""Spatial weights: who neighbors whom, and how much."""

from geospatreg.weights.contiguity import border, cliff_ord, queen, rook
from geospatreg.weights.core import Weights
from geospatreg.weights.distance import distance_band, inverse_distance, knn
from geospatreg.weights.given import block, from_libpysal, from_matrix, from_pairs, read
from geospatreg.weights.triangulation import gabriel, thiessen

__all__ = [
    "Weights",
    "block",
    "border",
    "cliff_ord",
    "distance_band",
    "from_libpysal",
    "from_matrix",
    "from_pairs",
    "gabriel",
    "inverse_distance",
    "knn",
    "queen",
    "read",
    "rook",
    "thiessen",
]
