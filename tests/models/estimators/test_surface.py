"""The surface model against dense algebra, known values and its own invariances."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import geospatreg as gsr
from geospatreg.errors import DataError
from geospatreg.latent import shifts
from geospatreg.models.inference.placebo import smooth_fields
from geospatreg.models.result import answers_of
from tests.layers import points, read_corpus, voronoi

TRUTH = {"Intercept": 1, "a": 1, "b": -1, "rho": 0.3, "surface.kappa": 0.05, "surface.s": 3}


def drawn(n, seed=0):
    areas = voronoi(n, seed)
    rng, w = np.random.default_rng(seed), gsr.weights.queen(areas)
    areas = areas.assign(
        pop=rng.lognormal(size=n), side=np.where(areas.centroid.x > 4000, "E", "W")
    )
    return areas.assign(y=gsr.simulate("y ~ a + b", areas, w, params=TRUTH, seed=seed)), w


AREAS, W = drawn(70)


def fitted(areas=AREAS, w=W, formula="y ~ a + b", **options):
    return gsr.fit(formula, areas, w, model="surface", **options)


class Dense:
    """The model with whole matrices, and nothing from the package but W."""

    def __init__(self, areas, w, weights=None):
        self.w, self.y, self.n = w.sparse.toarray(), areas["y"].to_numpy(), len(areas)
        x, links = areas[["a", "b"]].to_numpy(), (self.w + self.w.T > 0) * 1.0
        self.z = np.column_stack([np.ones(self.n), x, self.w @ x])
        self.values, self.vectors = np.linalg.eigh(np.diag(links.sum(axis=1)) - links)
        self.noise = np.diag(np.ones(self.n) if weights is None else 1 / areas[weights].to_numpy())
        self.of_w = np.linalg.eigvals(self.w).real

    def field(self, kappa):
        return (self.vectors / (self.values + kappa)) @ self.vectors.T

    def gls(self, rhos, v):
        inverse, ay = np.linalg.inv(v), self.y[:, None] - np.outer(self.w @ self.y, rhos)
        h = np.linalg.inv(self.z.T @ inverse @ self.z)
        gamma = h @ self.z.T @ inverse @ ay
        r = ay - self.z @ gamma
        height = np.log(1 - np.outer(rhos, self.of_w)).sum(axis=1) - np.linalg.slogdet(v)[1] / 2
        return gamma, h, np.sum(r * (inverse @ r), axis=0), height

    def llf(self, rho, kappa, s):
        _, _, squares, height = self.gls([rho], self.noise + s * self.field(kappa))
        return (height - self.n / 2 * (np.log(2 * np.pi * squares / self.n) + 1)).item()

    def chances_below(self, limits):
        """For a's direct and total effect and for rho, by a plain grid over the whole prior."""
        middles, df = (np.arange(20) + 0.5) / 20, self.n - 5
        rhos, logs, found = np.arange(-0.995, 1, 0.01), [], []
        own = np.mean(1 / (1 - np.outer(rhos, self.of_w)), axis=1)
        lagged = np.mean(self.of_w / (1 - np.outer(rhos, self.of_w)), axis=1)
        loadings = [np.array([own, lagged]), np.array([1 / (1 - rhos)] * 2)]
        for kappa in (self.values[1] / 10) ** middles:
            field = self.field(kappa) / np.sum(1 / (self.values[1:] + kappa)) * self.n
            for share in middles:
                v = (1 - share) * self.noise / self.noise.diagonal().mean() + share * field
                gamma, h, squares, height = self.gls(rhos, v)
                logs.append(height + np.linalg.slogdet(h)[1] / 2 - df / 2 * np.log(squares))
                centers = [np.sum(a * gamma[[1, 3]], axis=0) for a in loadings]
                sizes = [np.sum(a * (h[1::2, 1::2] @ a), axis=0) * squares / df for a in loadings]
                t = [(limits[k][:, None] - centers[k]) / np.sqrt(sizes[k]) for k in (0, 1)]
                of_rho = np.clip((limits[2][:, None] - rhos) / 0.01 + 0.5, 0, 1)
                found.append([*stats.t.cdf(t, df), of_rho])
        mass = np.exp(np.array(logs) - np.max(logs))
        return np.einsum("pr,pqlr->ql", mass / mass.sum(), np.array(found))


@pytest.mark.parametrize("weights", [None, "pop"])
def test_the_intervals_hold_their_share_of_the_posterior(weights):
    fit = fitted(case_weights=weights)
    effects = answers_of(fit).by_column.loc["a", ["lower", "upper"]]
    limits = np.array([effects.loc["direct"], effects.loc["total"], fit.conf_int().loc["rho"]])
    found = Dense(AREAS, W, weights).chances_below(limits)
    assert found == pytest.approx(np.tile([0.025, 0.975], (3, 1)), abs=0.002)


@pytest.mark.parametrize("weights", [None, "pop"])
def test_the_likelihood_the_center_and_the_surface(weights):
    fit, dense = fitted(case_weights=weights), Dense(AREAS, W, weights)
    peak, center = fit.to_dict()["maximum"], fit.to_dict()["surface"]
    start = [peak["rho"], np.log(peak["kappa"]), np.log(peak["s"] or 1e9)]
    assert fit.llf == pytest.approx(dense.llf(peak["rho"], *np.exp(start[1:])), abs=1e-6)
    bounds = [(-1, 0.99), (np.log(dense.values[1] / 10), 0), (-9, 22)]
    best = optimize.minimize(lambda p: -dense.llf(p[0], *np.exp(p[1:])), start, bounds=bounds)
    assert -best.fun < fit.llf + 1e-3
    assert fit.aic == pytest.approx(2 * 9 - 2 * fit.llf)

    rho, field = fit.params["rho"], center["s"] * dense.field(center["kappa"])
    v = dense.noise + field
    gamma, h, squares, _ = dense.gls([rho], v)
    assert fit.params.iloc[:-1].tolist() == pytest.approx(gamma[:, 0], abs=1e-4)
    assert fit.sigma2 == pytest.approx(squares[0] / 65, rel=1e-4)
    r, smoother = (
        dense.y - rho * dense.w @ dense.y - dense.z @ gamma[:, 0],
        field @ np.linalg.inv(v),
    )
    spread = field - smoother @ field + smoother @ dense.z @ h @ dense.z.T @ smoother.T
    layer = fit.to_layer()
    assert layer["surface"].tolist() == pytest.approx(smoother @ r, abs=1e-4)
    assert layer["surface_se"].tolist() == pytest.approx(
        (fit.sigma2 * spread.diagonal()) ** 0.5, rel=1e-4
    )
    assert layer["resid"].tolist() == pytest.approx(r - smoother @ r, abs=1e-4)


def test_known_likelihoods():
    columbus, boston = gsr.datasets.load("columbus"), gsr.datasets.load("boston")
    assert fitted(columbus, "queen", "CRIME ~ INC + HOVAL").llf == pytest.approx(-181.24, abs=0.005)
    formula = "log(CMEDV) ~ RM + log(LSTAT) + CRIM + NOX + log(DIS)"
    assert fitted(boston, "queen", formula).llf == pytest.approx(263.4048, abs=1e-4)


def test_the_south(corpus):
    south = read_corpus(corpus, "ncovr").query("SOUTH == 1")
    homicide = fitted(south, "queen", "HR90 ~ RD90 + PS90 + UE90 + DV90 + MA90")
    result = gsr.analyze("DV90 ~ PS90 + UE90 + RD90 + MA90", south, checks=False)
    assert [homicide.llf, result.surface.llf] == pytest.approx([-4443.7823, -2136.8964], abs=1e-4)
    total = answers_of(result.surface).by_column.loc[("RD90", "total")]
    assert total[["estimate", "lower", "upper"]].tolist() == pytest.approx(
        [-0.41, -0.66, -0.17], abs=0.006
    )
    assert result.chosen == "sac"
    assert (
        result.fits["sac"].impacts().loc["RD90", "total"]
        > 0
        > result.effects["upper"]["RD90", "total"]
    )


@pytest.mark.parametrize("cov", ["classical", "robust"])
def test_row_order_units_and_origin_change_nothing(cov):
    areas, _ = drawn(130)
    areas.geometry = areas.translate(0, 0).where(areas.index > 2, areas.translate(1e5, 0))
    areas.loc[1:2, "geometry"] = areas.loc[1:2].translate(0, 1e5).scale(0.1, 0.1)
    usual = fitted(areas, "queen", cov=cov)
    assert "W.Intercept" in usual.params
    moved = areas.sample(frac=1, random_state=1).assign(y=1e3 * areas["y"] + 5e4, b=areas["b"] - 7)
    ratios = fitted(moved, "queen", cov=cov).impacts() / usual.impacts()
    assert ratios.to_numpy() == pytest.approx(np.tile([1e3, 1e3, 1], (2, 3)), rel=1e-4)


def test_a_large_maps_coarse_nodes_give_the_same_answer(monkeypatch):
    areas, w = drawn(900)
    fine = fitted(areas, w)
    monkeypatch.setattr(shifts, "_COARSE_FROM", 100)
    coarse = fitted(areas, w)
    assert (coarse.conf_int() - fine.conf_int()).div(fine.bse, axis=0).abs().max(axis=None) < 0.03
    assert coarse.llf == pytest.approx(fine.llf, abs=0.01)


@pytest.mark.parametrize(
    ("w", "options"),
    [
        ("knn:4", {}),
        ("border", {"regimes": "side", "cov": "robust", "case_weights": "pop"}),
        (gsr.weights.queen(AREAS, style="binary"), {"durbin": ["a"]}),
        ("inverse_distance:2:1e6", {}),
        ("block:side", {"durbin": False}),
    ],
    ids=["knn", "regimes", "binary", "dense", "blocks"],
)
def test_any_weights_give_impacts_that_equal_changes_in_the_prediction(w, options):
    fit = fitted(w=w, **options)
    total = fit.impacts()["total"].filter(regex="a$")
    shares = AREAS["side"].value_counts(normalize=True).sort_index() if len(total) > 1 else [1]
    change = fit.predict(AREAS.assign(a=AREAS["a"] + 1)) - fit.predict()
    assert change.mean() == pytest.approx(total.to_numpy() @ shares, rel=1e-5)
    own = fit.local_impacts(total.index[0])["direct"]
    assert own[own != 0].mean() == pytest.approx(fit.impacts()["direct"].iloc[0], rel=1e-4)
    assert (fit.conf_int()["lower"] < fit.params).all()
    assert "Surface model" in fit.summary()
    json.dumps(fit.to_dict(), allow_nan=False)


def test_points_no_covariates_and_a_collinear_lag():
    layer = points(AREAS.centroid.get_coordinates(), y=AREAS["y"].to_numpy())
    assert fitted(layer, "knn:5", "y ~ 1").params.index.tolist() == ["Intercept", "rho"]
    fit = fitted(AREAS.assign(near=W.lag(AREAS["a"])), formula="y ~ a + near")
    assert fit.params.index.tolist() == ["Intercept", "a", "near", "W.near", "rho"]


def test_an_area_with_no_y_gets_its_mean_given_the_rest():
    lost = np.arange(70) % 9 == 0
    fit, dense = fitted(AREAS.assign(y=AREAS["y"].mask(lost))), Dense(AREAS, W)
    assert "W.Intercept" not in fit.params
    center, spread = (
        fit.to_dict()["surface"],
        np.linalg.inv(np.eye(70) - fit.params["rho"] * dense.w),
    )
    mean = spread @ dense.z @ fit.params.iloc[:-1]
    v = spread @ (np.eye(70) + center["s"] * dense.field(center["kappa"])) @ spread.T
    pull = v[lost][:, ~lost] @ np.linalg.inv(v[~lost][:, ~lost])
    found = fit.predict(kind="neighbors", interval=0.95)[lost]
    assert found["predicted"].tolist() == pytest.approx(mean[lost] + pull @ (dense.y - mean)[~lost])
    own = np.sqrt(fit.sigma2 * (v[lost][:, lost] - pull @ v[~lost][:, lost]).diagonal())
    assert ((found["upper"] - found["predicted"]) / own).between(1.96, 2.4).all()


@pytest.mark.slow
def test_draws_have_the_models_covariance():
    fit, dense = fitted(), Dense(AREAS, W)
    truth, center = answers_of(fit).estimate, fit.to_dict()["surface"]
    draws = np.array([truth.a1(truth.draw_surface(np.random.default_rng(i))) for i in range(1500)])
    root = np.linalg.cholesky(fit.sigma2 * center["s"] * dense.field(center["kappa"]))
    assert np.cov(np.linalg.solve(root, draws.T)) == pytest.approx(np.eye(70), abs=0.13)
    again = gsr.simulate("y ~ a + b", AREAS.iloc[::-1], W, params=fit.params)
    pd.testing.assert_series_equal(
        again[::-1], gsr.simulate("y ~ a + b", AREAS, W, params=fit.params)
    )
    study = gsr.monte_carlo("y ~ a + b", AREAS, W, params=fit.params, replications=3, impacts=True)
    assert study.true_model == "surface"
    assert study.table.loc[("surface", "total.a"), "true"] == pytest.approx(
        fit.impacts()["total"]["a"]
    )


@pytest.mark.parametrize("cov", ["classical", "robust"])
@pytest.mark.parametrize("model", ["surface", "ols", "error", "durbin"])
@pytest.mark.slow
def test_placebos_agree_with_real_refits(model, cov):
    areas, w = drawn(250, seed=3)
    fit = answers_of(gsr.fit("y ~ a + b", areas, w, model=model, cov=cov))
    refits = [
        gsr.fit("y ~ a + b + f", areas.assign(f=field), w, model=model, cov=cov).impacts()[
            "total_p"
        ]["f"]
        for field in smooth_fields(fit.problem, 4, 1).T
    ]
    assert stats.norm.isf(fit.placebos(4, 1) / 2) == pytest.approx(
        stats.norm.isf(np.divide(refits, 2)), rel=0.15, abs=0.05
    )


@pytest.mark.slow
def test_analyze_takes_its_effects_from_the_surface(tmp_path):
    result = gsr.analyze("y ~ a + b", AREAS, W, permutations=9)
    assert (result.effects_model, list(result.fits)) == (
        "surface",
        ["ols", "lag", "error", "sac", "durbin"],
    )
    assert result.effects["estimate"]["a", "total"] == pytest.approx(
        fitted().impacts()["total"]["a"]
    )
    assert set(result.checks[-1].false_alarms) == {"surface", result.chosen}
    result.save(tmp_path)
    assert gsr.read_layer(tmp_path / "results.gpkg", layer="surface")["surface_se"].gt(0).all()
    assert (tmp_path / "maps" / "surface.png").exists()
    assert "<option selected>surface" in (tmp_path / "report.html").read_text(encoding="utf-8")
    for options in ({"models": "lag"}, {"method": "gmm"}, {"rho_by": "side"}):
        other = gsr.analyze("y ~ a + b", AREAS, W, checks=False, permutations=9, **options)
        assert (other.surface, other.effects_model) == (None, other.chosen)
        assert "could pass for spillover" in " ".join(other.findings)
        assert not any("surface" in text for text in other.warnings)


def test_what_it_cannot_do_is_refused():
    fit = fitted()
    for call in (
        fit.bootstrap,
        lambda: gsr.lr_test(gsr.fit("y ~ a + b", AREAS, W, model="durbin"), fit),
        lambda: fitted(w={"one": W, "two": "knn:9"}),
        lambda: gsr.analyze("y ~ a", AREAS, W, models=["lag", "surface"], missing="keep"),
    ):
        with pytest.raises(DataError, match="surface model"):
            call()
