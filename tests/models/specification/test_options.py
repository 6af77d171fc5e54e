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
EXTRAS = {
    "plain": {},
    "case_weights": {"case_weights": "pop"},
    "instruments": {"instruments": {"a": "q"}, "case_weights": "pop"},
}


@pytest.mark.parametrize("extra", EXTRAS)
@pytest.mark.parametrize("model", MODELS)
def test_works_or_is_refused(model, extra):
    for method, cov in product(["ml", "ols", "gmm"], ["classical", "robust", "hac"]):
        how = {"method": method, "cov": cov, "cutoff": 1500 if cov == "hac" else None}
        try:
            fit = gsr.fit("y ~ a + b", AREAS, W, model=model, **how, **EXTRAS[extra])
        except DataError as error:
            assert "does not go with" in str(error) or "need method='gmm'" in str(error)
            continue
        assert (fit.bse > 0).all()
        assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["cov"] == cov
        assert fit.formula in fit.summary()
        assert fit.resid.notna().all()
