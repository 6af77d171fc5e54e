"""Tests for spatial autocorrelation."""

from geospatreg.autocorrelation.correlograms import Correlogram, correlogram, distance_correlogram
from geospatreg.autocorrelation.cross_product import gamma
from geospatreg.autocorrelation.joins import JoinCounts, join_counts
from geospatreg.autocorrelation.local import hot_spots, local_geary, local_moran
from geospatreg.autocorrelation.local_result import LocalMoran, LocalTest
from geospatreg.autocorrelation.overall import geary, moran
from geospatreg.autocorrelation.rates import smooth_rates
from geospatreg.autocorrelation.residuals import residual_moran
from geospatreg.autocorrelation.result import TestResult
from geospatreg.autocorrelation.series import compare_weights, moran_series
from geospatreg.autocorrelation.spacetime import knox, mantel

__all__ = [
    "Correlogram",
    "JoinCounts",
    "LocalMoran",
    "LocalTest",
    "TestResult",
    "compare_weights",
    "correlogram",
    "distance_correlogram",
    "gamma",
    "geary",
    "hot_spots",
    "join_counts",
    "knox",
    "local_geary",
    "local_moran",
    "mantel",
    "moran",
    "moran_series",
    "residual_moran",
    "smooth_rates",
]
