"""Impacts and predictions against dense algebra."""

import numpy as np
import pytest

import geospatreg as gsr
from tests.models import dense
from tests.models.cases import AREAS, WEIGHTS, case


@pytest.mark.parametrize("kind", WEIGHTS)
@pytest.mark.parametrize("model", ["lag", "durbin", "durbin_error", "sac"])
def test_impacts(kind, model):
    fit, (_, w, _, _) = case(kind, model)
    eye = np.eye(len(w))

    def effects(p):
        return np.linalg.solve(eye - p.get("rho", 0) * w, p["a"] * eye + p.get("W.a", 0) * w)

    def means(p):
        s = effects(p)
        return np.array([s.trace(), s.sum() - s.trace(), s.sum()]) / len(w)

    p, row = dict(fit.params), fit.impacts().loc["a"]
    slopes = np.array([means(p | {name: p[name] + 1e-30j}).imag * 1e30 for name in p])
    assert row[["direct", "indirect", "total"]].tolist() == pytest.approx(means(p), rel=1e-6)
    errors = np.sqrt((slopes.T @ fit.cov_params().to_numpy() @ slopes).diagonal())
    assert row[["direct_se", "indirect_se", "total_se"]].tolist() == pytest.approx(errors, rel=1e-4)
    s, local = effects(p), fit.local_impacts("a")
    assert (
        pytest.approx(
            np.array([s.diagonal(), s.sum(1) - s.diagonal(), s.sum(0) - s.diagonal()]), abs=1e-9
        )
        == local.to_numpy().T
    )
    assert fit.local_impacts()["a_sent"].equals(local["sent"])
    assert fit.ripple(7, "a", 2).to_numpy() == pytest.approx(2 * s[:, 7], abs=1e-10)


@pytest.mark.parametrize("model", ["lag", "error", "sac_two", "durbin", "car"])
def test_prediction(model):
    whole, (z, w1, w2, scale) = case("border", model)
    assert whole.predict(kind="neighbors").to_numpy() == pytest.approx(
        whole.fittedvalues.to_numpy()
    )
    assert whole.predict().to_numpy() == pytest.approx(whole.to_layer()["trend"].to_numpy())
    change = whole.predict(AREAS.assign(a=AREAS["a"] + 1)) - whole.predict()
    assert change.mean() == pytest.approx(whole.impacts().loc["a", "total"])

    lost = np.arange(len(AREAS)) % 9 == 0
    gappy, second = (
        AREAS.assign(y=AREAS["y"].mask(lost)),
        WEIGHTS["knn"] if model == "sac_two" else None,
    )
    fit = gsr.fit("y ~ a + b", gappy, WEIGHTS["border"], model=whole.model, error_weights=second)
    mean, cov = dense.mean_and_covariance({**fit.params, "sigma2": 1}, z, w1, w2, scale)
    best = mean[lost] + cov[lost][:, ~lost] @ np.linalg.solve(
        cov[~lost][:, ~lost], (AREAS["y"] - mean)[~lost]
    )
    assert fit.predict(kind="neighbors")[lost].to_numpy() == pytest.approx(best)
