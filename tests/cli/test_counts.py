import json
import sqlite3
from contextlib import closing

import pytest

import geospatreg as gsr

NC = "nc_sids.gpkg 'SID74 ~ I(NWBIR74 / BIR74)' --exposure BIR74"


def test_fit_opens_styled_by_rate(run):
    got = run(f"fit {NC} --family binomial -o out.gpkg --json")
    assert (got["model"], got["family"]) == ("leroux", "binomial")
    with closing(sqlite3.connect("out.gpkg")) as file:
        styles = file.execute("SELECT styleName, useAsDefault FROM layer_styles").fetchall()
    assert styles[:2] == [("Smoothed rate per 1,000 BIR74", 1), ("Probability of an excess", 0)]


@pytest.mark.slow
def test_analyze(run, tmp_path):
    assert "the rate of +21%" in run(f"analyze {NC} -o out --details")
    stored = json.loads((tmp_path / "out" / "results.json").read_text())
    assert list(stored["models"]) == ["leroux", "glm"]
    assert stored["moran"]["name"] == "Empirical Bayes Moran's I"
    assert "Raw rate beside" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert gsr.read_layer("out/results.gpkg", layer="leroux")["p_above"].between(0, 1).all()


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ("--exposure BIR74", "Empirical Bayes Moran's I"),
        ("--against SID79", "Bivariate Moran's I"),
        ("-t local --against SID79", "Bivariate local Moran"),
        ("-t hot_spots --exposure BIR74 -o hot.gpkg", "Getis-Ord G*"),
        ("-t local_geary -o geary.png", "Local Geary"),
    ],
)
def test_tests(run, options, name):
    assert run(f"test nc_sids.gpkg SID74 {options} --json")["name"] == name


@pytest.mark.parametrize(
    ("command", "cure"),
    [
        (f"fit {NC} --cov robust", "does not go with"),
        (f"fit {NC} -m lag", "leroux, glm"),
        (f"analyze {NC} --models lag -o out", "does not go with"),
        ("fit nc_sids.gpkg 'SID74 ~ 1' -m leroux", "--exposure"),
        ("test nc_sids.gpkg SID74 -t hot_spots --scatter s.png", "--test local"),
    ],
)
def test_refusals(run, command, cure):
    run(command, code=2)
    assert cure in " ".join(run.err.split())


@pytest.mark.parametrize("standard", ["BIR79=1,2", "BIR74=1,BIR79=2,BIR74=3", "7,000", "BIR74="])
def test_a_standard_that_could_be_misread_is_refused(run, standard):
    groups = "--populations BIR74,BIR79 --cases SID74,SID79"
    run(f"standardize nc_sids.gpkg {groups} --standard {standard}", code=2)
    assert "In --standard" in run.err


def test_standardized_fields_say_which_area_is_which(run):
    found = run("standardize nc_sids.gpkg --id NAME --populations BIR74 --rates 0.5 --json")
    assert dict(zip(found["ids"], found["fields"]["expected"], strict=True))["Ashe"] == 1091 / 2
