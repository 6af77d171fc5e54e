import numpy as np
import pytest

import geospatreg as gsr
from tests.reference import KINDS, LAYERS, R, planar, weights

MODELS = ("ols", "slx", "lag", "error", "durbin", "durbin_error", "sac", "sac_two", "car")
CASES = [(n, k, m) for n in LAYERS for k in KINDS for m in MODELS if m in R[n][k]]
# R searches without derivatives. Here it stops up to 2.2e-6 from our estimates, with the same
# likelihood to nine decimals. estimators/test_estimate.py shows that it is our score which is zero.
R_STOPS_SHORT = {
    ("eire", "queen", "durbin_error"),
    ("boston", "binary", "sac"),
    ("boston", "border", "sac"),
}
LM_NAMES = {
    "lm_error": "LMerr",
    "lm_lag": "LMlag",
    "robust_lm_error": "RLMerr",
    "robust_lm_lag": "RLMlag",
    "lm_sarma": "SARMA",
}


@pytest.mark.parametrize(("name", "kind", "model"), CASES)
def test_model(name, kind, model):
    r = R[name][kind][model]
    second = weights(name, "queen" if kind == "knn" else "knn") if model == "sac_two" else None
    fit = gsr.fit(
        R[name]["formula"],
        planar(name),
        weights(name, kind),
        model=model.removesuffix("_two"),
        error_weights=second,
    )
    # An estimate that is near zero is measured against its standard error.
    gaps = (fit.params - r["params"]).abs() / np.maximum(fit.params.abs(), fit.bse)
    assert gaps.max() < (3e-6 if (name, kind, model) in R_STOPS_SHORT else 1e-6)
    assert fit.bse.tolist()[: len(r["bse"])] == pytest.approx(r["bse"], rel=1e-4)
    assert fit.llf == pytest.approx(r["llf"], abs=1e-8)
    for field in {"sigma2", "aic", "bic", "pvalues"} & set(r):
        assert np.array(getattr(fit, field)) == pytest.approx(r[field], rel=1e-6)
    if "resid" in r:
        assert fit.resid[:5].tolist() == pytest.approx(r["resid"], abs=1e-5 * fit.sigma2**0.5)
    for effect, values in r.get("impacts", {}).items():
        assert fit.impacts()[effect].tolist() == pytest.approx(values, rel=1e-4)

    tests = fit.diagnostics()
    expected = {key: r[key] for key in {"lr", "breusch_pagan", "hausman", "common_factor"} & set(r)}
    if model == "ols":
        expected = {key: R[name][kind]["lm"][theirs] for key, theirs in LM_NAMES.items()}
    if kind == "islands":  # R compares models that islands keep from being nested
        expected.pop("common_factor", None)
    if (name, kind, model) == ("eire", "binary", "durbin_error"):  # R inverts a singular matrix
        expected.pop("hausman")
    for key, (statistic, df, _) in expected.items():
        assert (tests[key].statistic, tests[key].df) == (
            pytest.approx(statistic, rel=1e-4),
            abs(df),
        ), key
    if "lm_error" in r:
        assert tests["lm_error"].statistic == pytest.approx(r["lm_error"], rel=1e-4)
