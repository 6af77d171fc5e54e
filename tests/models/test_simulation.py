import joblib
import numpy as np
import pandas as pd
import pytest

import geospatreg as gsr
from geospatreg.models.simulation import drawer, true_estimate
from geospatreg.models.specification.assembly import problem_of
from tests.layers import voronoi
from tests.models import dense

AREAS = voronoi(100)
W = gsr.weights.queen(AREAS)
PARAMS = {"Intercept": 1, "a": 1, "rho": 0.5}


@pytest.mark.parametrize(
    ("model", "extra"),
    [
        ("sac", {"rho": 0.6, "lambda": -0.4}),
        ("durbin", {"W.a": 2, "rho": 0.4}),
        ("car", {"lambda": 0.95}),
    ],
)
def test_draws_have_the_models_mean_and_covariance(model, extra):
    params, m = {"Intercept": 1, "a": 1} | extra, W.sparse.toarray()
    draw = drawer(
        true_estimate(problem_of("y ~ a", AREAS, W, with_response=False), params, model, 4.0)
    )

    class Fixed:
        def __init__(self, noise):
            self.standard_normal = lambda n: noise

    mean = draw(Fixed(np.zeros(100)))
    root = np.array([draw(Fixed(unit)) - mean for unit in np.eye(100)])
    z = pd.DataFrame({"Intercept": 1, "a": AREAS["a"], "W.a": m @ AREAS["a"]})[
        [k for k in params if k not in ("rho", "lambda")]
    ]
    expected = dense.mean_and_covariance(
        params | {"sigma2": 4}, z, m, m, (m > 0).sum(1) if model == "car" else None
    )
    assert mean == pytest.approx(expected[0])
    assert root.T @ root == pytest.approx(expected[1], abs=1e-9)


def test_a_seed_draws_the_same_in_any_row_order():
    first = gsr.simulate("y ~ a", AREAS, W, params=PARAMS)
    assert gsr.simulate("y ~ a", AREAS[::-1], W, params=[1, 1, 0.5])[
        ::-1
    ].tolist() == pytest.approx(first.tolist())


@pytest.mark.parametrize(
    ("change", "message"),
    [({"rho": 1}, "between"), ({"c": 1}, "have c"), ({"W.a": None}, "finite")],
)
def test_impossible_parameters(change, message):
    with pytest.raises(gsr.GeospatregError, match=message):
        gsr.simulate("y ~ a", AREAS, W, params=pd.Series(PARAMS | change, dtype=float))


@pytest.mark.slow
def test_a_study_shows_what_theory_says():
    study = gsr.monte_carlo(
        "y ~ a",
        AREAS,
        W,
        params=PARAMS,
        models=["ols", "lag", "error", "lag_ols"],
        replications=400,
    )
    table = study.table
    assert table.loc[("lag", "a"), "coverage"] == pytest.approx(0.95, abs=0.035)
    assert table.loc[("lag", "rho"), "mean_se"] == pytest.approx(
        table.loc[("lag", "rho"), "sd"], rel=0.15
    )
    assert table.loc[("lag_ols", "rho"), "bias"] > 0.05 > abs(table.loc[("lag", "rho"), "bias"])
    assert (study.selection.loc["lag"] > 0.75).all()
    assert "true model is picked" in study.summary()


@pytest.mark.slow
def test_diagnostics_hold_their_level():
    areas, truth = voronoi(200), {"Intercept": 1, "a": 1, "b": 2}
    w, rejections = gsr.weights.border(areas), []
    for seed in range(300):
        found = []
        for model, spatial, names in (
            ("error", "lambda", ("hausman", "common_factor", "breusch_pagan")),
            ("lag", "rho", ("lm_error",)),
        ):
            y = gsr.simulate("y ~ a + b", areas, w, params=truth | {spatial: 0.6}, seed=seed)
            tests = gsr.fit("y ~ a + b", areas.assign(y=y), w, model=model).diagnostics()
            found += [tests[name].p_value <= 0.05 for name in names]
        rejections.append(found)
    assert np.mean(rejections, axis=0) == pytest.approx(0.05, abs=0.038)  # three standard errors


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results():
    distributed = pytest.importorskip("distributed")
    areas = voronoi(350)

    def study(**options):
        return gsr.monte_carlo(
            "y ~ a", areas, gsr.weights.queen(areas), params=PARAMS, replications=45, **options
        )

    alone = study()
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        with joblib.parallel_config(backend="dask"), distributed.get_task_stream(client) as tasks:
            spread = study()
        assert len(tasks.data) >= 1
    for other in (spread, study(n_jobs=2)):
        # Workers may use another number of BLAS threads, which moves the last digits.
        pd.testing.assert_frame_equal(other.estimates, alone.estimates, rtol=1e-7)
        pd.testing.assert_frame_equal(other.choices, alone.choices)


def test_a_criterion_with_no_real_choice_is_not_scored():
    study = gsr.monte_carlo("y ~ a", AREAS, W, params=PARAMS, models=["lag"], replications=5)
    assert study.selection.columns.tolist() == ["lm_tests"]
    assert "AIC" not in study.summary()
