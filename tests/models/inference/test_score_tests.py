"""Score tests against dense algebra."""

import numpy as np
import pytest

import geospatreg as gsr
from tests.models import dense
from tests.models.cases import AREAS, WEIGHTS, case


def test_score_tests_with_second_weights():
    fit, (z, w1, _, _) = case("border", "lag")
    second, y = WEIGHTS["knn"], AREAS["y"].to_numpy()

    def score_test(values):
        _, score, information = dense.likelihood(values, y, z, w1, second.sparse.toarray())
        return score @ np.linalg.solve(information, score)

    after_lag = fit.diagnostics(error_weights=second)["lm_error"].statistic
    assert after_lag == pytest.approx(
        score_test({**fit.params, "lambda": 0, "sigma2": fit.sigma2}), rel=1e-4
    )
    ols = gsr.fit("y ~ a + b", AREAS, WEIGHTS["border"], model="ols", error_weights=second)
    at_ols = {**ols.params, "rho": 0, "lambda": 0, "sigma2": (ols.resid**2).mean()}
    assert ols.diagnostics()["lm_sarma"].statistic == pytest.approx(score_test(at_ols))
