"""Gaps, buffers, subregions and several weights on the command line."""

import json

import pandas as pd
import pytest

import geospatreg as gsr

COLUMBUS = "columbus.gpkg 'CRIME ~ INC + HOVAL'"


def test_weights_repeat(run):
    got = run(f"fit {COLUMBUS} -m sac -w queen -w near=knn:2 --error-weights block:CP --json")
    assert list(got["params"])[3:] == ["rho.queen", "rho.near", "lambda"]
    assert "equal_rhos" in got["diagnostics"]
    got = run(f"fit {COLUMBUS} -m error --error-weights rook --error-weights knn:2 --json")
    assert list(got["bounds"]) == ["lambda.rook", "lambda.knn_2"]
    run(f"fit {COLUMBUS} -w queen -w queen", code=2)
    assert "NAME=KIND" in run.err
    assert run("weights columbus.gpkg -w near=knn:2 --json")["links"] == 98
    compared = run("test columbus.gpkg CRIME -w near=knn:2 -w knn:3")
    assert "\nnear " in compared and "\nknn:3 " in compared


def test_gaps_are_predicted_with_intervals(run):
    areas = gsr.datasets.load("columbus")
    gsr.write_layer(areas.assign(CRIME=areas["CRIME"].iloc[5:]), "gappy.gpkg")
    run("fit gappy.gpkg 'CRIME ~ INC' --missing keep --predict --interval 0.9 -o out.gpkg")
    rows = gsr.read_layer("out.gpkg").iloc[:5]
    assert ((rows["lower"] < rows["fitted"]) & (rows["fitted"] < rows["upper"])).all()


@pytest.mark.slow
def test_analyze_a_study_area_in_regimes(run, tmp_path):
    options = "--study-area 'DISCBD < 4' --regimes EW --rho-by EW --models ols,lag"
    run(f"analyze {COLUMBUS} {options} -o out")
    lag = json.loads((tmp_path / "out" / "results.json").read_text())["models"]["lag"]
    assert lag["study_area"] == "DISCBD < 4"
    assert {"chow", "chow.INC", "equal_rhos"} <= set(lag["diagnostics"])
    layer = gsr.read_layer("out/results.gpkg", layer="lag")
    assert layer["resid"].isna().tolist() == (layer["DISCBD"] >= 4).tolist()


def test_a_study_of_subregions(run):
    study = run(f"simulate {COLUMBUS} --rho-by EW -n 3 --json")
    assert "rho.1" in json.dumps(study["table"])


def test_a_long_table_is_a_layer_if_it_gives_places(run):
    areas = gsr.datasets.load("nc_sids")
    years = [
        areas[["FIPS", "lon", "lat"]].assign(t=t, y=areas[f"SID{t}"], x=areas[f"BIR{t}"])
        for t in (74, 79)
    ]
    table = pd.concat(years)
    table.to_csv("points.csv", index=False)
    table.drop(columns=["lon", "lat"]).to_csv("plain.csv", index=False)
    panel = "y~x --time t --id FIPS"
    found = run(f"fit points.csv {panel} -w knn:4 --json")
    assert found == run(f"fit points.csv {panel} -w knn:4 --xy lon,lat --json")
    for flags, advice in [("", "--weights"), ("--layer a", "--layer"), ("--crs 4326", "--xy")]:
        run(f"fit plain.csv {panel} {flags}", code=2)
        assert advice in run.err


def test_a_term_with_an_equals_sign_takes_a_label(run, tmp_path):
    run("fit columbus.gpkg 'CRIME ~ INC + I(CP==1)' --table t.md --labels 'I(CP == 1)=Core, old'")
    assert "| Core, old |" in (tmp_path / "t.md").read_text()


@pytest.mark.parametrize("mistake", ["--bootstrap 0", "--table t.md --keep WRONG"])
def test_a_refused_fit_writes_nothing(run, tmp_path, mistake):
    run(f"fit {COLUMBUS} -o out.gpkg {mistake}", code=2)
    assert not (tmp_path / "out.gpkg").exists()
