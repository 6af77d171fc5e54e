"""Every combination of options gives a whole result, or a refusal that names an option."""

import json
from itertools import product

import numpy as np
import pytest

import geospatreg as gsr
from geospatreg.errors import DataError
from geospatreg.models.specification.family import MODELS
from tests.layers import voronoi, with_response

MAP = voronoi(70, seed=4)
W = gsr.weights.queen(MAP)
AREAS = with_response(MAP, W).assign(pop=MAP["b"] + 0.5, q=MAP["a"] + np.sin(np.arange(70)))
AREAS = AREAS.assign(x=MAP.centroid.x, side=np.where(MAP.centroid.y > 4000, "N", "S"))
GAPPY = AREAS.assign(y=AREAS["y"].iloc[7:])
EXTRAS = {
    "plain": {},
    "case_weights": {"case_weights": "pop"},
    "instruments": {"instruments": {"a": "q"}, "case_weights": "pop"},
    "keep": {"missing": "keep", "case_weights": "pop"},
    "study_area": {"study_area": "x < 6000", "case_weights": "pop"},
    "subregions": {"rho_by": "side", "regimes": "side"},
    "regimes": {"regimes": "side", "instruments": {"a": "q"}},
    "several": {"error_weights": {"near": W, "far": W.order(2)}},
}


@pytest.mark.parametrize("extra", EXTRAS)
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.slow
def test_works_or_is_refused(model, extra):
    for method, cov in product(["ml", "ols", "gmm"], ["classical", "robust", "hac"]):
        how = {"method": method, "cov": cov, "cutoff": 1500 if cov == "hac" else None}
        try:
            fit = gsr.fit(
                "y ~ a + b",
                GAPPY if extra == "keep" else AREAS,
                W,
                model=model,
                **how,
                **EXTRAS[extra],
            )
        except DataError as error:
            assert "does not go with" in str(error) or "need method='gmm'" in str(error)
            continue
        assert (fit.bse > 0).all()
        assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["cov"] == cov
        assert fit.formula in fit.summary()
        assert fit.resid.notna().sum() == fit.nobs
