"""Our output in the programs that people open it with."""

import json
from pathlib import Path

import pytest
from matplotlib.colors import to_hex

import geospatreg as gsr
from geospatreg.io.writing.write import write_output
from geospatreg.maps.classes import NO_DATA_COLOR, classify
from geospatreg.maps.styled_layer import styled_output
from tests import programs
from tests.layers import grid, points, with_response


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    areas = grid(9).assign(a=lambda t: t.index % 7, b=lambda t: t.index % 5, std_resid="mine")
    areas = with_response(areas, gsr.weights.queen(areas), rho=0.9)
    areas.loc[[4, 40], "y"] = None
    folder, analysis = (
        tmp_path_factory.mktemp("styled"),
        gsr.analyze("y ~ a", areas, models=["ols", "lag"]),
    )
    analysis.save(folder)
    analysis.save(folder, overwrite=True)
    analysis.fits["lag"].save(folder / "lag.shp")
    return folder, analysis.fits


def in_qgis(*sources):
    script = Path(__file__).with_name("in_qgis.py")
    return json.loads(programs.system_python("qgis.core", script, *sources).stdout.splitlines()[-1])


def drawn(fit, field="std_resid"):
    return [to_hex(color) for color in fit.plot(field).collections[0].get_facecolors()]


@pytest.mark.slow
def test_qgis_draws_what_our_maps_do(saved):
    folder, fits = saved
    layers = [f"{folder}/results.gpkg|layername={model}" for model in fits]
    found = in_qgis(*layers, folder / "lag.shp", f"{folder}/lag.shp|sld={folder}/lag.sld")
    for seen, fit in zip(found, [*fits.values(), fits["lag"], fits["lag"]], strict=True):
        assert seen["colors"] == seen["painted"] == drawn(fit)
        assert seen["painted"][40] == NO_DATA_COLOR
        ours = [
            text.get_text().rpartition("  (")[0] for text in fit.plot().get_legend().get_texts()
        ]
        assert sorted(seen["labels"]) == sorted(ours)
    assert found[0]["styles"] == {
        "Standardized residuals": drawn(fits["ols"]),
        "Clusters of residuals": drawn(fits["ols"], "lisa_class"),
        "Fitted values": drawn(fits["ols"], "fitted"),
    }
    assert len(set(found[0]["styles"]["Clusters of residuals"])) > 2


def test_awkward_text_and_points_in_a_style(tmp_path):
    events, name = points([(0, 0), (1, 1), (2, 0)]), 'it\'s "<b>"'
    fields = events.assign(**{name: ["O'Brien & <co>", "back\\slash", None]})[[name]]
    classes = classify(fields[name])
    write_output(styled_output(events, fields, {name: ("Kinds", classes)}, {}), tmp_path / "p.gpkg")
    assert in_qgis(tmp_path / "p.gpkg")[0]["colors"] == [*classes.colors, NO_DATA_COLOR]


@pytest.mark.slow
def test_gdal_validates_the_geopackage(saved):
    validator = "osgeo_utils.samples.validate_gpkg"
    done = programs.system_python(
        validator, "-m", validator, "--extra", "--warning-as-error", saved[0] / "results.gpkg"
    )
    assert done.stdout + done.stderr == ""


@pytest.mark.slow
def test_sf_reads_it_without_a_warning(saved):
    code = """options(warn = 2); x <- st_read(args[1], "lag", quiet = TRUE)
        links <- st_read(args[1], "links", quiet = TRUE)
        cat(nrow(x), sum(is.na(x$resid)), st_crs(x)$epsg, nrow(links))"""
    assert programs.r("sf", code, saved[0] / "results.gpkg").stdout == "81 2 32631 259"
