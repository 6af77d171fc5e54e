"""Which tests are valid for a fitted model."""

from contextlib import suppress

from geospatreg.autocorrelation.permutation import Inference
from geospatreg.autocorrelation.residuals import moran_of_residuals
from geospatreg.errors import DataError
from geospatreg.models.estimators.estimate import Estimate
from geospatreg.models.inference import assumptions, lagrange, rivals
from geospatreg.models.inference.covariance import Covariance
from geospatreg.models.inference.lagrange import Tests
from geospatreg.weights.links import Links


def diagnose(estimate: Estimate, covariance: Covariance, w2: Links, inference: Inference) -> Tests:
    """Every valid test, by name. Error dependence is sought along `w2`."""
    model, tests = estimate.design.model, {}
    if not model.is_spatial:
        basis = estimate.design.basis[0][:, :-1]
        with suppress(DataError):  # weights that link all areas equally leave nothing to test
            tests["moran"] = moran_of_residuals(estimate.resid(), basis, w2, inference)
        tests |= lagrange.after_least_squares(estimate, w2)
    elif estimate.method == "ml":
        tests |= rivals.likelihood_ratio(estimate)
        if not model.error:
            tests |= lagrange.error_after_lag(estimate, covariance, w2)
        tests |= rivals.common_factor(estimate)
        if not model.lag and model.process.has_innovations:
            tests |= rivals.hausman(estimate)
    if model.process.has_innovations:
        tests |= assumptions.breusch_pagan(estimate) | assumptions.jarque_bera(estimate)
    return tests
