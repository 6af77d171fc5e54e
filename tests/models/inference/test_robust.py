import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geospatreg as gsr
from geospatreg.errors import DataError, ModelWarning
from geospatreg.linalg import probes
from tests.layers import voronoi
from tests.models import dense
from tests.models.cases import AREAS, WEIGHTS

W = WEIGHTS["border"]
TRUTH = {"Intercept": 1, "a": 2, "b": -1}


def dense_sandwich(fit, w1, w2):
    """The formulas of `Sandwich`, written out."""
    z, e, values = dense.regressors(fit, AREAS, w1), fit.resid.to_numpy(), fit.params
    eye, k = np.eye(len(e)), z.shape[1]
    a1, a2 = eye - values.get("rho", 0) * w1, eye - values.get("lambda", 0) * w2
    linear, forms = [a2 @ z.to_numpy()], []
    if "rho" in values:
        linear.append(a2 @ w1 @ np.linalg.solve(a1, z @ values[:k]))
        forms.append(a2 @ w1 @ np.linalg.inv(a2 @ a1))
    seen = np.column_stack(linear)
    s = (e / (1 - np.diag(seen @ np.linalg.pinv(seen)))) ** 2
    if "lambda" in values:
        linear.append(np.zeros(len(e)))
        forms.append(w2 @ np.linalg.inv(a2))
    linear, forms = np.column_stack(linear), [f - np.diag(f.diagonal()) for f in forms]
    meat, bread = linear.T @ (s[:, None] * linear), linear.T @ linear
    for i, j in np.ndindex(len(forms), len(forms)):
        both = (forms[i] + forms[i].T) * forms[j]
        meat[k + i, k + j] += s @ both @ s
        bread[k + i, k + j] += (both @ e**2).sum()
    return np.linalg.solve(bread, np.linalg.solve(bread, meat).T)


@pytest.mark.parametrize("model", ["ols", "slx", "lag", "error", "sac", "durbin", "durbin_error"])
def test_equals_the_dense_sandwich(model):
    w2 = WEIGHTS["knn"]
    fit = gsr.fit("y ~ a + b", AREAS, W, model=model, error_weights=w2, cov="robust")
    expected = dense_sandwich(fit, W.sparse.toarray(), w2.sparse.toarray())
    assert_allclose(fit.cov_params(), expected, rtol=1e-6, atol=1e-10)
    assert fit.wald("a").statistic == pytest.approx(fit.tvalues["a"] ** 2)


@pytest.mark.slow
def test_probes_are_near_exact_and_ignore_row_order(monkeypatch):
    areas = voronoi(1500, seed=1)
    w = gsr.weights.queen(areas)
    params = TRUTH | {"rho": 0.7, "lambda": 0.4}
    areas["y"] = gsr.simulate("y ~ a + b", areas, w, params=params, sigma2=np.exp(areas["a"]))

    def fitted(rows):
        return gsr.fit("y ~ a + b", rows, w, model="sac", cov="robust")

    quick = fitted(areas)
    assert_allclose(fitted(areas.iloc[::-1]).bse, quick.bse, rtol=1e-5)
    monkeypatch.setattr(probes, "EXACT_UP_TO", 2000)
    exact = fitted(areas)
    assert exact.exact and not quick.exact
    assert_allclose(quick.bse, exact.bse, rtol=5e-3)


def test_errors_of_impacts_are_their_simulated_spread():
    areas = gsr.datasets.load("columbus")
    fit = gsr.fit("CRIME ~ INC + HOVAL", areas, "queen", cov="robust")
    draws = np.random.default_rng(0).multivariate_normal(fit.params, fit.cov_params(), 200_000)
    draws = draws[draws[:, -1] < 0.9]
    spread = np.std(draws[:, 1] / (1 - draws[:, -1]))
    assert fit.impacts().loc["INC", "total_se"] == pytest.approx(spread, rel=0.05)


@pytest.mark.slow
def test_robust_intervals_cover_where_classical_ones_fail():
    table = gsr.monte_carlo(
        "y ~ a + b",
        AREAS,
        W,
        params=TRUTH | {"rho": 0.5},
        sigma2=AREAS["a"] ** 4 + 0.1,
        models=["lag"],
        method="gmm",
        cov=["classical", "robust"],
        impacts=True,
        replications=100,
    ).table["coverage"]
    assert table["lag_gmm", "a"] < 0.8
    assert table["lag_gmm_robust"].drop("sigma2").min() > 0.87


def test_an_uneven_classical_fit_names_the_cure():
    y = gsr.simulate("y ~ a + b", AREAS, W, params=TRUTH, sigma2=np.exp(2 * AREAS["a"]))
    with pytest.warns(ModelWarning, match="cov='robust'"):
        assert "robust" in gsr.fit("y ~ a + b", AREAS.assign(y=y), W).summary()
    assert not gsr.fit("y ~ a + b", AREAS.assign(y=y), W, cov="robust").warnings


def test_warns_where_the_likelihood_itself_is_biased():
    sizes = [2] * 150 + [15] * 40
    areas = pd.DataFrame({"block": np.repeat(range(len(sizes)), sizes)})
    areas["a"] = np.random.default_rng(0).normal(size=len(areas))
    w, variance = gsr.weights.block(areas, "block"), pd.Series(np.repeat(sizes, sizes) ** -1.5)
    areas["y"] = gsr.simulate("y ~ a", areas, w, params=[0, 0.3, 0.5], model="lag", sigma2=variance)
    with pytest.warns(ModelWarning, match="method='gmm'"):
        ml = gsr.fit("y ~ a", areas, w, cov="robust")
    shift = float(re.search(r"by about (-?[\d.]+\d)", ml.warnings[0])[1])
    assert ml.params["rho"] - shift == pytest.approx(0.5, abs=2 * ml.bse["rho"])


def test_robust_tests_refuse_permutations():
    fit = gsr.fit("y ~ a + b", AREAS, W, model="ols", cov="robust")
    assert "uneven" in fit.diagnostics()["lm_lag"].notes[0]
    with pytest.raises(DataError, match="one variance"):
        fit.diagnostics(permutations=99)


@pytest.mark.parametrize(
    ("model", "method"),
    [("ols", "ml"), ("lag", "ml"), ("error", "ml"), ("sac", "ml"), ("lag", "gmm")],
)
@pytest.mark.slow
def test_an_area_with_its_own_dummy_disturbs_no_other_term(model, method):
    areas = gsr.datasets.load("columbus").assign(own=lambda t: 1.0 * (t.index == 28))
    how = {"model": model, "method": method, "cov": "robust"}
    with pytest.warns(gsr.errors.ModelWarning, match="no robust error for own"):
        fit = gsr.fit("CRIME ~ INC + HOVAL + own", areas, "queen", **how)
    without = gsr.fit("CRIME ~ INC + HOVAL", areas, "queen", **how)
    assert (fit.bse.drop("own") / without.bse).between(0.8, 1.2).all()
    assert fit.table().loc["own"].drop("estimate").isna().all()
    assert fit.impacts()["total_se"].isna().tolist() == [False, False, True]
    assert fit.predict(interval=0.9).notna().all(axis=None)
    assert fit.bootstrap(39)["lower"].isna().equals(fit.bse.isna())
    assert fit.wald("INC").p_value < 1
    with pytest.raises(gsr.GeospatregError, match="no standard errors"):
        fit.wald("own")
