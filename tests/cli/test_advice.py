"""The fix that a message proposes is followed here, and must make that message go away."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geospatreg as gsr
from tests.io.reading.test_read import shapefile, without_encoding
from tests.io.reading.test_sources import mislabelled
from tests.io.tables.test_values import workbook
from tests.layers import grid

ROW = np.arange(16)
AREAS = grid(4).assign(
    key=ROW * 7 % 16 + 1, y=np.sin(ROW) + 3, x=np.cos(ROW**2), kind=list("ab") * 8
)
JOIN = "test a.gpkg v --join t.csv --on key"


def table(*first, rest="7", separator="\t", name="key", encoding="utf-8"):
    cells = [*first, *(f"{rest}{i}" for i in range(16 - len(first)))]
    rows = [f"{key}{separator}{cell}" for key, cell in zip(AREAS["key"], cells, strict=True)]
    Path("t.csv").write_text("\n".join([f"{name}{separator}v", *rows]), encoding=encoding)


def changed(**columns):
    return lambda: gsr.write_layer(AREAS.assign(**columns), "b.gpkg")


def flows():
    matrix = np.random.default_rng(0).uniform(size=(16, 16))
    gsr.weights.from_matrix(matrix, ids=AREAS["key"]).to_pairs().to_csv("f.csv", index=False)


def distances():
    pairs = gsr.weights.border(AREAS, style="raw").to_pairs()
    Path("d.gwt").write_text("16\n" + pairs.to_csv(sep=" ", header=False, index=False))


def two_layers():
    gsr.write_layer(AREAS, "a.gpkg", layer="other", overwrite=True)


def unlabelled():
    gsr.write_layer(AREAS.to_crs(4326).set_crs(None, allow_override=True), "b.gpkg")


# What to set up, the command, the advice as a pattern, and the words that it stands for.
CASES = [
    (two_layers, "test a.gpkg y", "--layer", "--layer other"),
    (changed(), "fit a.gpkg y~x -o b.gpkg", "--overwrite", None),
    (unlabelled, "test b.gpkg y -w border", r"--crs EPSG:\d+", None),
    (lambda: mislabelled(AREAS, Path("a.json")), "test a.json y", "--crs", "--crs EPSG:32631"),
    (changed(geometry=AREAS.buffer(-0.3)), "weights b.gpkg", r"--tolerance [\d.]*\d", None),
    (changed(geometry=AREAS.centroid), "test b.gpkg y", r"--weights knn:\d", None),
    (lambda: None, "weights a.gpkg -w distance_band:10", "--link-islands", None),
    (changed(y=AREAS["y"].mask(ROW < 2, -9999)), "test b.gpkg y", r"--na-values=\S+", None),
    (
        changed(y=AREAS["y"].mask(ROW < 2, -3.4028235e38).astype("float32")),
        "test b.gpkg y",
        r"--na-values=\S+",
        None,
    ),
    (lambda: table("n.d.", "not asked"), JOIN, '--na-values "[^"]*"', None),
    (lambda: table("250,000+", "7.5 p"), JOIN, "--flagged number", None),
    (lambda: table("250,000+", "7 p"), JOIN, "--flagged missing", None),
    (lambda: table("8.110"), JOIN, "--decimal point", None),
    (lambda: table("8,110"), JOIN, "--decimal comma", None),
    (lambda: table('"8,110"', separator=","), JOIN, "--decimal comma", None),
    (changed(v=["8,110", *map(str, range(15))]), "test b.gpkg v", "--decimal point", None),
    (lambda: table(name="id"), JOIN, "--on LAYER_KEY=TABLE_KEY", "--on key=id"),
    (
        lambda: table("Besançon", rest="a", encoding="cp1252"),
        "info a.gpkg --join t.csv --on key",
        "--table-encoding",
        "--table-encoding cp1252",
    ),
    (
        lambda: without_encoding(shapefile(Path(), "big5")),
        "info areas.shp",
        "--encoding",
        "--encoding big5",
    ),
    (
        lambda: workbook("t.xlsx", a=1, b=2),
        "info b.gpkg --join t.xlsx --on key",
        "--sheet",
        "--sheet b",
    ),
    (
        lambda: pd.DataFrame({"e": ROW, "n": ROW**2}).to_csv("p.csv"),
        "info p.csv",
        "--xy X,Y",
        "--xy e,n",
    ),
    (
        lambda: pd.DataFrame({"e": ROW, "n": ROW**2}).to_parquet("p.parquet"),
        "info p.parquet",
        "--xy X,Y",
        "--xy e,n",
    ),
    (flows, "test a.gpkg y -w f.csv", "--weights-id", "--weights-id key"),
    (flows, "test a.gpkg y -w f.csv", "ROW_NUMBER", "--weights-id ROW_NUMBER"),
    (distances, "test a.gpkg y -w d.gwt", "--style binary", None),
    (lambda: None, "weights a.gpkg -o w.swm --overwrite", "--id", "--id key"),
    (lambda: None, "test a.gpkg kind -t moran", "--test joins", "REPLACE -t moran"),
    (
        changed(near=gsr.weights.queen(AREAS).lag(AREAS["x"])),
        "fit b.gpkg y~x+near -m slx",
        "--durbin",
        "--durbin near",
    ),
    (unlabelled, "fit b.gpkg y~x -o b.geojson", "--crs", "--crs EPSG:4326"),
    (lambda: None, "simulate a.gpkg new~x -o s.gpkg", "--beta", "--beta 1,2"),
    (lambda: None, "fit a.gpkg y~x --ripple 3 -o r.gpkg", "--impacts TERM", "--impacts x"),
]


@pytest.mark.parametrize(
    ("prepare", "command", "advice", "words"), CASES, ids=[c[2] for c in CASES]
)
@pytest.mark.slow
def test_following_the_advice(run, prepare, command, advice, words):
    gsr.write_layer(AREAS, "a.gpkg")
    if "t.xlsx" in command:
        gsr.write_layer(grid(1, 3).assign(key=["a1", "NA", "c3"]), "b.gpkg")
    prepare()
    run(command, code=None)
    given = re.search(advice, run.err)
    assert given, run.err
    if words and words.startswith("REPLACE"):
        command, words = command.replace(words.removeprefix("REPLACE "), ""), None
    run(f"{command} {words or given[0]}")
    assert not re.search(advice, run.err)


@pytest.mark.parametrize(
    ("name", "options", "formula", "rows"),
    [
        ("guerry", "", "Crm_prs ~ Litercy", 85),
        ("scotlip", "--layer scotlip", "CANCER ~ AFF", 56),
        ("boston", "-w knn:6", "CMEDV ~ RM", 506),
        ("grocery", "-w knn:4", "Xcoord ~ Ycoord", 148),
        ("kingcounty", "", "Shape_Area ~ Shape_Leng", 85),
    ],
)
def test_downloads_work_as_they_are(run, corpus, name, options, formula, rows):
    source = shlex.quote(str(corpus / "as_downloaded" / f"{name}.zip"))
    assert run(f"info {source} {options if '--layer' in options else ''} --json")["rows"] == rows
    assert run(f"test {source} {formula.split()[0]} {options} --json")["n"] == rows
    assert run(f"fit {source} '{formula}' {options} --json")["nobs"] == rows
    assert "Near misses" not in run.err or name == "kingcounty"


@pytest.mark.parametrize(
    ("flags", "for_fit"),
    [
        ("--cov robust --style binary -w rook --link-islands --na-values=-9 --id POLYID", None),
        ("--durbin INC", "--durbin INC -m durbin"),
        ("--models error --no-checks --seed 3 --overwrite", "-m error"),
    ],
)
@pytest.mark.slow
def test_analyze_with_instruments_gives_the_whole_fit_command(run, flags, for_fit):
    model = "columbus.gpkg 'CRIME ~ INC + HOVAL' --instruments HOVAL=DISCBD"
    run(f"analyze {model} {flags} -o out", code=2)
    advised = run(run.err.partition("Run: geospatreg ")[2] + " --json")
    assert "Warning: --" not in run.err
    assert advised == run(f"fit {model} --method gmm {for_fit or flags} --json")


def test_the_term_for_classes_is_one_that_a_formula_takes(run):
    gsr.write_layer(AREAS.assign(**{"age band": ["1", "2", "3", "old"] * 4}), "b.gpkg")
    run("fit b.gpkg 'y ~ `age band`' -m ols", code=2)
    term = re.search(r"write (C\(.*\)) in a formula", run.err)[1]
    assert "T.old" in run(f"fit b.gpkg 'y ~ {term}' -m ols")
