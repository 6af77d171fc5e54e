"""Layer files, as GeoCat's bridgestyle reads them."""

import json
import operator

import pytest
from matplotlib.colors import to_hex

import geospatreg as gsr
from geospatreg.errors import OutputWarning
from tests.layers import grid

COMPARE = {
    "PropertyIsGreaterThan": operator.gt,
    "PropertyIsLessThanOrEqualTo": operator.le,
    "PropertyIsEqualTo": operator.eq,
}


@pytest.fixture(scope="module")
def fit():
    return gsr.fit("CRIME ~ INC", gsr.datasets.load("columbus"), "queen", model="ols")


def holds(rule, row):
    if rule[0] == "And":
        return all(holds(part, row) for part in rule[1:])
    return COMPARE[rule[0]](row[rule[1][1]], rule[2])


def colors(definition, areas):
    reader = pytest.importorskip("bridgestyle.arcgis.togeostyler")
    style, _, complaints = reader.convert({"layerDefinitions": [definition]})
    assert not complaints
    found = []
    for _, row in areas.iterrows():
        (rule,) = [rule for rule in style["rules"] if holds(rule["filter"], row)]
        found += [part["color"] for part in rule["symbolizers"] if "color" in part][:1]
    return found


@pytest.mark.parametrize(
    ("name", "beside", "workspace", "dataset"),
    [
        ("a.gpkg", "a.lyrx", "AUTHENTICATION_MODE=OSA;DATABASE=.\\a.gpkg", "main.a"),
        ("a.shp", "a.shp.lyrx", "DATABASE=.", "a"),
    ],
)
def test_every_area_gets_its_color(fit, tmp_path, name, beside, workspace, dataset):
    fit.save(tmp_path / name)
    layers = json.loads((tmp_path / beside).read_text())["layerDefinitions"]
    for definition, field in zip(layers, ["std_resid", "lisa_class", "fitted"], strict=True):
        ours = [to_hex(color) for color in fit.plot(field).collections[0].get_facecolors()]
        assert colors(definition, gsr.read_layer(tmp_path / name)) == ours
        connection = definition["featureTable"]["dataConnection"]
        assert connection["workspaceConnectionString"] == workspace
        assert connection["dataset"] == dataset
        assert definition["visibility"] == (field == "std_resid")


def test_points(tmp_path):
    areas = gsr.datasets.load("columbus")
    fit = gsr.fit("CRIME ~ INC", areas.set_geometry(areas.centroid), "knn:4")
    fit.save(tmp_path / "p.gpkg")
    definition = json.loads((tmp_path / "p.lyrx").read_text())["layerDefinitions"][0]
    ours = [to_hex(color) for color in fit.plot().collections[1].get_facecolors()]
    assert sorted(colors(definition, fit.to_layer())) == sorted(ours)


def test_ours_is_replaced_or_removed_and_the_users_is_kept(fit, tmp_path):
    data, beside = tmp_path / "a.gpkg", tmp_path / "a.lyrx"
    fit.save(data)
    saved_by_arcgis = json.dumps(json.loads(beside.read_text()), separators=(",", " : "))
    gsr.write_layer(grid(2), data, overwrite=True)
    assert not beside.exists()
    beside.write_text(saved_by_arcgis)
    with pytest.warns(OutputWarning, match="your own"):
        fit.save(data, overwrite=True)
    assert beside.read_text() == saved_by_arcgis
