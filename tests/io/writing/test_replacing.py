"""What a write may replace in files and GeoPackages, case by case."""

import json
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyogrio
import pytest
import shapely

import geospatreg as gsr
from geospatreg.errors import FileError, OutputWarning
from tests.io.writing.test_safety import contents, posix
from tests.layers import voronoi

AREAS = voronoi(12).assign(key=range(100, 112)).to_crs(4326).round({"a": 3, "b": 3})
SUFFIXES = [".gpkg", ".shp", ".fgb", ".geojson", ".parquet"]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def query(file, text):
    with closing(sqlite3.connect(file)) as db, db:
        return db.execute(text).fetchall()


def fitted(areas):
    return gsr.fit("a ~ b", areas, "queen", model="ols")


def refused(call, match="is an input"):
    before = contents(Path())
    with pytest.raises(FileError, match=match):
        call()
    assert contents(Path()) == before


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.slow
def test_a_source_gains_fields_and_loses_nothing(suffix):
    gsr.write_layer(AREAS, file := f"a{suffix}")
    areas = gsr.read_layer(file)
    for less in (
        areas[1:],
        areas.drop(columns="b"),
        areas.assign(b=areas["b"].mask(areas.index == 3)),
        areas.set_geometry(areas.envelope),
        areas.merge(pd.DataFrame({"key": range(101, 112)})),
        gsr.weights.queen(areas).to_links(areas),
    ):
        refused(lambda: gsr.write_layer(less, file, overwrite=True))  # noqa: B023
    fitted(areas).save(file, overwrite=True)
    after = gsr.read_layer(file)
    pd.testing.assert_frame_equal(after[areas.columns], areas)
    assert after["resid"].tolist() == pytest.approx(fitted(areas).resid.tolist())


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_result_that_was_only_looked_at_can_be_replaced(suffix):
    fitted(AREAS).save(file := f"a{suffix}")
    gsr.read_layer(file)
    fitted(AREAS[:10]).save(file, overwrite=True)
    assert len(gsr.read_layer(file)) == 10


@posix
@pytest.mark.parametrize("suffix", [".gpkg", ".geojson"])
@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_a_link_leads_to_the_source_too(suffix, link):
    gsr.write_layer(AREAS, f"a{suffix}")
    link(f"a{suffix}", f"b{suffix}")
    fewer, layer = gsr.read_layer(f"a{suffix}")[1:], "A" if suffix == ".gpkg" else None
    refused(lambda: gsr.write_layer(fewer, f"b{suffix}", layer=layer, overwrite=True))


def test_a_geopackage_source_keeps_its_ids_types_and_indexes():
    AREAS.assign(fid=range(50, 74, 2)).to_file("a.gpkg")
    query("a.gpkg", "ALTER TABLE a ADD COLUMN code TEXT(4) DEFAULT 'x' NOT NULL")
    query("a.gpkg", "CREATE UNIQUE INDEX by_key ON a (key)")
    query("a.gpkg", "CREATE TRIGGER touch AFTER UPDATE ON a BEGIN UPDATE a SET code = 'y'; END")
    parts = "SELECT name, sql FROM sqlite_master WHERE tbl_name = 'a' AND name <> 'a' ORDER BY 1"
    rows, schema = query("a.gpkg", "SELECT * FROM a"), query("a.gpkg", parts)
    fit = fitted(gsr.read_layer("a.gpkg"))
    fit.save("a.gpkg", overwrite=True)
    assert [row[: len(rows[0])] for row in query("a.gpkg", "SELECT * FROM a")] == rows
    assert query("a.gpkg", parts) == schema
    assert gsr.read_layer("a.gpkg")["resid"].tolist() == fit.resid.tolist()


def test_the_table_behind_a_view_is_a_source():
    gsr.write_layer(AREAS, "a.gpkg", layer="a")
    query("a.gpkg", "CREATE VIEW v AS SELECT * FROM a WHERE key > 100")
    query("a.gpkg", "INSERT INTO gpkg_contents (table_name, data_type) VALUES ('v', 'features')")
    query("a.gpkg", "INSERT INTO gpkg_geometry_columns VALUES ('v', 'geom', 'POLYGON', 4326, 0, 0)")
    fit = fitted(gsr.read_layer("a.gpkg", layer="v"))
    refused(lambda: fit.save("a.gpkg", layer="a", overwrite=True))


def test_what_a_format_would_cut_short_is_a_loss():
    curve = "CURVEPOLYGON (CIRCULARSTRING (0 0, 2 0, 0 0))"
    Path("c.csv").write_text(f'n,WKT\n1,"{curve}"\n')
    meta, table = pyogrio.read_arrow("c.csv")
    name = meta["geometry_name"] or "wkb_geometry"
    pyogrio.write_arrow(
        table, "c.fgb", geometry_name=name, geometry_type="Unknown", crs="EPSG:3857"
    )
    areas = gsr.read_layer("c.fgb")
    refused(lambda: gsr.write_layer(areas, "c.fgb", overwrite=True), "curves")
    shape = '{"type": "Polygon", "coordinates": [[[1, 1]]]}'
    Path("b.geojson").write_text(f'{{"type": "Feature", "properties": {{}}, "geometry": {shape}}}')
    areas = gsr.read_layer("b.geojson")
    refused(lambda: gsr.write_layer(areas, "b.geojson", overwrite=True), "shape")
    Path("p.csv").write_text("Made in 2020\nx,y,v\n1,2,1.50\n3,4,2\n5,7,3\n")
    areas = gsr.read_layer("p.csv", xy="x,y")
    refused(lambda: gsr.write_layer(areas, "p.csv", overwrite=True), "titles or notes")
    Path("p.csv").write_text("x,y,v\n1,2,1.50\n3,4,-9\n5,7,3\n")
    areas = gsr.read_layer("p.csv", xy="x,y", na_values=-9)
    refused(lambda: gsr.write_layer(areas, "p.csv", overwrite=True), "1 value of v")
    gsr.write_layer(gsr.read_layer("p.csv", xy="x,y").assign(w=1), "p.csv", overwrite=True)
    assert pd.read_csv("p.csv")[["v", "w"]].values.tolist() == [[1.5, 1], [-9, 1], [3, 1]]


@pytest.mark.parametrize(
    ("top", "feature", "values", "loss"),
    [
        ({"properties": {"licence": "CC0"}}, {}, [1, 2], "member 'properties'"),
        ({"description": "Lots"}, {}, [1, 2], "member 'description'"),
        ({}, {"title": "A lot"}, [1, 2], "member 'title'"),
        ({}, {}, [1, "a"], "types or time zones in v"),
        ({}, {}, ["2020-01-01T10:00:00+02:00"] * 2, "types or time zones in v"),
        ({"name": "lots"}, {"bbox": [0, 0, 0, 0]}, ["2020-01-01T10:00Z", None], None),
        ({}, {}, [{"a": [1]}, {"a": []}], None),
        ({}, {}, [1, 2.5], None),
    ],
)
def test_geojson_keeps_what_is_no_plain_field(top, feature, values, loss):
    point = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [0, 0]}, **feature}
    features = [point | {"properties": {"v": value}} for value in values]
    text = json.dumps({"type": "FeatureCollection", "features": features, **top})
    Path("a.geojson").write_text(text)

    def add(name):
        areas = gsr.read_layer("a.geojson").assign(**{name: 1})
        gsr.write_layer(areas, "a.geojson", overwrite=True)

    if loss:
        refused(lambda: add("new"), loss)
    else:
        add("new")
        add("newer")
        assert {"v", "new", "newer"} <= set(gsr.read_layer("a.geojson"))


@pytest.mark.filterwarnings("ignore:A CSV holds no CRS")
@pytest.mark.parametrize("code", ["12E3", "+4412"])
def test_a_code_that_reads_as_a_number_is_not_rewritten(code):
    Path("t.csv").write_text(f"lon,lat,code\n1,2,{code}\n")
    areas = gsr.read_layer("t.csv")
    refused(lambda: gsr.write_layer(areas, "t.csv", overwrite=True), "1 value of code")


def test_a_joined_table_and_a_weights_file_are_sources():
    pd.DataFrame({"key": range(100, 113), "c": 1}).to_csv("t.csv", index=False)
    areas = gsr.join_table(AREAS, "t.csv", on="key").set_index("key")
    w = gsr.weights.queen(areas)
    refused(lambda: fitted(areas).save("t.csv", overwrite=True))
    refused(lambda: w.write("t.csv", overwrite=True))
    refused(lambda: gsr.compare([fitted(areas)]).save("t.csv", overwrite=True))
    w.write("w.csv")
    read = gsr.weights.read("w.csv")
    refused(lambda: fitted(areas).save("w.csv", overwrite=True))
    refused(lambda: read.subset(read.ids[1:]).write("w.csv", overwrite=True))
    refused(lambda: read.order(2).write("w.csv", overwrite=True))
    gsr.weights.rook(areas).write("w.csv", overwrite=True)  # these did not come from it


def test_a_lone_dbf_does_not_become_part_of_a_shapefile():
    pyogrio.write_dataframe(pd.DataFrame({"key": [1]}), "t.dbf")
    refused(lambda: gsr.write_layer(AREAS, "t.shp", overwrite=True), "part of t.shp")


def test_a_layer_of_the_files_name_is_named_only_if_it_is_alone():
    AREAS.to_file("a.gpkg")
    AREAS.to_file("a.gpkg", layer="roads")
    refused(lambda: fitted(AREAS).save("a.gpkg", overwrite=True), "not one of our results")
    refused(lambda: fitted(AREAS).save("a.gpkg", layer="Layer_Styles", overwrite=True), "serves")
    fitted(AREAS).save("a.gpkg", layer="a", overwrite=True)
    fitted(AREAS[1:]).save("a.gpkg", overwrite=True)
    query("a.gpkg", "ALTER TABLE a ADD COLUMN remarks TEXT")
    refused(lambda: fitted(AREAS).save("a.gpkg", overwrite=True), "not one of our results")


def test_saved_styles_survive_and_stay_the_default():
    fit = fitted(AREAS)
    fit.save("a.gpkg")
    styles = "SELECT styleName, styleQML, useAsDefault FROM layer_styles ORDER BY 1"
    query(
        "a.gpkg", "UPDATE layer_styles SET styleQML = replace(styleQML, '0.08', '2') WHERE id = 2"
    )
    query("a.gpkg", "UPDATE layer_styles SET useAsDefault = 0")
    query(
        "a.gpkg",
        "INSERT INTO layer_styles (f_table_name, styleName, styleQML, useAsDefault)"
        " SELECT 'a', 'mine', styleQML, 1 FROM layer_styles WHERE id = 1",
    )
    before = query("a.gpkg", styles)
    fit.save("a.gpkg", overwrite=True)
    assert query("a.gpkg", styles) == before

    fit.save("a.shp")
    Path("a.qml").write_text(edited := Path("a.qml").read_text().replace("0.08", "2"))
    with pytest.warns(OutputWarning, match="a.qml is your own"):
        fit.save("a.shp", overwrite=True)
    assert Path("a.qml").read_text() == edited


@pytest.mark.slow
def test_an_analysis_spares_the_users_files_and_its_own_source():
    analysis = gsr.analyze("a ~ b", AREAS, models=["ols", "lag"], checks=False)
    analysis.save("out")
    for name in ("report.html", "results.json", "maps/response.png"):
        ours = Path("out", name).read_bytes()
        Path("out", name).write_text("{}")
        refused(lambda: analysis.save("out", overwrite=True), "not one of our results")
        Path("out", name).write_bytes(ours)
    source = gsr.read_layer("out/results.gpkg", layer="lag")
    for model in ("error", "lag"):
        gsr.analyze("b ~ a", source, models=[model], checks=False).save("out", overwrite=True)
        after = gsr.read_layer("out/results.gpkg", layer="lag")
        pd.testing.assert_frame_equal(after[source.columns], source)
    assert "resid_1" in after


def test_a_key_and_json_reach_the_result():
    fields = pa.table({"OBJECTID": range(1, 13), "a": AREAS["a"], "b": AREAS["b"]})
    json = pa.field("tags", pa.string(), metadata={"ARROW:extension:name": "arrow.json"})
    table = fields.append_column(json, [['{"k": [1]}'] * 12])
    pyogrio.write_arrow(
        table.append_column("geom", [shapely.to_wkb(AREAS.geometry.to_numpy())]),
        "a.gpkg",
        geometry_name="geom",
        geometry_type="Polygon",
        crs="EPSG:4326",
        layer_options={"FID": "OBJECTID"},
    )
    fit = fitted(gsr.read_layer("a.gpkg"))
    fit.save("b.gpkg")
    info = pyogrio.read_info("b.gpkg", layer="b")
    assert dict(zip(info["fields"], info["ogr_subtypes"], strict=True))["tags"] == "OFSTJSON"
    assert gsr.read_layer("b.gpkg")["OBJECTID"].tolist() == list(range(1, 13))
    with pytest.warns(OutputWarning, match=r"tags \(json\) to text"):
        fit.save("b.shp")
