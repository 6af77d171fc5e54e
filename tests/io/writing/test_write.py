import csv
import datetime
import json
import os
import sqlite3
from contextlib import closing
from decimal import Decimal

import pandas as pd
import pyogrio
import pytest
import shapely

import geospatreg as gsr
from geospatreg.errors import FileError, OutputWarning
from geospatreg.io import gdal
from tests.layers import grid, layer

DAY = datetime.date(2020, 2, 29)
TYPED = grid(1, 3).assign(
    whole=pd.array([1, None, 3], "Int64"),
    big=[2**53 + 1, 2, 3],
    real=[1e-30, None, 1 / 3],
    flag=pd.array([True, None, False], "boolean"),
    day=[DAY, None, DAY],
    text=["Łódź 東京", None, "007"],
    fid=[5, 5, 1],
    geom=["a", "b", "c"],
)
TYPED.loc[1, "geometry"] = None


def values(column):
    return column.to_numpy(object, na_value=None).tolist()


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".fgb", ".parquet", ".geojson"])
def test_everything_comes_back(tmp_path, suffix, recwarn):
    areas = TYPED.to_crs(4326) if suffix == ".geojson" else TYPED
    if suffix == ".fgb":  # it has timestamps, but no dates
        with pytest.warns(OutputWarning, match="day became datetime"):
            gsr.write_layer(areas, tmp_path / "dates.fgb")
        areas = areas.drop(columns="day")
    gsr.write_layer(areas, tmp_path / f"out{suffix}")
    back = gsr.read_layer(tmp_path / f"out{suffix}")
    assert [str(w.message) for w in recwarn] == []
    assert set(back) == set(areas)
    for name in set(areas) - {"geometry"}:
        assert values(back[name]) == values(areas[name]), name
        assert back[name].dtype.kind == areas[name].dtype.kind, name
    assert back.crs == areas.crs
    assert back.normalize().to_wkb().equals(areas.normalize().to_wkb())


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".fgb"])
@pytest.mark.parametrize(
    "shape",
    ["POLYGON Z ((0 0 1, 0 1 2, 1 1 3, 0 0 1))", "POLYGON M ((0 0 1, 0 1 2, 1 1 3, 0 0 1))"],
)
def test_z_and_m_are_kept(tmp_path, suffix, shape):
    gsr.write_layer(layer(shape, v=[1]), tmp_path / f"out{suffix}")
    assert shapely.to_wkt(gsr.read_layer(tmp_path / f"out{suffix}").geometry[0]) == shape


def test_geojson_is_in_wgs84(tmp_path):
    with pytest.warns(OutputWarning, match="WGS 84"):
        gsr.write_layer(grid(2), tmp_path / "out.geojson")
    assert gsr.read_layer(tmp_path / "out.geojson").total_bounds == pytest.approx(
        grid(2).to_crs(4326).total_bounds
    )


def test_names_equal_but_for_case(tmp_path):
    with pytest.warns(OutputWarning, match="POP -> POP_1"):
        gsr.write_layer(grid(1).assign(pop=1, POP=2), tmp_path / "out.gpkg")
    assert gsr.read_layer(tmp_path / "out.gpkg")[["pop", "POP_1"]].values.tolist() == [[1, 2]]


def test_a_shapefile_reports_renaming_and_loss(tmp_path):
    areas = grid(1).assign(population_1990=1, population_2000=2, essay="é" * 300)
    with pytest.warns(OutputWarning) as caught:
        gsr.write_layer(areas, tmp_path / "out.shp")
    said = " ".join(str(w.message) for w in caught)
    assert "population_2000 -> populati_1" in said
    assert "essay changed in 1 row" in said
    assert (tmp_path / "out.cpg").read_text() == "UTF-8"


def test_csv_cells_stay_text(tmp_path):
    with pytest.warns(OutputWarning, match="spreadsheet formula"):
        gsr.write_layer(grid(1, 3).assign(t=["=SUM(A1)", "-5", "ok"]), tmp_path / "out.csv")
    back = pd.read_csv(tmp_path / "out.csv")
    assert back["t"].tolist() == ["'=SUM(A1)", "-5", "ok"]
    assert shapely.from_wkt(back["WKT"][0]) == grid(1).geometry[0]


def test_overwriting_needs_leave_and_spares_other_layers(tmp_path):
    file = tmp_path / "out.gpkg"
    gsr.write_layer(grid(2), file, layer="mine")
    with pytest.raises(FileError, match="--overwrite"):
        gsr.write_layer(grid(3), file)
    for size in (3, 4):
        gsr.write_layer(grid(size), file, layer='it\'s "new"; DROP', overwrite=True)
    assert [len(gsr.read_layer(file, layer=name)) for name, _ in pyogrio.list_layers(file)] == [
        4,
        16,
    ]
    with closing(sqlite3.connect(file)) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (10200,)


@pytest.mark.parametrize(
    ("suffix", "stage"), [(".gpkg", "writing"), (".shp", "writing"), (".shp", "moving")]
)
def test_an_interrupted_write_changes_nothing(tmp_path, monkeypatch, suffix, stage):
    gsr.write_layer(grid(2), tmp_path / f"out{suffix}")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    calls = []

    def interrupting(real):
        def call(*args, **options):
            real(*args, **options)
            calls.append(args)
            if len(calls) == 1:
                raise KeyboardInterrupt

        return call

    for module, name in {
        "writing": [(gdal, "write")],
        "moving": [(os, "replace")],
    }[stage]:
        monkeypatch.setattr(module, name, interrupting(getattr(module, name)))
    with pytest.raises(KeyboardInterrupt):
        gsr.write_layer(grid(3), tmp_path / f"out{suffix}", overwrite=True)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_times_and_decimals(tmp_path):
    noon = pd.Timestamp("2020-06-01 12:00")
    areas = grid(1).assign(
        local=noon, zoned=noon.tz_localize("Europe/Paris"), price=Decimal("1.10")
    )
    with pytest.warns(OutputWarning) as caught:
        odd = areas.assign(
            fine=noon + pd.Timedelta("1us"),
            clock=noon.time(),
            long=Decimal("12345678901234567.891"),
        )
        gsr.write_layer(odd, tmp_path / "out.gpkg")
    assert [str(w.message).split("'")[1] for w in caught] == ["fine", "clock", "long"]
    back = gsr.read_layer(tmp_path / "out.gpkg").loc[0]
    assert back[["local", "zoned", "price", "long"]].tolist() == [
        noon,
        areas["zoned"][0],
        1.1,
        "12345678901234567.891",
    ]


def test_geojson_keeps_shapes_that_have_m_values_and_takes_lists(tmp_path):
    areas = layer("POLYGON ZM ((0 0 1 5, 0 1 2 5, 1 1 3 5, 0 0 1 5))", tags=[[1, 2]])
    with pytest.warns(OutputWarning) as caught:
        gsr.write_layer(areas, tmp_path / "out.geojson")
    assert any("M values" in str(w.message) for w in caught)
    assert gsr.read_layer(tmp_path / "out.geojson").geometry[0].has_z


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson"])
def test_times_in_the_hour_that_autumn_repeats(tmp_path, suffix):
    instants = pd.to_datetime(["2021-10-31 00:30", "2021-10-31 01:30"], utc=True)
    areas = grid(1, 2).assign(when=instants.tz_convert("Europe/Paris"))  # 02:30, twice
    gsr.write_layer(areas, tmp_path / f"out{suffix}")
    assert gsr.read_layer(tmp_path / f"out{suffix}")["when"].tolist() == instants.tolist()


@pytest.mark.parametrize(("name", "table"), [("(new) a", "new a"), ("#1", "1")])
def test_a_geopackage_may_have_any_name(tmp_path, name, table):
    gsr.write_layer(grid(2), tmp_path / f"{name}.gpkg")
    assert len(gsr.read_layer(tmp_path / f"{name}.gpkg", layer=table)) == 4


def test_points_and_multipoints_share_a_shapefile(tmp_path):
    gsr.write_layer(layer("POINT (0 1)", "MULTIPOINT (2 3, 4 5)", v=[1, 2]), tmp_path / "a.shp")
    assert gsr.read_layer(tmp_path / "a.shp").count_coordinates().tolist() == [1, 2]


def test_geojson_follows_rfc_7946(tmp_path):
    areas = layer("POLYGON ((0 0, 0 9, 9.123456789012 9, 0 0), (1 5, 2 6, 1 6, 1 5))", crs=4326)
    gsr.write_layer(areas, tmp_path / "a.geojson")
    stored = json.loads((tmp_path / "a.geojson").read_text())
    shape = shapely.geometry.shape(stored["features"][0]["geometry"])
    assert "crs" not in stored
    assert (shape.exterior.is_ccw, shape.interiors[0].is_ccw) == (True, False)
    assert shape.equals(areas.geometry[0])


@pytest.mark.parametrize("separator", ",;\t")
def test_no_separator_makes_a_cell_a_formula(tmp_path, separator):
    texts = ["a;=1+1;", "a\t@SUM(A1)", "a\n=1", 'a;"=1"', "a;-5;b"]
    gsr.write_layer(pd.DataFrame({"n": 1, "t": texts}), tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as stream:
        cells = [cell for row in csv.reader(stream, delimiter=separator) for cell in row]
    assert not [cell for cell in cells if cell.lstrip('"').startswith(("=", "@"))]
    assert pd.read_csv(tmp_path / "a.csv")["t"].iloc[-1] == "a;-5;b"


@pytest.mark.parametrize("suffix", [".shp", ".fgb", ".geojson"])
def test_a_column_of_no_times_is_no_loss(tmp_path, suffix, recwarn):
    areas = grid(2).to_crs(4326).assign(when=pd.Series(pd.NaT, range(4), "datetime64[ms]"))
    gsr.write_layer(areas, tmp_path / f"a{suffix}")
    assert not recwarn.list
