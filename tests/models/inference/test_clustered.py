"""Errors that are related within groups."""

import numpy as np
import pytest
from scipy import stats

import geospatreg as gsr
from geospatreg.errors import DataError, ModelWarning
from tests.layers import voronoi

RNG, N = np.random.default_rng(2), 120
AREAS = voronoi(N).assign(x=RNG.normal(size=N), size=RNG.uniform(1, 3, N), own=np.arange(N))
AREAS["group"] = AREAS.centroid.x.rank().astype(int) % 24
AREAS["y"] = AREAS.x + RNG.normal(size=24)[AREAS["group"]] + RNG.normal(size=N)
W = gsr.weights.queen(AREAS)


def test_least_squares_is_the_jackknife_over_groups():
    options = {"model": "ols", "case_weights": "size", "cluster": "group"}
    fit = gsr.fit("y ~ x", AREAS, W, **options)
    x, root = np.column_stack([np.ones(N), AREAS.x]), np.sqrt(AREAS["size"].to_numpy())
    rests = [(AREAS["group"] != g).to_numpy() for g in range(24)]
    moves = np.array(
        [
            np.linalg.lstsq((x * root[:, None])[r], (AREAS.y * root)[r])[0] - fit.params
            for r in rests
        ]
    )
    assert fit.cov_params().to_numpy() == pytest.approx(23 / 24 * moves.T @ moves)


@pytest.mark.parametrize("model", ["lag", "error", "sac", "durbin"])
def test_groups_of_one_are_like_robust_errors(model):
    alone, robust = (
        gsr.fit("y ~ x", AREAS, W, model=model, **more).bse
        for more in ({"cluster": "own"}, {"cov": "robust"})
    )
    assert alone.to_numpy() == pytest.approx(robust.to_numpy(), rel=0.25)


def test_a_groups_own_term_has_no_error_and_few_groups_bring_a_warning():
    with pytest.warns(ModelWarning, match="only 4 groups"):
        fit = gsr.fit("y ~ x + C(big)", AREAS.eval("big = group % 4"), W, cluster="big")
    assert fit.bse.dropna().index.tolist() == ["x", "rho"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov": "cluster"}, "needs the column"),
        ({"cluster": "group", "cov": "robust"}, "applies only with"),
        ({"cluster": "group", "method": "gmm"}, "does not go with"),
        ({"cluster": "group", "model": "car"}, "does not go with"),
        ({"cluster": "group", "missing": "keep"}, "does not go with"),
        ({"cluster": AREAS["group"] % 2}, "three groups or more"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(DataError, match=message):
        gsr.fit("y ~ x", AREAS, W, **options)


def test_wald_tests_allow_for_few_groups():
    areas = AREAS.assign(few=AREAS["group"] % 6, half=AREAS.index % 2)
    fit = gsr.fit("y ~ x + size", areas, W, cluster="few")
    assert fit.wald("size").p_value == pytest.approx(fit.pvalues["size"])
    assert fit.diagnostics()["wald"].p_value == pytest.approx(fit.pvalues["rho"])
    both = fit.wald("size", "rho")
    assert both.p_value == pytest.approx(stats.f(2, 4).sf(both.statistic * 4 / (2 * 5)))
    split = gsr.fit("y ~ x", areas, W, model="ols", regimes="half", cluster="few")
    assert split.diagnostics()["chow.x"].p_value == pytest.approx(
        stats.f(1, 5).sf(split.diagnostics()["chow.x"].statistic)
    )
    curve = gsr.analyze(
        "y ~ size + I(size**2)", areas, W, models="ols", cluster="few", checks=False, permutations=9
    )
    assert curve.to_dict()["joint_tests"]["size"]["p_value"] == pytest.approx(
        curve.fits["ols"].wald("size", "I(size ** 2)").p_value
    )


def test_too_many_restrictions_and_a_term_of_one_group_are_explained():
    areas = AREAS.assign(few=AREAS["group"] % 3)
    with pytest.raises(DataError, match="3 groups cannot test 3 restrictions"):
        gsr.fit("y ~ x + size", areas, W, cluster="few").wald("x", "size", "rho")
    said = " ".join(gsr.fit("y ~ x + C(few)", areas, W, cluster="few").warnings)
    assert "no clustered error for Intercept" in said
    assert "rests on a single group," in said
