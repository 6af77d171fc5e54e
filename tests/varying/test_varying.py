"""Slopes that vary: against dense algebra, published values, and known truths."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import geospatreg as gsr
from geospatreg.errors import DataError, ModelWarning
from geospatreg.latent.slopes import Covariance, Regression
from geospatreg.models.result import answers_of
from geospatreg.models.specification.changes import of_column
from geospatreg.varying import varying_kind
from tests.layers import voronoi

RNG, N = np.random.default_rng(28), 130
AREAS = voronoi(N).assign(a=RNG.normal(5, 2, N), b=RNG.normal(size=N), e=RNG.normal(size=N))
EAST = AREAS.centroid.x.rank(pct=True)
AREAS = AREAS.assign(
    y=(0.5 + 2 * EAST) * (AREAS.a - 5) + AREAS.b + AREAS.e, side=(EAST > 0.9) * 1.0
)
W, GEORGIA = gsr.weights.queen(AREAS), "PctBach ~ PctFB + PctBlack + PctRural"


@pytest.fixture(scope="module")
def fit():
    return gsr.fit_varying("y ~ a + b", AREAS, W)


@pytest.fixture(scope="module")
def georgia():
    examples = pytest.importorskip("libpysal.examples")
    return gsr.read_layer(examples.get_path("G_utm.shp"), id="AreaKey", crs="EPSG:32617")


def test_the_sparse_forms_equal_the_dense_ones(fit):
    model = answers_of(fit).field
    best, point = model.best, np.array([0.4, 0.1, 0.05, 0.3, 0.5, 0.2, -1.0])
    links, z = W.restyle("binary").sparse.toarray(), best.v.fields.x
    laplacian, x, y = np.diag(links.sum(axis=1)) - links, best.x, best.y
    c = np.linalg.inv(laplacian + 10 / N * np.eye(N))
    c /= (np.trace(c) - N / 10) / N

    def dense(p):
        v = np.diag(p[0] + z**2 @ p[1:3]) + p[3] * np.linalg.inv(
            laplacian + np.exp(p[6]) * np.eye(N)
        )
        v = v + sum(s * np.outer(column, column) * c for s, column in zip(p[4:6], z.T, strict=True))
        h = np.linalg.inv(x.T @ np.linalg.solve(v, x))
        r = h @ np.linalg.solve(v, x).T
        project = np.linalg.solve(v, np.eye(N) - x @ r)
        logs = np.linalg.slogdet(h)[1] - np.linalg.slogdet(v)[1] - (N - 3) * np.log(2 * np.pi)
        return (logs - y @ project @ y) / 2, h, r, project

    ours, (height, h, r, project) = Regression(Covariance(best.v.fields, point), x, y), dense(point)
    assert ours.height == pytest.approx(height)
    slopes = [(dense(point + step)[0] - dense(point - step)[0]) / 2e-5 for step in 1e-5 * np.eye(7)]
    assert ours.derivatives[0] == pytest.approx(slopes, rel=1e-5)

    unit = gsr.fit("y ~ a + b", AREAS, W, model="ols").sigma2 ** 0.5 / AREAS.a.std(ddof=0)
    to_slope, g = (
        np.linalg.lstsq(np.column_stack([np.ones(N), z]), x)[0][1],
        point[4] * z[:, [0]] * c,
    )
    variances = (
        to_slope @ h @ to_slope
        + point[4] * c.diagonal()
        - np.diag(g.T @ project @ g)
        - 2 * to_slope @ r @ g
    )
    found = model.slopes_at(ours)
    assert found[1][:, 0] == pytest.approx(unit**2 * variances)
    assert np.diff(found[0][:, 0]) == pytest.approx(unit * np.diff(g.T @ project @ y))


def test_it_finds_the_slope_that_varies_and_only_that(fit):
    assert fit.tests["p_value"].le(0.05).tolist() == [True, False]
    assert ((fit.slopes["a"] - 0.5 - 2 * EAST).abs() < 1.96 * fit.slopes_se["a"]).mean() > 0.9
    assert fit.tests.loc["a", "spread"] == pytest.approx(2 * EAST.std(), rel=0.4)
    assert fit.params[["a", "b"]].tolist() == pytest.approx(fit.slopes.mean().tolist())
    assert fit.plot("a").get_title().startswith("Slope of a")


def test_units_and_the_order_of_rows_do_not_matter(fit):
    other = gsr.fit_varying(
        "y ~ a + b", AREAS.assign(a=100 * AREAS.a + 7, y=3 * AREAS.y).iloc[::-1], W
    )
    assert other.slopes["a"].sort_index().to_numpy() * 100 / 3 == pytest.approx(
        fit.slopes["a"].to_numpy(), rel=1e-3
    )
    assert other.tests["p_value"].tolist() == pytest.approx(
        fit.tests["p_value"].tolist(), abs=0.005
    )


def test_a_curve_is_not_taken_for_variation():
    areas = AREAS.assign(a=4 * EAST + AREAS.b).eval("y = a ** 2 + 0.3 * e")
    result = gsr.analyze("y ~ a", areas, W, varying="a", checks=False, permutations=9)
    assert "a curve explains the pattern as well" in " ".join(result.findings)


@pytest.mark.filterwarnings("ignore::geospatreg.errors.GeospatregWarning")
@pytest.mark.slow
def test_the_whole_job_with_islands_classes_and_gaps(tmp_path):
    areas = AREAS.assign(zone=RNG.choice(list("pq"), N), b=AREAS.b.mask(AREAS.index == 9))
    areas.loc[:1, "geometry"] = [shape.buffer(-1) for shape in areas.geometry[:2]]
    result = gsr.analyze("y ~ a + b + zone", areas, varying="all", permutations=9)
    result.save(tmp_path)
    result.save_table(tmp_path / "table.md")
    assert "The slope of a varies over the map" in result.summary(details=False)
    assert "no proof" in " ".join(result.findings)
    maps = json.loads((tmp_path / "results.json").read_text())["maps"]
    assert ("slope_a" in maps, "slope_b" in maps) == (True, False)
    layer = gsr.read_layer(tmp_path / "results.gpkg", layer="varying")
    assert layer[["slope_a", "se_a", "slope_b"]].count().tolist() == [N - 1] * 3
    assert layer["se_a"][:2].max() < 4 * layer["se_a"].median()


def test_georgia(georgia):
    fit = gsr.fit_varying(GEORGIA, georgia, "queen")
    model = answers_of(fit).field
    assert fit.llf == pytest.approx(-415.756337, abs=1e-4)
    first = model.slopes_at(model.best)[0][georgia.index.get_loc(13001)]
    assert first == pytest.approx([1.77016, -0.031155, -0.061987], rel=1e-3)


def test_gwr_equals_mgwr(georgia):
    from geopandas import points_from_xy

    points = georgia.set_geometry(points_from_xy(georgia.X, georgia.Y), crs=georgia.crs)
    given, best = (
        gsr.fit_varying(GEORGIA, points, "knn:4", method="gwr", bandwidth=b) for b in (90, None)
    )
    assert given.slopes.loc[13001].tolist() == pytest.approx(
        [13.7954789, 0.98300245, 0.02622603, -0.08769114], abs=1e-7
    )
    assert [given.aicc, best.aicc, best.bandwidth] == pytest.approx(
        [854.129745, 851.285084, 116], abs=1e-6
    )
    assert "no map of significance" in " ".join(best.summary().split())


def test_gwr_is_weighted_least_squares_in_each_window():
    fit = gsr.fit_varying("y ~ a + b", AREAS, W, method="gwr", bandwidth=50)
    distances, x = (
        AREAS.centroid.distance(AREAS.centroid[7]).to_numpy(),
        np.column_stack([np.ones(N), AREAS.a, AREAS.b]),
    )
    weights = np.maximum(1 - (distances / (1.0000001 * np.sort(distances)[49])) ** 2, 0) ** 2
    pulls = np.linalg.solve(x.T * weights @ x, x.T * weights)
    assert fit.slopes.loc[7].to_numpy() == pytest.approx(pulls @ AREAS.y)
    assert fit.slopes_se.loc[7].to_numpy() == pytest.approx(
        np.sqrt(fit.to_dict()["sigma2"] * np.sum(pulls**2, axis=1))
    )


def test_a_dummy_that_is_constant_in_a_window():
    with pytest.raises(DataError, match="side is constant"):
        gsr.fit_varying("y ~ a + side", AREAS, W, method="gwr", bandwidth=30)
    with pytest.warns(ModelWarning, match="cannot go below .* side is constant"):
        gsr.fit_varying("y ~ a + side", AREAS, W, method="gwr")


def test_refusals(monkeypatch):
    for formula, options, message in [
        ("y ~ side", {}, "no slope to vary"),
        ("y ~ a", {"varying": "c"}, "no term 'c'"),
        ("y ~ a", {"bandwidth": 30}, "only with method='gwr'"),
        ("y ~ a", {"method": "gwr", "varying": "a"}, "every term varies"),
        ("y ~ a", {"method": "gwr", "bandwidth": 500}, "only 130"),
        ("y ~ a", {"missing": "keep"}, "does not go with"),
    ]:
        with pytest.raises(DataError, match=message):
            gsr.fit_varying(formula, AREAS, W, **options)
    monkeypatch.setattr(varying_kind, "_MOST_WORK", 900)
    with pytest.raises(DataError, match="the limit is 100 areas"):
        gsr.fit_varying("y ~ a + b", AREAS, W)


def test_gwr_says_so_if_a_narrower_window_than_it_searches_is_better():
    areas = AREAS.assign(y=AREAS.y + 8 * np.sin(12 * EAST))
    with pytest.warns(ModelWarning, match="44, the narrowest that is searched") as said:
        found = gsr.fit_varying("y ~ a", areas, W, method="gwr")
    advised = int(re.search(r"bandwidth=(\d+)", str(said[0].message))[1])
    assert gsr.fit_varying("y ~ a", areas, W, method="gwr", bandwidth=advised).aicc < found.aicc - 2


@pytest.mark.parametrize("options", [{}, {"method": "gwr", "bandwidth": 40}])
def test_an_effect_is_the_mean_of_the_areas_own(options):
    a, curve = 4 * EAST + AREAS.b, 1 - 2 * EAST
    areas = AREAS.assign(a=a, y=a + curve * a**2 + AREAS.e)
    fit = gsr.fit_varying("y ~ a + I(a**2)", areas, W, **options)
    effect, slopes = fit.effects().loc[("a", "total")], fit.slopes
    assert effect["estimate"] == pytest.approx(
        (slopes["a"] + 2 * a * slopes["I(a ** 2)"]).mean(), rel=1e-4
    )
    if fit.method == "field":  # GWR's intervals are known to be too narrow
        assert effect["lower"] < (1 + 2 * curve * a).mean() < effect["upper"]


@pytest.mark.parametrize("options", [{}, {"method": "gwr", "bandwidth": 50}])
def test_an_effect_in_one_area_is_its_slope_and_in_all_the_mean(options):
    fit = gsr.fit_varying("y ~ a + b", AREAS, W, **options)
    fitted = answers_of(fit)
    change = of_column(fitted.problem, 1)
    table = fitted.effects_of([change.within(np.arange(N) == 7), replace(change, name="all")])
    assert table.xs("total", level="kind")[["estimate", "se"]].to_numpy() == pytest.approx(
        np.array([[fit.slopes.a[7], fit.slopes_se.a[7]], fit.table().loc["a", ["estimate", "se"]]])
    )


def test_a_slope_beside_its_square_is_not_called_the_effect():
    fit = gsr.fit_varying("y ~ a + I(a**2)", AREAS, W, varying="a")
    finding = fit.diagnostics()["varies.a"].finding
    assert "not the whole effect" in finding and "strongest" not in finding
