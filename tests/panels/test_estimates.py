"""A panel's estimates and errors, against published values and dense algebra."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize

import geospatreg as gsr
from geospatreg.linalg.filter import SpatialFilter
from geospatreg.panels.within import Within
from tests.panels.drawn import AREAS, DENSE, PERIODS, N, W, cells, likelihood, transformed, wide

pytestmark = pytest.mark.filterwarnings("ignore:The errors .* so classical")
NAMES = {"ols": [], "lag": ["rho"], "error": ["lambda"], "sac": ["rho", "lambda"]}


def fitted(layer, model="lag", formula="y ~ a + b", w=W, **options):
    return gsr.fit(formula, layer, w, model=model, periods=PERIODS, **options)


@pytest.mark.parametrize(
    ("fixed", "expected"),
    [
        ("area", [0.2746887, 0.0242402, 0.0630158, 0.5574013]),
        ("both", [0.2099945, 0.0284072, 0.0689414, 0.4374305]),
    ],
)
def test_munnells_states(corpus, fixed, expected):
    table, pairs = (pd.read_csv(corpus / "produc" / name) for name in ("produc.csv", "pairs.csv"))
    w = gsr.weights.from_pairs(pairs, symmetric=True, style="row")
    formula, given = (
        "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp",
        {"time": "year", "unit": "state", "fixed": fixed},
    )
    lag, clustered, error = (
        gsr.fit(formula, table, w, **given, **more)
        for more in ({}, {"cov": "cluster"}, {"model": "error"})
    )
    found = [lag.params["rho"], lag.bse["rho"], clustered.bse["rho"], error.params["lambda"]]
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.filterwarnings("ignore::geospatreg.errors.GeospatregWarning")
def test_county_homicide(corpus):
    areas = gsr.read_layer(corpus / "ncovr" / "NAT.shp")
    lag = gsr.fit("HR ~ RD + PS", areas, "queen", periods=[70, 80, 90], fixed="area")
    assert [lag.params["rho"], lag.bse["rho"]] == pytest.approx([0.1903042, 0.0195948], abs=1e-6)
    both = gsr.fit("HR ~ RD + PS", areas, "queen", periods=[60, 70, 80, 90])
    assert both.params.tolist() == pytest.approx([1.1103444, -1.8413573, 0.1515352], abs=1e-6)


@pytest.mark.parametrize("gaps", [0, 0.2])
@pytest.mark.parametrize(
    ("model", "fixed"),
    [("ols", "both"), ("lag", "both"), ("lag", "area"), ("error", "time"), ("sac", "both")],
)
def test_the_estimate_is_the_peak_of_the_dense_likelihood(model, fixed, gaps):
    layer = wide(gaps)
    fit = fitted(layer, model, fixed=fixed)

    def at(values):
        given = dict(zip(NAMES[model], values, strict=True))
        return likelihood(layer, fixed, given.get("rho", 0), given.get("lambda", 0))

    ours = fit.params[NAMES[model]].to_numpy()
    assert fit.params[["a", "b"]].to_numpy() == pytest.approx(at(ours)[1], abs=1e-8)
    if model != "ols":
        slope = optimize.approx_fprime(ours, lambda values: at(values)[0], 1e-7)
        assert slope == pytest.approx(0 * ours, abs=1e-4)
    gain = fit.llf - fitted(layer, "ols", fixed=fixed).llf
    assert gain == pytest.approx(at(ours)[0] - likelihood(layer, fixed)[0], abs=1e-7)
    assert gaps or fit.llf == pytest.approx(at(ours)[0])


@pytest.mark.parametrize("fixed", ["both", "area", "time"])
def test_classical_errors_are_from_the_dense_information(fixed):
    layer = wide()
    fit = fitted(layer, "sac", fixed=fixed)

    def moments(p):
        _, x, covariance = transformed(layer, fixed, p[2], p[3])
        return x @ p[:2], p[4] * covariance

    at = np.array([*fit.params, fit.sigma2])
    (mean, covariance), moved = moments(at), [moments(at + step) for step in 1e-6 * np.eye(5)]
    slopes = np.array([m - mean for m, _ in moved]) / 1e-6
    turns = np.array([np.linalg.solve(covariance, c - covariance) for _, c in moved]) / 1e-6
    information = (
        slopes @ np.linalg.solve(covariance, slopes.T) + np.einsum("kij,lji->kl", turns, turns) / 2
    )
    assert [*fit.bse, fit.sigma2_se] == pytest.approx(
        np.linalg.inv(information).diagonal() ** 0.5, rel=1e-4
    )


def test_a_few_gaps_change_the_errors_a_little():
    whole = wide()
    holed = whole.assign(y3=whole.y3.mask(whole.code == "c07"))
    for cov in ("classical", "cluster"):
        first, second = (fitted(layer, cov=cov).bse for layer in (whole, holed))
        assert second.to_numpy() == pytest.approx(first.to_numpy(), rel=0.1)


def test_what_the_period_effects_take_from_the_determinant():
    w = gsr.weights.queen(AREAS, style="binary").sparse
    within, dense = Within.of("both", 4, [w]), w.toarray()
    lost, u = within.lost(SpatialFilter(w)), within.levels
    expected = integrate.quad(
        lambda r: -np.trace(u.T @ dense @ np.linalg.solve(np.eye(N) - r * dense, u)), 0, 0.15
    )[0]
    assert lost(0.15) == pytest.approx(expected, rel=1e-6)


@pytest.mark.filterwarnings("ignore::geospatreg.errors.IslandWarning")
@pytest.mark.parametrize("model", ["lag", "error", "durbin", "surface"])
def test_levels_units_and_order_do_not_matter_even_with_islands(model):
    layer = wide()
    layer.loc[:"c01", "geometry"] = [shape.buffer(-1) for shape in layer.geometry[:2]]
    other = layer.assign(
        y2=layer.y2 + 100, **{f"a{t}": 10 * layer[f"a{t}"] + layer.side for t in PERIODS}
    )
    first, second = (
        fitted(areas, model, w="queen", cov="cluster").table()
        for areas in (layer, other.iloc[::-1])
    )
    assert second["z"].to_numpy() == pytest.approx(first["z"].to_numpy(), abs=1e-4)


def test_effects_are_changes_in_the_prediction():
    layer = wide(0.1)
    fit = fitted(layer, "durbin", "y ~ a + I(a**2) + b")
    moved = layer.assign(**{f"a{t}": layer[f"a{t}"] + 1e-6 for t in PERIODS})
    slope = (fit.predict(moved) - fit.predict()).mean() / 1e-6
    assert fit.effects().loc[("a", "total"), "estimate"] == pytest.approx(slope, rel=1e-4)
    matrix = np.linalg.solve(
        np.eye(N) - fit.params["rho"] * DENSE,
        fit.params["b"] * np.eye(N) + fit.params["W.b"] * DENSE,
    )
    assert fit.effects().loc[("b", "direct"), "estimate"] == pytest.approx(matrix.diagonal().mean())
    assert fit.local_impacts("b")["direct"].to_numpy() == pytest.approx(matrix.diagonal())


def test_the_fixed_effects_and_residuals_make_up_y():
    layer = wide()
    fit = fitted(layer)
    y = cells(layer, "y").reshape(N, 4)
    signal = (fit.params["a"] * cells(layer, "a") + fit.params["b"] * cells(layer, "b")).reshape(
        N, 4
    )
    effects = fit.area_effects.to_numpy()[:, None] + fit.period_effects.to_numpy()
    assert y == pytest.approx(
        fit.params["rho"] * DENSE @ y + signal + effects + fit.resid.unstack().to_numpy()
    )
    assert fit.to_layer()["resid_3"].to_numpy() == pytest.approx(
        fit.resid.xs(3, level=1).to_numpy()
    )


def test_influence_foresees_a_refit():
    layer = wide()
    fit = fitted(layer, "ols", fixed="area")
    top = fit.influence()["cook"].idxmax()
    change = fitted(layer.drop(top), "ols", fixed="area").params - fit.params
    assert fit.influence().loc[top, ["a", "b"]].to_numpy() == pytest.approx(
        change.to_numpy(), rel=0.2
    )


@pytest.mark.slow
def test_the_tests_hold_their_size_and_find_what_is_there():
    rng, layer, p_values = np.random.default_rng(1), wide(), []
    for _ in range(60):
        noise = {f"y{t}": rng.normal(size=N) + layer[f"a{t}"] for t in PERIODS}
        tests = fitted(layer.assign(**noise), "ols").diagnostics()
        p_values.append([tests[name].p_value for name in ("lm_lag", "lm_error", "serial")])
    assert np.mean(p_values, axis=0) == pytest.approx([0.5] * 3, abs=0.11)
    assert fitted(layer, "ols", cov="cluster").diagnostics()["lm_lag"].p_value < 0.01
    small, large = fitted(layer, "error"), fitted(layer, "durbin")
    assert gsr.lr_test(small, large).expected == 2


def test_simulation_draws_from_a_fit():
    layer = wide()
    truth = fitted(layer).params
    drawn = gsr.simulate("y ~ a + b", layer, W, params=truth, sigma2=1e-6, periods=PERIODS)
    assert fitted(layer.assign(**drawn)).params.to_numpy() == pytest.approx(
        truth.to_numpy(), abs=1e-3
    )


@pytest.mark.parametrize("model", ["lag", "durbin", "surface"])
def test_error_weights_change_nothing_in_a_model_without_lambda(model):
    uneven = gsr.weights.queen(AREAS, style="binary")
    with pytest.warns(gsr.errors.ModelWarning, match="nothing to act on"):
        given = fitted(wide(), model, error_weights=uneven)
    assert given.params.equals(fitted(wide(), model).params)
