"""The forms that a panel comes in, its mistakes, and the whole job."""

import json

import numpy as np
import pandas as pd
import pytest

import geospatreg as gsr
from geospatreg import cli
from geospatreg.errors import DataError, DataWarning, GeometryWarning, ModelWarning
from geospatreg.models.result import answers_of
from tests.panels.drawn import AREAS, PERIODS, N, W, stacked, wide

FORMULA, WIDE = "y ~ a + b", wide(0.1)
LONG = stacked(WIDE)
TABLE = pd.DataFrame(LONG[["code", "year", "y", "a", "b"]])


def numbers(data, w="queen", **options):
    return (
        gsr.fit(FORMULA, data, w, cov="cluster", **options).table()[["estimate", "se"]].to_numpy()
    )


def command(*words):
    with pytest.raises(SystemExit, match="0"):
        cli.run(list(map(str, words)))


def test_a_prediction_refuses_other_areas_under_the_same_labels():
    fit, shuffled = gsr.fit(FORMULA, WIDE, W, periods=PERIODS), WIDE.sample(frac=1, random_state=0)
    assert fit.predict(shuffled).tolist() == pytest.approx(fit.predict().tolist())
    with pytest.raises(DataError, match="not the areas that had those IDs"):
        fit.predict(shuffled.set_axis(WIDE.index))


def test_the_map_of_area_effects_does_not_depend_on_the_origin_of_y():
    def class_sizes(data):
        fitted = answers_of(gsr.fit(FORMULA, data, W, periods=PERIODS, fixed="area"))
        effects = fitted.by_area.fields["area_effect"]
        return np.bincount(np.digitize(effects, fitted.by_area.theme(effects).classes.breaks))

    raised = WIDE.assign(**{f"y{t}": WIDE[f"y{t}"] + 100 for t in PERIODS})
    assert class_sizes(raised).tolist() == class_sizes(WIDE).tolist()


def test_the_within_r2_of_least_squares_is_the_usual_one():
    whole = wide(0)
    cells = stacked(whole).set_index(["code", "year"])[["y", "a", "b"]]
    cells -= cells.groupby("code").transform("mean")
    cells -= cells.groupby("year").transform("mean")
    left = np.linalg.lstsq(cells[["a", "b"]], cells["y"])[1][0]
    fit = gsr.fit(FORMULA, whole, W, periods=PERIODS, model="ols", cov="cluster")
    measures = {measure.label: measure.value for measure in answers_of(fit).measures}
    assert measures["Within R2, trend"] == pytest.approx(1 - left / (cells["y"] ** 2).sum())


def test_a_function_is_not_taken_for_a_wide_variable():
    fit = gsr.fit("y ~ I(a / a.max()) + b", WIDE.assign(I1=0), W, periods=PERIODS)
    assert fit.params["b"] == pytest.approx(gsr.fit(FORMULA, WIDE, W, periods=PERIODS).params["b"])


def test_all_forms_give_the_same_numbers(tmp_path):
    expected = pytest.approx(numbers(WIDE, periods=PERIODS), rel=1e-5)
    shuffled = LONG.sample(frac=1, random_state=1)
    TABLE.to_csv(tmp_path / "long.csv", index=False)
    joined = gsr.join_table(AREAS, tmp_path / "long.csv", on="code", long=True)
    assert numbers(WIDE.rename(columns={"y1": "y_1", "a2": "a.2"}), periods=PERIODS) == expected
    assert numbers(shuffled, time="year", unit="code") == expected
    assert numbers(shuffled, time="year") == expected
    assert numbers(joined, time="year", unit="code") == expected
    assert numbers(TABLE.iloc[::-1], W, time="year", unit="code") == expected
    assert numbers(TABLE.set_index(["code", "year"]), W, time="year") == expected


@pytest.mark.slow
def test_the_command_line_takes_them_all(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, layer in (("wide", WIDE), ("long", LONG), ("map", AREAS)):
        gsr.write_layer(layer.reset_index(drop=True), f"{name}.gpkg")
    TABLE.to_csv("long.csv", index=False)
    W.write("w.csv")
    expected = gsr.fit(FORMULA, WIDE, W, periods=PERIODS).params.to_dict()
    for start, more in (
        ("wide.gpkg", "--periods 1,2,3,4 --predict --influence -o fit.gpkg"),
        ("long.gpkg", "--time year --id code --impacts a -o long_fit.shp -o map.png"),
        ("map.gpkg", "--time year --join long.csv --on code"),
        ("long.csv", "--time year --unit code -w w.csv -o fit.csv"),
    ):
        command("fit", start, FORMULA, "--json", *more.split())
        assert json.loads(capsys.readouterr().out)["params"] == pytest.approx(expected, rel=1e-5)
    assert (
        gsr.read_layer("fit.gpkg")[["area_effect", "predicted_4", "cook"]].count().tolist()
        == [N] * 3
    )


def test_an_absent_row_is_a_gap():
    with pytest.warns(DataWarning, match="Covariates are missing in 2 of 160"):
        fit = gsr.fit(FORMULA, stacked(wide()).drop([3, 50]), "queen", time="year", unit="code")
    assert (fit.nobs, fit.fittedvalues.count()) == (158, 160)


def test_gaps_can_be_dropped_or_refused():
    with pytest.warns(DataWarning, match="with a gap"):
        fit = gsr.fit(FORMULA, WIDE, "knn:4", periods=PERIODS, missing="drop")
    assert fit.nobs == 4 * len(WIDE.dropna())
    with pytest.raises(DataError, match="There are gaps in code c"):
        gsr.fit(FORMULA, WIDE, W, periods=PERIODS, missing="raise")


def test_a_term_that_never_changes_is_left_out_by_name():
    with pytest.warns(ModelWarning, match="Left out side"):
        fit = gsr.fit("y ~ a * side + b", WIDE, W, model="durbin", periods=PERIODS)
    assert not {"side", "W.side", "Intercept"} & set(fit.params.index)
    assert fit.effects().index.unique("variable").tolist() == ["a", "b"]
    assert fit.cov_params().index.tolist() == fit.params.index.tolist()
    with pytest.raises(DataError, match="absorb side"):
        fit.predict(WIDE.assign(side=1))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (
            pd.concat([LONG, LONG.iloc[[45]]]),
            {"time": "year", "unit": "code"},
            "c05 has more than one row for year 2",
        ),
        (WIDE.drop(columns="a3"), {"periods": PERIODS}, "a has no column for the period 3"),
        (WIDE.assign(a_3=1), {"periods": PERIODS}, "a3 and a_3 could each be"),
        (
            LONG.assign(geometry=LONG.geometry.where(LONG.index != 47, LONG.geometry[0])),
            {"time": "year", "unit": "code"},
            "shapes of code c07 change",
        ),
        (WIDE, {"periods": [1]}, "two periods or more"),
        (LONG[LONG.year == 1], {"time": "year"}, "two periods or more"),
        (WIDE, {"periods": [7, 8]}, "No variable of the formula has a column"),
        (WIDE.assign(y2=np.nan), {"periods": PERIODS}, "No area has y and every covariate in 2"),
        (TABLE, {"time": "year"}, "Name the column that tells the areas apart"),
        (LONG, {"time": "year", "cluster": "a"}, "stays the same for each area"),
        (WIDE, {"periods": PERIODS, "time": "year"}, "one or the other"),
        (WIDE, {"fixed": "area"}, "are for a panel"),
        (WIDE, {"periods": PERIODS, "cov": "robust"}, "Use cov='cluster'"),
        (WIDE, {"periods": PERIODS, "regimes": "side"}, "regimes does not go with `periods`"),
        (WIDE, {"periods": PERIODS, "model": "car"}, "car"),
        (WIDE, {"periods": PERIODS, "model": "surface"}, "every area in every period"),
    ],
)
def test_mistakes_name_their_cause(data, options, message):
    with pytest.raises(DataError, match=message):
        gsr.fit(FORMULA, data, "queen", **options)


def test_stacked_shapes_point_to_the_option():
    with pytest.warns(GeometryWarning, match="--time year"):
        gsr.weights.queen(LONG)


def test_a_classical_fit_warns_of_serial_correlation():
    walk = np.random.default_rng(0).normal(size=(N, 4)).cumsum(axis=1).cumsum(axis=1)
    layer = WIDE.assign(**{f"y{t}": walk[:, t - 1] for t in PERIODS})
    with pytest.warns(ModelWarning, match="carry over between periods"):
        gsr.fit(FORMULA, layer, W, periods=PERIODS)


@pytest.mark.slow
def test_the_whole_job(tmp_path):
    result = gsr.analyze(
        "y ~ a + I(a**2) + b", stacked(wide()), time="year", unit="code", permutations=9
    )
    assert "40 areas in 4 periods, queen weights, surface model, clustered" in result.summary()
    assert {fit.cov for fit in result.fits.values()} == {"cluster"}
    assert [check.name for check in result.checks][:2] == ["classical errors", "knn:6 weights"]
    result.save(tmp_path)
    result.save_table(tmp_path / "table.md", impacts=True)
    layer = gsr.read_layer(tmp_path / "results.gpkg", layer="surface")
    assert layer[["area_effect", "resid_1", "resid_4", "surface_2"]].count().tolist() == [N] * 4
    assert "Periods" in (tmp_path / "table.md").read_text()
    assert 'id="period"' in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_a_panel_needs_no_covariates(gaps):
    result = gsr.analyze("y ~ 1", wide(gaps), periods=PERIODS, models=["ols", "lag", "error"])
    assert result.fits["lag"].params.index.tolist() == ["rho"]
    assert result.fits["lag"].llf == pytest.approx(result.fits["error"].llf)
    assert "rho" in result.summary()
