"""Which covariance an estimate calls for. A new covariance is added here."""

from geospatreg.models.estimators.estimate import Estimate
from geospatreg.models.inference import classical
from geospatreg.models.inference.covariance import Covariance


def covariance_of(estimate: Estimate) -> Covariance:
    """The covariance that goes with the estimate's method."""
    if estimate.method == "ols":
        return classical.of_least_squares(estimate)
    return classical.of_likelihood(estimate)
