import json
import sqlite3
from contextlib import closing

import pandas as pd
import pyogrio
import pytest

import geospatreg as gsr
from geospatreg.errors import FileError, ModelWarning
from geospatreg.report import page
from tests.layers import CORPUS, voronoi, with_response

FORMULA = "CRIME ~ INC + HOVAL"
FIELDS = [
    "fitted",
    "resid",
    "std_resid",
    "trend",
    "pred_err",
    "lisa_i",
    "lisa_p",
    "lisa_class",
    "n_links",
]


@pytest.fixture(scope="module")
def analysis():
    return gsr.analyze(FORMULA, gsr.datasets.path("columbus"), "border")


@pytest.mark.slow
def test_everything_is_saved(analysis, tmp_path):
    analysis.save(tmp_path)
    file, areas = tmp_path / "results.gpkg", gsr.datasets.load("columbus")
    models = ["ols", "lag", "error", "sac", "durbin"]
    assert {*models, "links", "coefficients", "diagnostics", "impacts"} <= set(
        pyogrio.list_layers(file)[:, 0]
    )
    stored = json.loads((tmp_path / "results.json").read_text())
    assert (stored["format_version"], list(stored["models"])) == (1, models)
    coefficients = pyogrio.read_dataframe(file, layer="coefficients").set_index(["model", "term"])
    for model in models:
        layer, alone = (
            gsr.read_layer(file, layer=model),
            gsr.fit(FORMULA, areas, analysis.weights, model=model),
        )
        pd.testing.assert_frame_equal(layer[areas.columns], areas)
        assert [name for name in layer if name not in areas] == FIELDS
        assert (layer["fitted"] + layer["resid"]).tolist() == pytest.approx(areas["CRIME"].tolist())
        assert (layer["trend"] + layer["pred_err"]).tolist() == pytest.approx(
            areas["CRIME"].tolist()
        )
        assert layer["resid"].tolist() == pytest.approx(alone.resid.tolist())
        assert (layer["std_resid"] ** 2).mean() == pytest.approx(1)
        assert stored["models"][model]["params"] == pytest.approx(dict(alone.params))
        assert dict(coefficients.loc[model, "se"]) == pytest.approx(dict(alone.bse))
        assert (tmp_path / "maps" / f"residuals_{model}.png").stat().st_size > 10_000
    with closing(sqlite3.connect(file)) as db:
        about = dict(db.execute("SELECT key, value FROM geospatreg_metadata WHERE layer = 'lag'"))
    assert [about[k] for k in ("formula", "weights", "seed", "format_version")] == [
        FORMULA,
        "border, row style",
        "1980",
        "1",
    ]
    assert json.loads(about["versions"])["pandas"] == pd.__version__


@pytest.mark.slow
def test_overwriting_drops_stale_results_and_spares_the_users_own(analysis, tmp_path):
    analysis.save(tmp_path)
    gsr.write_layer(voronoi(5), tmp_path / "results.gpkg", layer="mine", overwrite=True)
    (tmp_path / "maps" / "mine.png").write_text("mine")
    smaller = gsr.analyze(FORMULA, gsr.datasets.load("columbus"), models=["car"])
    with pytest.raises(FileError, match="--overwrite"):
        smaller.save(tmp_path)
    smaller.save(tmp_path, overwrite=True)
    assert {name for name, kind in pyogrio.list_layers(tmp_path / "results.gpkg") if kind} == {
        "car",
        "links",
        "mine",
    }
    assert {file.stem for file in (tmp_path / "maps").glob("[mr]*[er].png")} == {
        "residual_scatter",
        "mine",
        "moran_scatter",
        "residuals_car",
        "response",
    }


@pytest.mark.slow
def test_ctrl_c_leaves_nothing(analysis, tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(page, "render", interrupt)
    with pytest.raises(KeyboardInterrupt):
        analysis.save(tmp_path / "new" / "out")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("truth", "model"),
    [({"rho": 0}, "ols"), ({"rho": 0.6}, "lag"), ({"rho": 0, "lambda": 0.6}, "error")],
)
@pytest.mark.slow
def test_the_reading_finds_the_true_model(truth, model):
    areas = with_response(voronoi(400), gsr.weights.queen(voronoi(400)), seed=1, **truth)
    result = gsr.analyze("y ~ a + b", areas, models=["ols", "lag", "error"])
    assert result.favored == model
    assert ("beyond OLS" if model == "ols" else f"favor the {model} model") in result.findings[2]


@pytest.mark.slow
def test_a_default_model_that_cannot_be_fitted_is_left_out(tmp_path):
    areas = gsr.datasets.load("eire")
    with pytest.warns(ModelWarning, match="Left out the durbin model"):
        result = gsr.analyze(
            "A ~ 1", pd.DataFrame(areas.drop(columns="geometry")), gsr.weights.queen(areas)
        )
    result.save(tmp_path)
    assert "Left out the durbin model" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("ncovr", "HR90 ~ RD90 + PS90 + UE90 + DV90 + MA90"),
        ("poland", "II_Duda_share ~ I_turnout + C(types)"),
        ("ny8", "Z ~ PEXPOSURE + PCTAGE65P + PCTOWNHOME"),
    ],
)
def test_real_layers(corpus, tmp_path, name, formula):
    result = gsr.analyze(formula, corpus / name / CORPUS[name][0], "border")
    result.save(tmp_path)
    llf = {model: fit.llf for model, fit in result.fits.items()}
    assert (
        llf["ols"]
        <= min(llf["lag"], llf["error"])
        <= max(llf["lag"], llf["error"])
        <= min(llf["sac"], llf["durbin"])
    )
    assert (
        gsr.read_layer(tmp_path / "results.gpkg", layer="sac")["resid"].count() == CORPUS[name][1]
    )
