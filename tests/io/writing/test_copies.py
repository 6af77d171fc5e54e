import sqlite3

import numpy as np
import pandas as pd
import pyogrio
import pytest

import geospatreg as gsr
from geospatreg.io.writing import geopackage_copies
from geospatreg.io.writing.geopackage import write_geopackage
from geospatreg.io.writing.geopackage_tables import connect, quoted
from geospatreg.io.writing.output import Output
from geospatreg.weights.core import links_output
from tests import programs
from tests.layers import voronoi

ODD = 'it\'s "odd"; --'


def layers():
    rng, areas = np.random.default_rng(0), voronoi(120)
    areas.loc[3, "geometry"] = None
    areas = areas.assign(
        fid=rng.permutation(120),
        name=["Zoë", None, "'"] * 40,
        day=pd.date_range("2020-01-01", periods=120),
        flag=pd.array([True, False, None] * 40),
    )
    own = {ODD: pd.Categorical(["x", None] * 60), "when": areas["day"][::-1].to_numpy()}
    return {
        "first": areas.assign(resid=areas["a"]),
        ODD: areas.assign(resid=areas["b"].where(areas["b"] > 0), **own),
        "own": areas,
        "last": areas.assign(a=areas["a"].astype("float32")),
        "moved": areas.set_crs(3857, allow_override=True),
        "turned": areas[::-1].set_crs(3857, allow_override=True),
    }


def written(folder, monkeypatch, copied_from):
    folder.mkdir()
    monkeypatch.setattr(geopackage_copies, "_COPIED_FROM", copied_from)
    outputs = [(name, Output(rows)) for name, rows in layers().items()]
    write_geopackage(folder.parent / "r.gpkg", folder, outputs)
    assert [file.name for file in folder.iterdir()] == ["r.gpkg"]
    return folder / "r.gpkg"


def contents(file):
    with connect(file) as db, db:
        db.execute("UPDATE gpkg_contents SET last_change = '2020-01-01T00:00:00.000Z'")
        schema = sorted(db.execute("SELECT type, name, sql FROM sqlite_master"), key=str)
        return schema, {
            name: sorted(db.execute(f"SELECT * FROM {quoted(name)}"), key=repr)
            for kind, name, _ in schema
            if kind == "table"
        }


@pytest.mark.parametrize("forbidden", [False, True])
def test_a_copied_layer_is_what_gdal_would_write(tmp_path, monkeypatch, forbidden):
    copies, copy = [], geopackage_copies._copy_index_and_extent

    def counted(db, layer, last):
        copies.append(layer.name)
        if forbidden:
            raise sqlite3.OperationalError("table may not be modified")
        copy(db, layer, last)

    monkeypatch.setattr(geopackage_copies, "_copy_index_and_extent", counted)
    copied = written(tmp_path / "copied", monkeypatch, 1)
    whole = written(tmp_path / "whole", monkeypatch, 10**9)
    assert copies == [ODD, "own", "last"]
    assert contents(copied) == contents(whole)


def test_a_copied_index_serves_and_follows_edits(tmp_path, monkeypatch):
    file, areas = written(tmp_path / "copied", monkeypatch, 1), layers()["own"]
    box = tuple(areas.geometry[7].centroid.buffer(1).bounds)
    assert pyogrio.read_dataframe(file, layer="own", bbox=box)["a"].tolist() == [areas["a"][7]]
    pyogrio.write_dataframe(areas.loc[[7], ["a", "geometry"]], file, layer="own", append=True)
    assert len(pyogrio.read_dataframe(file, layer="own", bbox=box)) == 2
    assert len(pyogrio.read_dataframe(file, layer="last", bbox=box)) == 1


def test_gdal_validates_copied_layers(tmp_path, monkeypatch):
    outputs = [(name, Output(layers()[name].drop(columns="day"))) for name in ("first", "own")]
    monkeypatch.setattr(geopackage_copies, "_COPIED_FROM", 1)
    write_geopackage(tmp_path / "final" / "r.gpkg", tmp_path, outputs)
    validator = "osgeo_utils.samples.validate_gpkg"
    done = programs.system_python(
        validator, "-m", validator, "--extra", "--warning-as-error", tmp_path / "r.gpkg"
    )
    assert done.stdout + done.stderr == ""


@pytest.mark.parametrize("gap", [False, True])
def test_links_are_written_from_an_array_as_from_shapes(tmp_path, gap):
    areas = voronoi(40)
    w = gsr.weights.knn(areas, 3)
    if gap:
        areas.loc[3, "geometry"] = None
    lazy = links_output(w, areas)
    assert lazy.segments.are_whole != gap
    for folder, output in {"array": lazy, "shapes": Output(w.to_links(areas))}.items():
        (tmp_path / folder).mkdir()
        write_geopackage(tmp_path / "r.gpkg", tmp_path / folder, [("links", output)])
    assert contents(tmp_path / "array/r.gpkg") == contents(tmp_path / "shapes/r.gpkg")
