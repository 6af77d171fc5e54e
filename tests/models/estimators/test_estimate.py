"""The sparse estimator against dense Gaussian algebra, on a map too large for its dense route."""

import pickle

import numpy as np
import pandas as pd
import pytest

import geospatreg as gsr
from geospatreg.errors import ModelWarning
from geospatreg.linalg import traces
from tests.layers import grid, voronoi, with_response
from tests.models import dense
from tests.models.cases import AREAS, CASES, MAP, MODELS, WEIGHTS, case


@pytest.mark.parametrize(("kind", "model"), CASES)
@pytest.mark.slow
def test_the_score_is_zero_and_the_covariance_inverts_the_information(kind, model):
    fit, parts = case(kind, model)
    llf, score, information = dense.likelihood(
        {**fit.params, "sigma2": fit.sigma2}, AREAS["y"].to_numpy(), *parts
    )
    covariance = np.linalg.inv(information)
    errors = np.sqrt(covariance.diagonal())
    assert fit.llf == pytest.approx(llf, abs=1e-8)
    assert np.abs(covariance @ score / errors).max() < 2e-7
    assert (
        np.abs((fit.cov_params(sigma2=True) - covariance) / np.outer(errors, errors)).max(axis=None)
        < 1e-4
    )
    assert fit.exact
    assert model.startswith("sac") or fit.second_peak is None


@pytest.mark.parametrize("model", ["ols", *MODELS[:3], *MODELS[4:]])
def test_row_order_and_scale_change_nothing(model):
    w = WEIGHTS["border"]
    first = gsr.fit("y ~ a + b", AREAS, w, model=model)
    changed = AREAS.assign(a=AREAS["a"] * 1e-8, b=AREAS["b"] * 1e12, y=AREAS["y"] * 1e7).sample(
        frac=1, random_state=0
    )
    second = pickle.loads(pickle.dumps(gsr.fit("y ~ a + b", changed, w, model=model)))
    assert second.tvalues.tolist() == pytest.approx(first.tvalues.tolist(), rel=1e-5)
    assert (second.resid.sort_index() / 1e7).tolist() == pytest.approx(
        first.resid.tolist(), abs=1e-6
    )
    for name, test in first.diagnostics().items():
        assert second.diagnostics()[name].statistic == pytest.approx(test.statistic, rel=1e-4)


def test_the_scale_of_the_weights_moves_only_rho():
    small, large = (
        gsr.weights.from_matrix(WEIGHTS["border"].restyle("raw").sparse * k) for k in (1e-9, 1e3)
    )
    for model in ("sac", "car"):
        first, second = (gsr.fit("y ~ a + b", AREAS, w, model=model) for w in (small, large))
        assert first.tvalues.tolist() == pytest.approx(second.tvalues.tolist(), rel=1e-4)
        assert first.params["lambda"] == pytest.approx(1e12 * second.params["lambda"], rel=1e-6)


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ 0"])
def test_pure_autoregression(formula):
    lag, error = (
        gsr.fit(formula, AREAS, WEIGHTS["border"], model=model) for model in ("lag", "error")
    )
    assert lag.params["rho"] == pytest.approx(error.params["lambda"])
    assert lag.llf == pytest.approx(error.llf)
    assert (
        "robust_lm_lag" not in gsr.fit(formula, AREAS, WEIGHTS["border"], model="ols").diagnostics()
    )
    assert "rho" in lag.summary()
    assert "lambda" in error.summary()


def test_sac_finds_the_higher_of_two_peaks():
    w, seen = gsr.weights.queen(voronoi(120)), 0
    m, steps = w.sparse.toarray(), np.linspace(-1.3, 0.99, 60)
    logdets = np.log(1 - np.outer(steps, np.linalg.eigvals(m).real)).sum(axis=1)
    for seed in range(8):
        areas = with_response(voronoi(120), w, seed, a=0.1, b=0, rho=0.8, **{"lambda": -0.5})
        fit = gsr.fit("y ~ a + b", areas, w, model="sac")
        x, y, best = (
            np.column_stack([np.ones(120), areas[["a", "b"]]]),
            areas["y"].to_numpy(),
            -np.inf,
        )
        for lam, logdet in zip(steps, logdets, strict=True):
            a = np.eye(120) - lam * m
            squares = np.linalg.lstsq(a @ x, a @ (y[:, None] - np.outer(m @ y, steps)))[1]
            best = max(
                best, (logdet + logdets - 60 * (np.log(2 * np.pi * squares / 120) + 1)).max()
            )
        assert best <= fit.llf < best + 0.5
        if fit.second_peak:
            seen += 1
            assert fit.second_peak["llf"] < fit.llf
            assert "second peak" in fit.warnings[0]
    assert seen >= 4


@pytest.mark.parametrize("size", [12, 25])
def test_an_estimate_at_a_bound_warns(size):
    areas = grid(size)
    areas["y"] = np.cos(np.pi * areas.centroid.x / size / 100) * 1e-4 + 1
    with pytest.warns(ModelWarning, match="at its bound"):
        fit = gsr.fit("y ~ 0", areas, gsr.weights.rook(areas))
    assert "at its bound" in fit.warnings[0]
    assert fit.bounds["rho"] == pytest.approx((-1, 1), abs=1e-4)


@pytest.mark.parametrize("model", ["error", "sac"])
def test_the_spike_of_a_few_large_blocks_is_never_passed_off_as_an_estimate(model):
    areas = MAP[:90].assign(kind=np.arange(90) % 3)
    w, said = gsr.weights.block(areas, "kind"), ""
    for seed in range(10):
        areas = with_response(areas, w, seed, rho=0, **{"lambda": 0.7})
        fit = gsr.fit("y ~ a + b", areas, w, model=model)
        said += " ".join(fit.warnings)
        assert (fit.params[3:].min() < -14) == ("mean nothing" in " ".join(fit.warnings))
    assert ("although it is higher" if model == "sac" else "passed over") in said


def test_an_estimated_trace_is_declared(monkeypatch):
    monkeypatch.setattr(traces, "_MOST_ENTRIES", 0)
    monkeypatch.setattr(traces, "_EVERY_COLUMN_UP_TO", 0)
    areas = voronoi(4000)
    w = gsr.weights.knn(areas, 4)
    with pytest.warns(ModelWarning, match="seeded estimates"):
        fit = gsr.fit("y ~ a", with_response(areas, w), w)
    assert not fit.to_dict()["exact"]
    assert fit.second_peak is None


def test_car_refuses_asymmetric_weights():
    with pytest.raises(gsr.GeospatregError, match="symmetric"):
        gsr.fit("y ~ a", AREAS, WEIGHTS["knn"], model="car")


def test_least_squares_stand_in():
    w = WEIGHTS["border"]
    with pytest.warns(ModelWarning, match="inconsistent"):
        fit = gsr.fit("y ~ a", AREAS, w, method="ols")
    plain = gsr.fit("y ~ a + wy", pd.DataFrame(AREAS).assign(wy=w.lag(AREAS["y"])), w, model="ols")
    assert fit.table().to_numpy() == pytest.approx(plain.table().to_numpy())
    assert "inconsistent" in fit.summary().splitlines()[0]


def awkward_weights():
    groups, queen = np.arange(len(MAP)), WEIGHTS["binary"].sparse.toarray()
    for name, kind in {
        "pairs": groups // 2,
        "fives": groups // 5,
        "uneven": groups**2 // 3300,
    }.items():
        yield name, gsr.weights.block(pd.DataFrame({"kind": kind}), "kind")
    yield "nearest", gsr.weights.knn(MAP, 1)
    yield "downstream", gsr.weights.from_matrix(np.triu(queen), style="row")
    yield from ((name, WEIGHTS[name]) for name in ("knn", "border"))


@pytest.mark.parametrize(("name", "w"), list(awkward_weights()), ids=lambda value: str(value)[:12])
@pytest.mark.parametrize(
    ("model", "truth"),
    [
        ("lag", {"rho": 0.95}),
        ("error", {"rho": 0, "lambda": 0.95}),
        ("sac", {"a": 0.05, "b": 0, "lambda": 0.5}),
    ],
)
@pytest.mark.slow
def test_the_sparse_search_agrees_with_the_dense_one_in_hard_cases(
    name, w, model, truth, monkeypatch
):
    for seed in range(3):
        areas = with_response(MAP, w, seed, **truth)
        found = gsr.fit("y ~ a", areas, w, model=model)
        with monkeypatch.context() as patch:
            patch.setattr("geospatreg.linalg.filter.DENSE_UP_TO", 1000)
            expected = gsr.fit("y ~ a", areas, w, model=model)
        assert found.llf == pytest.approx(expected.llf, abs=1e-6)
        if "too flat" in " ".join(found.warnings):
            # Equal blocks have two eigenvalues, which leaves SAC a level ridge and no summit.
            assert (model, name) in (("sac", "pairs"), ("sac", "fives"))
            continue
        assert found.bse.tolist() == pytest.approx(expected.bse.tolist(), rel=1e-4)
        assert found.second_peak == pytest.approx(expected.second_peak, abs=1e-4)


def test_car_warns_where_standardizing_lost_the_scale_of_separate_parts():
    areas = AREAS[(AREAS.centroid.x - AREAS.centroid.x.mean()).abs() > 2500]
    w = gsr.weights.from_matrix(gsr.weights.border(areas).sparse, ids=areas.index)
    with pytest.warns(ModelWarning, match="raw weights"):
        gsr.fit("y ~ a", areas, w, model="car")
