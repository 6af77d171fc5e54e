"""Programs written for a release keep working, and its files keep opening."""

import json
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

import geospatreg as gsr
from tests.released import record

RELEASES = sorted(file.parent for file in Path(__file__).parent.glob("*/python.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def files(release, tmp_path):
    with zipfile.ZipFile(release / "files.zip") as archive:
        archive.extractall(tmp_path)
    return tmp_path


def promised(release, name):
    return json.loads((release / f"{name}.json").read_text())


def uncorrected(record):
    """Without what the surface model put right: the effects and checks of a default analysis."""
    if isinstance(record, dict) and "sac" in record.get("models", ()):
        return {key: value for key, value in record.items() if key not in ("effects", "checks")}
    return record


def assert_holds(new, old, where=()):
    """Everything in `old` is in `new`. Mappings, and the list of checks, may have grown."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, (*where, key)
            grown = new[key][: len(value)] if key == "checks" else new[key]
            assert_holds(grown, value, (*where, key))
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for i, value in enumerate(old):
            assert_holds(new[i], value, (*where, i))
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=1e-7, abs=1e-10), where
    else:
        assert new == old, where


def test_python_names_and_arguments(release):
    now = record.python_surface()
    for name, old in promised(release, "python").items():
        assert name in now
        if old is None:
            continue
        positional = [p for p in old if p[1] != "KEYWORD_ONLY"]
        assert now[name][: len(positional)] == positional, name
        assert all(p in now[name] for p in old), name
        assert all(p in old or p[2] is not None for p in now[name]), f"{name} requires more"


def test_errors_are_caught_as_before(release):
    now = record.error_classes()
    for name, bases in promised(release, "errors").items():
        assert set(bases) <= set(now[name])


def test_commands_and_flags(release):
    now = record.command_surface()
    for command, old in promised(release, "commands").items():
        assert now[command]["arguments"] == old["arguments"]
        for flag, was in old["flags"].items():
            new = now[command]["flags"][flag]
            assert (new["default"], new["switch"]) == (was["default"], was["switch"]), flag
            assert new["repeats"] or not was["repeats"], flag
        for flag, new in now[command]["flags"].items():
            assert not new["required"] or old["flags"][flag]["required"], flag


@pytest.mark.slow
def test_output_fields_and_numbers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    now = record.without_prose(record.outputs())
    for release in RELEASES:
        old = {key: uncorrected(value) for key, value in promised(release, "outputs").items()}
        assert_holds(now, old, (release.name,))


def test_stored_weights_open(files):
    stored = sorted(files.glob("by_*"))
    assert len(stored) == 11
    for file in stored:
        for key in (None, "code", "name"):
            areas = record.town() if key is None else record.town().set_index(key, drop=False)
            w = gsr.weights.rook(areas) if file.suffix == ".gal" else gsr.weights.border(areas)
            back = gsr.weights.read(file, ids=areas)
            assert back.sparse.toarray() == pytest.approx(w.sparse.toarray()), (file.name, key)


def test_stored_layers_open(files):
    now = gsr.fit("y ~ x", record.town(), "border").to_layer()
    layers = [gsr.read_layer(files / "results.gpkg", layer="lag")]
    for suffix in ("gpkg", "shp", "fgb", "geojson", "parquet"):
        layers.append(gsr.read_layer(files / f"lag.{suffix}"))
    for layer in layers:
        assert set(layer) == set(now)
        assert layer["name"].tolist() == now["name"].tolist()
        assert layer["resid"].tolist() == pytest.approx(now["resid"].tolist())
        assert layer.to_crs(now.crs).area.tolist() == pytest.approx(now.area.tolist())


def test_stored_results_are_read_as_new_ones_are(files):
    analysis = gsr.analyze("y ~ x", record.town(), "border", models=["ols", "lag"])
    old = json.loads((files / "results.json").read_text(encoding="utf-8"))
    assert_holds(
        record.without_prose(analysis.to_dict()), record.without_prose(old | {"source": None})
    )


@pytest.mark.slow
def test_a_stored_analysis_can_be_added_to_and_replaced(files):
    def layers():
        with closing(sqlite3.connect(files / "results.gpkg")) as db:
            return {name for (name,) in db.execute("SELECT table_name FROM gpkg_geometry_columns")}

    gsr.write_layer(record.town(), files / "results.gpkg", layer="mine", overwrite=True)
    assert layers() == {"ols", "lag", "links", "mine"}
    gsr.analyze("y ~ x", record.town(), models=["error"]).save(files, overwrite=True)
    assert layers() == {"error", "links", "mine"}


@pytest.mark.slow
def test_a_stored_analysis_of_counts_opens(files):
    if not (files / "counts_results.gpkg").exists():
        pytest.skip("this release had no count models")
    analysis = gsr.analyze("cases ~ x", record.health(), exposure="people")
    old = json.loads((files / "counts_results.json").read_text(encoding="utf-8"))
    assert_holds(
        record.without_prose(analysis.to_dict()), record.without_prose(old | {"source": None})
    )
    layer = gsr.read_layer(files / "counts_results.gpkg", layer="leroux")
    now = analysis.fits["leroux"].to_layer()
    assert set(layer) <= set(now)
    assert layer["rate"].tolist() == pytest.approx(now["rate"].tolist())
