import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import geospatreg as gsr
from geospatreg.autocorrelation import spacetime
from geospatreg.errors import DataWarning, TooLargeError
from geospatreg.geometry import points as points_module
from tests.layers import grid, points, read_corpus, voronoi, with_response

W = gsr.weights.border(voronoi(900))
AREAS = with_response(voronoi(900), W, rho=0.8)
BY_COLUMN = [gsr.moran, gsr.geary, gsr.gamma, gsr.local_moran, gsr.correlogram, gsr.join_counts]


def numbers(result):
    table = getattr(result, "table", None)
    return (
        [result.z, result.p_permutation]
        if table is None
        else table.sort_index().drop(columns=["a", "b", "cluster"], errors="ignore").to_numpy()
    )


def column_for(test):
    return (AREAS["a"] > 0) * 1.0 if test is gsr.join_counts else AREAS["a"]


@pytest.mark.parametrize("test", BY_COLUMN)
def test_row_order_scale_and_threads_change_nothing(test, monkeypatch):
    values = column_for(test)
    first = test(values, W, permutations=299)
    json.dumps(first.to_dict(), allow_nan=False)
    assert "<pre>" in first._repr_html_()
    for threads, changed in ((1, values.sample(frac=1, random_state=0)), (5, 1e9 * values + 1e12)):
        monkeypatch.setenv("GEOSPATREG_THREADS", str(threads))
        assert numbers(test(changed, W, permutations=299)) == pytest.approx(
            numbers(first), rel=1e-8, abs=1e-9
        )
    assert numbers(test(values, W, permutations=299, seed=5)) != pytest.approx(numbers(first))


@pytest.mark.parametrize("test", BY_COLUMN)
def test_unusable_columns_get_a_message(test):
    with pytest.raises(gsr.GeospatregError, match=r"same in every area|single class"):
        test(AREAS["a"] * 0, W)
    with pytest.raises(gsr.GeospatregError, match="at least 4"):
        test(pd.Series([0, 1, 0]), W)
    gappy = column_for(test).mask(AREAS.index == 17)
    with pytest.warns(DataWarning, match="Dropped 1 row.*a in 17"):
        test(gappy, W, permutations=9)
    with pytest.raises(gsr.GeospatregError, match="a in 17"):
        test(gappy, W, missing="raise")
    with pytest.raises(gsr.GeospatregError, match=r"nothing to test|enough pairs"):
        (gsr.moran if test is gsr.local_moran else test)(
            column_for(test)[:9], gsr.weights.knn(AREAS[:9], 8)
        )


def test_greater_always_means_clustered():
    y = AREAS["y"]
    for alternative, clear in (("greater", True), ("less", False)):
        found = [test(y, W, alternative=alternative) for test in (gsr.moran, gsr.geary, gsr.gamma)]
        for test in [*found, gsr.join_counts(y > y.median(), W, alternative=alternative).unlike]:
            assert test.p_permutation == (0.001 if clear else 1)
            assert (test.p_value < 1e-10) == ("is clustered" in test.finding) == clear
    board = gsr.moran(np.indices((6, 6)).sum(axis=0).ravel() % 2, gsr.weights.rook(grid(6)))
    assert board.statistic == pytest.approx(-1)
    assert "dispersed" in board.finding


def test_ordered_categories_are_ranked():
    grades = pd.qcut(AREAS["y"], 3, ["low", "mid", "high"])
    assert gsr.moran(grades, W, ranks=True).statistic == pytest.approx(
        gsr.moran(grades.cat.codes, W).statistic
    )
    with pytest.raises(gsr.GeospatregError, match="join counts"):
        gsr.moran(grades, W)


def test_exact_residual_p_against_simulation_on_a_small_map():
    areas = voronoi(12)
    w, x = gsr.weights.queen(areas), np.column_stack([np.ones(12), areas["a"]])
    test = gsr.residual_moran(areas.centroid.x, areas[["a"]], w, alternative="greater")
    e = np.random.default_rng(0).normal(size=(400_000, 12)) @ (np.eye(12) - x @ np.linalg.pinv(x))
    draws = ((e @ w.sparse) * e).sum(axis=1) / (e * e).sum(axis=1)
    assert test.p_exact == pytest.approx((draws >= test.statistic).mean(), rel=0.1)
    assert (test.expected, test.variance) == pytest.approx((draws.mean(), draws.var()), rel=0.01)
    assert "normal approximation is weak" in test.notes[0]


def test_local_clusters_and_q_values(tmp_path):
    local = gsr.local_moran(AREAS["y"], W)
    table = local.table
    assert table["q_value"].to_numpy() == pytest.approx(
        stats.false_discovery_control(table["p_value"])
    )
    assert table["statistic"].mean() == pytest.approx(gsr.moran(AREAS["y"], W).statistic)
    hot = (table["q_value"] <= 0.05) & (table["value"] > 0) & (table["lag"] > 0)
    assert (table["cluster"] == "High-High").equals(hot)
    assert hot.any()
    assert len(local.plot(AREAS).get_legend().get_texts()) == 5
    assert "slope" in local.scatter().get_title()
    local.save(tmp_path / "local.gpkg", AREAS)
    assert (
        gsr.read_layer(tmp_path / "local.gpkg")["lisa_class"].tolist() == table["cluster"].tolist()
    )


@pytest.mark.parametrize("style", ["binary", "row"])
def test_distance_and_direction_against_explicit_weights(style, monkeypatch):
    monkeypatch.setattr(points_module, "_PAIRS_AT_ONCE", 2000)
    areas = AREAS[:300]
    xy = areas.centroid.get_coordinates().to_numpy()
    d, (dx, dy) = cdist(xy, xy), (xy[:, None] - xy).transpose(2, 0, 1)
    found = gsr.distance_correlogram(
        areas, "a", bins=[0, 4000, 9000], directions=2, style=style, permutations=999
    )
    for row in found.table.itertuples():
        chosen = (d > row.lower) & (d <= row.upper) & ((abs(dy) > abs(dx)) == (row.bearing == 0))
        test = gsr.moran(areas["a"], gsr.weights.from_matrix(chosen, style=style))
        assert (row.statistic, row.variance, row.pairs) == pytest.approx(
            (test.statistic, test.variance, chosen.sum() / 2)
        )
        assert row.p_permutation == pytest.approx(test.p_permutation, abs=0.12)
    assert len(found.plot().get_legend().get_texts()) == 2


def test_an_empty_band_is_not_significant():
    table = gsr.distance_correlogram(AREAS, "y", bins=[0, 1, 2000]).table
    assert table[["pairs", "p_value", "p_adjusted"]].values[0].tolist() == [0, 1, 1]


def test_rival_weights_and_series():
    table = gsr.compare_weights(AREAS["y"], {"far": W.order(4), "border": W})
    assert table["rank"].to_dict() == {"far": 2, "border": 1}
    series = gsr.moran_series(AREAS, ["a", "y"], W)
    assert series.loc["y", "z"] == table.loc["border", "z"]


def test_a_pair_at_either_threshold_is_close_for_numbers_and_dates():
    days = np.array([0, 3, 10, 13.5, 30])
    events = points([(0, 0), (0.3, 0.4), (9, 0), (9, 0.5), (50, 50)], t=days / 10 + 2000)
    events["when"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")
    events["text"] = events["when"].astype(str)
    for time, duration in (
        ("t", 0.3),
        ("when", 3),
        ("when", pd.Timedelta(days=3)),
        ("text", "72h"),
    ):
        test = gsr.knox(events, time, distance=0.5, duration=duration, alternative="greater")
        assert (test.statistic, test.expected) == (1, pytest.approx(2 * 1 / 10))
        assert test.p_value == pytest.approx(stats.poisson.sf(0, 0.2))
    with pytest.raises(gsr.GeospatregError, match="03/04/2020"):
        gsr.mantel(events.assign(t="03/04/2020"), "t")


def test_batches_of_pairs_change_nothing(monkeypatch):
    def results():
        tests = (
            gsr.knox(AREAS, "a", distance=3000, duration=0.2, permutations=99),
            gsr.mantel(AREAS[:200], "a", permutations=99),
        )
        return [(t.statistic, t.variance, t.p_permutation) for t in tests]

    whole = np.array(results())
    monkeypatch.setattr(points_module, "_PAIRS_AT_ONCE", 1000)
    monkeypatch.setattr(spacetime, "_PAIRS_AT_ONCE", 1000)
    assert np.array(results()) == pytest.approx(whole)


def test_too_many_pairs_are_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(TooLargeError, match="limit"):
        gsr.mantel(points(rng.uniform(size=(50_000, 2)), t=rng.uniform(size=50_000)), "t")


def test_real_events_and_decades(corpus):
    events = gsr.read_layer(corpus / "burkitt" / "burkitt.shp")
    xy, t, upper = events.get_coordinates(), events[["T"]], np.triu_indices(len(events), 1)
    space, time = cdist(xy, xy)[upper], cdist(t, t)[upper]
    assert (
        gsr.knox(events, "T", distance=20, duration=5).statistic
        == ((space <= 20) & (time <= 5)).sum()
    )
    assert gsr.mantel(events, "T").statistic == pytest.approx(np.corrcoef(space, time)[0, 1])
    areas = read_corpus(corpus, "ncovr")
    assert (
        gsr.moran_series(areas, ["HR60", "HR70", "HR80", "HR90"], gsr.weights.queen(areas))["z"]
        > 20
    ).all()


def test_too_few_permutations_are_not_taken_for_no_clusters():
    assert "too few" in gsr.local_moran(AREAS["y"], W, permutations=19).finding
    assert "chance would give about 45" in gsr.local_moran(AREAS["a"], W).finding


def test_a_bivariate_test_says_that_it_has_no_normal_moments():
    areas = gsr.datasets.load("columbus")
    with pytest.warns(gsr.errors.ModelWarning, match="always those of randomization"):
        gsr.moran(
            areas["CRIME"], gsr.weights.queen(areas), against=areas["INC"], assumption="normal"
        )


def test_a_peak_among_low_neighbors_is_not_graded_as_hot():
    areas = grid(11)
    y = pd.Series(np.random.default_rng(0).normal(size=121), name="y")
    y[[49, 59, 61, 71]], y[60] = -3.0, 25.0
    found = gsr.hot_spots(y, gsr.weights.rook(areas), correction="none")
    peak = found.to_layer(areas).loc[60]
    assert peak["hot_z"] > 0
    assert peak["hot_p"] < 0.01
    assert peak["hot_bin"] == peak["hot_class"] == "Not significant"
