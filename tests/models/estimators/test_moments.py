import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import geospatreg as gsr
from geospatreg.errors import DataError, ModelWarning
from tests import reference
from tests.models.cases import AREAS, WEIGHTS
from tests.reference.spreg_values import COVARIATES, CUTOFF

SPREG = json.loads(Path(reference.__file__).with_name("spreg.json").read_text())
W = WEIGHTS["border"]


@pytest.mark.parametrize("case", [name for name in SPREG if " " in name])
def test_equals_spreg(case):
    model, cov, *iv = case.split()
    fit = gsr.fit(
        f"log(CMEDV) ~ {' + '.join(COVARIATES + ['LSTAT'] * len(iv))}",
        reference.planar("boston"),
        reference.weights("boston", "queen"),
        model=model,
        method="gmm",
        cov=cov,
        cutoff=CUTOFF if cov == "hac" else None,
        instruments={"LSTAT": ["AGE", "INDUS"]} if iv else None,
    )
    assert_allclose(fit.params, SPREG[case]["params"], rtol=1e-6, atol=1e-7)
    assert_allclose(fit.bse, SPREG[case]["bse"], rtol=1e-6)
    if expected := SPREG[case].get("anselin_kelejian"):
        assert fit.diagnostics()["anselin_kelejian"].statistic == pytest.approx(expected, 1e-6)


def test_published_values_on_ncovr(corpus):
    areas = gsr.read_layer(corpus / "ncovr" / "NAT.shp")
    formula, w = "HR90 ~ RD90 + PS90 + MA90 + DV90 + UE90", gsr.weights.queen(areas)
    lag, sac, error = (
        gsr.fit(formula, areas, w, model=model, method="gmm", cov="robust")
        for model in ("lag", "sac", "error")
    )
    assert_allclose([lag.params["rho"], lag.bse["rho"]], [0.2763936, 0.0515455], atol=1e-6)
    assert_allclose(sac.params[-2:], [0.2748078, -0.0219807], atol=1e-5)
    assert_allclose(sac.bse[-2:], [0.0515412, 0.0694831], atol=1e-5)
    assert error.params["lambda"] == pytest.approx(0.3528, abs=1e-4)


def _endogenous(strength):
    rng = np.random.default_rng(5)
    q1, q2, shock, noise = rng.normal(size=(4, len(AREAS)))
    price = strength * (q1 + q2) + shock
    y = 1 + 2 * price + AREAS["a"] + shock + noise
    return AREAS.assign(q1=q1, q2=q2, price=price, y=y)


def _squares(y, *columns):
    x = np.column_stack([np.ones(len(y)), *columns])
    return np.linalg.lstsq(x, y, rcond=None)[1][0]


def test_first_stage_and_sargan_equal_their_regressions():
    d = _endogenous(1)
    fit = gsr.fit(
        "y ~ a + price", d, W, model="ols", method="gmm", instruments={"price": ["q1", "q2"]}
    )
    tests, n, e = fit.diagnostics(), len(d), fit.resid
    small, large = _squares(d.price, d.a), _squares(d.price, d.a, d.q1, d.q2)
    assert tests["first_stage.price"].statistic == pytest.approx(
        (small - large) / 2 / (large / (n - 4))
    )
    sargan = n * (1 - _squares(e, d.a, d.q1, d.q2) / (e @ e))
    assert tests["overidentification"].statistic == pytest.approx(sargan)
    assert abs(fit.params["price"] - 2) < 3 * fit.bse["price"]


def test_weak_and_missing_instruments():
    how = {"model": "ols", "method": "gmm"}
    with pytest.warns(ModelWarning, match="instruments for price are weak"):
        gsr.fit("y ~ a + price", _endogenous(0.02), W, instruments={"price": "q1"}, **how)
    with pytest.raises(DataError, match="its own instrument"):
        gsr.fit("y ~ a + price", _endogenous(1), W, instruments={"price": "a"}, **how)
    with pytest.raises(DataError, match="needs a covariate"):
        gsr.fit("y ~ 1", AREAS, W, method="gmm")


@pytest.mark.parametrize("model", ["lag", "error", "sac", "durbin"])
def test_row_order_and_units_do_not_matter(model):
    how = {"model": model, "method": "gmm", "cov": "robust"}
    fit = gsr.fit("y ~ a + b", AREAS, W, **how)
    moved = AREAS.sample(frac=1, random_state=1).assign(
        y=lambda d: d.y * 1e6, a=lambda d: d.a / 1e4
    )
    assert_allclose(gsr.fit("y ~ a + b", moved, W, **how).tvalues, fit.tvalues, rtol=1e-6)


def test_a_gmm_fit_serves_like_any_other(tmp_path):
    gmm, ml = (gsr.fit("y ~ a + b", AREAS, W, method=method) for method in ("gmm", "ml"))
    rho = gmm.params["rho"]
    assert gmm.impacts().loc["a", "total"] == pytest.approx(gmm.params["a"] / (1 - rho))
    assert_allclose(gmm.predict(kind="neighbors"), gmm.fittedvalues)
    assert list(gsr.compare([gmm, ml]).params) == ["lag_gmm", "lag"]
    gmm.save(tmp_path / "fit.gpkg")
    assert_allclose(gsr.read_layer(tmp_path / "fit.gpkg")["resid"], gmm.resid)
    with pytest.raises(DataError, match="likelihood"):
        gsr.lr_test(gmm, ml)
