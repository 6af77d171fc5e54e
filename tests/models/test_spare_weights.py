"""Weights that no model uses bring a warning."""

import warnings

import pytest

import geospatreg as gsr
from geospatreg.errors import ModelWarning
from tests.layers import voronoi, with_response

MAP = voronoi(40)
W, NEAR = gsr.weights.queen(MAP), gsr.weights.knn(MAP, 2)
AREAS, TWO = with_response(MAP, W), {"queen": W, "near": NEAR}
LAG = {"Intercept": 1, "a": 1, "rho": 0.5}
SPARE_W = "Of the sets in `w`, only queen can be used. Leave out near"
NO_LAMBDA = "`error_weights` has nothing to act on"


def fit(w, **options):
    return lambda: gsr.fit("y ~ a", AREAS, w, **options)


def simulate(w, params, **options):
    return lambda: gsr.simulate("z ~ a", AREAS, w, params=params, **options)


@pytest.mark.parametrize(
    ("run", "said"),
    [
        (fit(TWO, model="slx"), SPARE_W),
        (fit(TWO, model="error", error_weights=W), SPARE_W),
        (fit(W, error_weights=TWO), "Of the sets in `error_weights`, only queen"),
        (fit(W, model="surface", error_weights=NEAR), NO_LAMBDA),
        (fit(TWO, model="lag"), None),
        (fit(TWO, model="error"), None),
        (fit(W, error_weights=NEAR), None),
        (simulate(W, LAG, error_weights=NEAR), NO_LAMBDA),
        (simulate(TWO, {"Intercept": 1, "a": 1}), SPARE_W),
        (simulate(W, LAG | {"lambda": 0.2}, error_weights=NEAR), None),
        (lambda: fit(W)().diagnostics(permutations=9), "`permutations` has nothing to act on"),
        (lambda: fit(W, model="error")().diagnostics(error_weights=NEAR), NO_LAMBDA),
        (lambda: fit(W, model="ols")().diagnostics(error_weights=NEAR, permutations=9), None),
    ],
)
def test_only_spare_options_are_named(run, said):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModelWarning)
        run()
    texts = [str(w.message) for w in caught]
    spare = [text for text in texts if "can be used" in text or "nothing to act on" in text]
    assert [text[: len(said or "")] for text in spare] == ([said] if said else [])


def test_results_keep_the_warning():
    assert SPARE_W in " ".join(fit(TWO, model="ols")().warnings)
    result = gsr.analyze("y ~ a", AREAS, TWO, models="slx", checks=False, permutations=9)
    assert SPARE_W in " ".join(result.warnings)
