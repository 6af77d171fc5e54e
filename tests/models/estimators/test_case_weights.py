import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import geospatreg as gsr
from geospatreg.errors import DataError, DataWarning
from tests import reference
from tests.models import cases, dense

R = json.loads(Path(reference.__file__).with_name("case_weights.json").read_text())
AREAS = cases.AREAS.assign(pop=np.random.default_rng(3).lognormal(3, 1, len(cases.AREAS)))
W = cases.WEIGHTS["border"]


@pytest.mark.parametrize("model", R)
def test_equals_r(model):
    fit = gsr.fit(
        "I(1000 * SID74 / BIR74) ~ I(NWBIR74 / BIR74)",
        reference.planar("nc_sids"),
        reference.weights("nc_sids", "queen"),
        model=model,
        case_weights="BIR74",
    )
    assert_allclose(fit.params, R[model]["params"], rtol=1e-6, atol=1e-6)
    assert_allclose(fit.bse[: len(R[model]["bse"])], R[model]["bse"], rtol=1e-6)
    assert_allclose([fit.llf, fit.sigma2], [R[model]["llf"], R[model]["sigma2"]], rtol=1e-6)


@pytest.mark.parametrize("model", ["lag", "error", "sac", "sac_two", "durbin", "car"])
def test_equals_the_dense_likelihood(model):
    w2 = cases.WEIGHTS["knn"] if model == "sac_two" else W
    fit = gsr.fit(
        "y ~ a + b",
        AREAS,
        W,
        model=model.removesuffix("_two"),
        error_weights=w2,
        case_weights="pop",
    )
    w1 = W.sparse.toarray()
    scale = W.restyle("raw").sparse.sum(axis=1) if model == "car" else None
    llf, score, information = dense.likelihood(
        fit.params.to_dict() | {"sigma2": fit.sigma2},
        AREAS["y"].to_numpy(),
        *(
            dense.regressors(fit, AREAS, w1),
            w1,
            w2.sparse.toarray(),
            scale,
            AREAS["pop"].to_numpy(),
        ),
    )
    errors = np.sqrt(np.linalg.inv(information).diagonal())
    assert fit.llf == pytest.approx(llf, abs=1e-7)
    assert np.abs(score * errors).max() < 1e-4
    assert_allclose([*fit.bse, fit.sigma2_se], errors, rtol=1e-4)


def test_standardized_residuals_allow_for_the_weights():
    fit = gsr.fit("y ~ a + b", AREAS, W, case_weights="pop")
    expected = fit.resid * np.sqrt(AREAS["pop"] / fit.sigma2)
    assert_allclose(fit.to_layer()["std_resid"], expected)
    again = gsr.fit("y ~ a + b", AREAS, W, case_weights=1000 * AREAS["pop"].iloc[::-1])
    assert_allclose(again.table(), fit.table(), rtol=1e-5)


def test_bad_weights():
    with pytest.raises(DataError, match="above zero"):
        gsr.fit("y ~ a", AREAS, W, case_weights="a")
    with pytest.raises(DataError, match="name of a column"):
        gsr.fit("y ~ a", AREAS, W, case_weights=np.ones(len(AREAS)))
    with pytest.warns(DataWarning, match="pop"):
        fit = gsr.fit("y ~ a", AREAS, W, case_weights=AREAS["pop"].iloc[2:])
    assert fit.nobs == len(AREAS) - 2
