"""A write touches only the file that was named, and harms no program that has it open."""

import errno
import os
import sqlite3
import stat
import subprocess
import sys
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

import geospatreg as gsr
from geospatreg.errors import FileError
from geospatreg.io.writing import staging
from tests import programs
from tests.layers import grid

AREAS = grid(2).assign(v=[1, 2, 3, 4]).to_crs(4326)
SUFFIXES = [".gpkg", ".shp", ".fgb", ".geojson", ".parquet"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX names, modes and links")


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@posix
@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    "name",
    [
        "!tracts",
        "!in/tracts",
        "a!tracts",
        "a;b",
        "a?b",
        "a#b",
        "zip:tracts",
        "a.zip!/tracts",
        "a\\b",
    ],
)
@pytest.mark.slow
def test_every_legal_path_is_taken_literally(tmp_path, monkeypatch, name, suffix):
    monkeypatch.chdir(tmp_path)
    for bystander in ("tracts", "in/tracts", "a", "b"):
        gsr.write_layer(AREAS[:1], bystander + suffix)
    before = contents(tmp_path)
    gsr.write_layer(AREAS[:2], name + suffix)
    gsr.write_layer(AREAS, name + suffix, overwrite=True)
    assert gsr.read_layer(name + suffix)["v"].tolist() == [1, 2, 3, 4]
    after = contents(tmp_path)
    assert {file: after[file] for file in before} == before
    assert {file.with_suffix("") for file in set(after) - set(before)} == {tmp_path / name}


@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
def test_odd_paths_work_where_links_are_not_allowed(tmp_path, monkeypatch, suffix):
    def forbidden(*_):
        raise PermissionError

    monkeypatch.setattr(Path, "symlink_to", forbidden)
    for rows in (2, 4):
        gsr.write_layer(AREAS[:rows], tmp_path / f"!a{suffix}", overwrite=True)
        assert len(gsr.read_layer(tmp_path / f"!a{suffix}")) == rows


@posix
def test_an_odd_temporary_folder_is_refused(tmp_path, monkeypatch):
    (tmp_path / "!tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "!tmp"))
    with pytest.raises(FileError, match="TMPDIR"):
        gsr.write_layer(AREAS, tmp_path / "!a.shp")


def test_one_module_talks_to_gdal():
    package = Path(gsr.__file__).parent
    users = [f.name for f in package.rglob("*.py") if "import pyogrio" in f.read_text("utf-8")]
    assert users == ["gdal.py"]


@contextmanager
def other_program(python, code, *arguments):
    """Run `code` as far as its input(), then the block, then the rest of it."""
    command = [python, "-u", "-c", code, *map(str, arguments)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=programs.environment(), text=True, **pipes) as process:
        assert process.stdout.readline() == "open\n"
        try:
            yield
        finally:
            process.communicate("\n", timeout=60)
    assert process.returncode == 0


EDITOR = """
import sqlite3, sys
db = sqlite3.connect(sys.argv[1], isolation_level=None)
db.executescript(sys.argv[2])
print("open"); input()
db.execute("CREATE TABLE notes AS SELECT 'kept' AS note")
db.commit(); db.close()
"""


@pytest.mark.parametrize(
    ("before", "refused"),
    [
        ("PRAGMA journal_mode = WAL; SELECT * FROM gpkg_contents", True),
        ("BEGIN IMMEDIATE", True),
        ("SELECT * FROM gpkg_contents", False),
    ],
)
@pytest.mark.slow
def test_an_edit_in_another_program_survives(tmp_path, before, refused):
    gsr.write_layer(AREAS, file := tmp_path / "a.gpkg")
    with other_program(sys.executable, EDITOR, file, before):
        if refused:
            with pytest.raises(FileError, match="open in another program"):
                gsr.write_layer(AREAS, file, layer="new", overwrite=True)
        gsr.read_layer(file, layer="a")
        if not refused:
            gsr.write_layer(AREAS, file, layer="new", overwrite=True)
    gsr.write_layer(AREAS, file, layer="later", overwrite=True)
    with closing(sqlite3.connect(file)) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert db.execute("SELECT note FROM notes").fetchall() == [("kept",)]
        assert db.execute("SELECT count(*) FROM gpkg_contents").fetchone() == (2 if refused else 3,)


QGIS_EDITOR = """
import os, sys
from qgis.core import QgsApplication, QgsVectorLayer
app = QgsApplication([], False); app.initQgis()
layer = QgsVectorLayer(sys.argv[1])
assert layer.startEditing()
assert layer.changeAttributeValue(next(layer.getFeatures()).id(), layer.fields().indexOf("v"), 99)
print("open"); input()
assert layer.commitChanges()
del layer; app.exitQgis(); os._exit(0)
"""


@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
@pytest.mark.slow
def test_an_edit_in_qgis_survives(tmp_path, suffix):
    programs.system_python("qgis.core", "-c", "")
    gsr.write_layer(AREAS, file := tmp_path / f"a{suffix}")
    editing = other_program(programs.SYSTEM_PYTHON, QGIS_EDITOR, file)
    with editing, pytest.raises(FileError, match="open in another program"):
        gsr.write_layer(AREAS[::-1], file, overwrite=True)
    assert gsr.read_layer(file)["v"].tolist() == [99, 2, 3, 4]


def test_a_shapefile_that_arcgis_is_editing_is_refused(tmp_path):
    gsr.write_layer(AREAS, file := tmp_path / "a.shp")
    (tmp_path / "a.shp.DESK.410.2204.ed.lock").touch()
    with pytest.raises(FileError, match="open in another program"):
        gsr.write_layer(AREAS, file, overwrite=True)


@posix
@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".csv"])
def test_modes_and_links_are_kept(tmp_path, suffix):
    real, link = tmp_path / "store" / f"a{suffix}", tmp_path / f"a{suffix}"
    gsr.write_layer(AREAS.assign(v="old"), real)
    real.chmod(0o600)
    link.symlink_to(real)
    gsr.write_layer(AREAS.assign(v="changed"), link, overwrite=True)
    assert link.is_symlink()
    assert b"changed" in real.read_bytes()
    assert stat.S_IMODE(real.stat().st_mode) == 0o600


@posix
def test_a_link_may_lead_to_another_disk(tmp_path, monkeypatch):
    real, link, replace = tmp_path / "disk" / "a.fgb", tmp_path / "a.fgb", os.replace
    gsr.write_layer(AREAS[:1], real)
    link.symlink_to(real)

    def within_one_disk(source, target):
        if (real.parent in Path(source).parents) != (real.parent in Path(target).parents):
            raise OSError(errno.EXDEV, "another disk")
        replace(source, target)

    monkeypatch.setattr(os, "replace", within_one_disk)
    gsr.write_layer(AREAS, link, overwrite=True)
    assert (len(gsr.read_layer(real)), os.listdir(real.parent)) == (4, ["a.fgb"])


@posix
@pytest.mark.parametrize(("platform", "private"), [("linux", True), ("win32", False)])
def test_scratch_folders_are_private_except_on_windows(tmp_path, monkeypatch, platform, private):
    (tmp_path / "ordinary").mkdir()
    monkeypatch.setattr(sys, "platform", platform)
    with staging.staged(tmp_path) as scratch:
        mode = stat.S_IMODE(scratch.parent.stat().st_mode)
    assert mode == (0o700 if private else stat.S_IMODE((tmp_path / "ordinary").stat().st_mode))


def test_a_read_only_file_is_not_replaced(tmp_path, monkeypatch):
    gsr.write_layer(AREAS, tmp_path / "a.fgb")
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write anything
    with pytest.raises(FileError, match="read-only"):
        gsr.write_layer(AREAS, tmp_path / "a.fgb", overwrite=True)


def test_a_failure_in_the_last_step_restores_every_file(tmp_path):
    gsr.write_layer(AREAS, file := tmp_path / "a.gpkg")
    (tmp_path / "notes.txt").write_text("old")
    before = contents(tmp_path)
    with pytest.raises(FileError, match="Nothing was changed"):  # noqa: SIM117
        with staging.staged(tmp_path, geopackage=file) as scratch:
            (scratch / "notes.txt").write_text("new")
            (scratch / "a.gpkg").write_text("not a database" * 100)
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_an_analysis_never_replaces_a_layer_of_the_users(tmp_path):
    gsr.write_layer(AREAS, tmp_path / "results.gpkg", layer="Links")
    before = contents(tmp_path)
    analysis = gsr.analyze("CRIME ~ INC", gsr.datasets.path("columbus"), models=["ols"])
    with pytest.raises(FileError, match="'links' that is not one of our results"):
        analysis.save(tmp_path, overwrite=True)
    assert contents(tmp_path) == before


@posix
def test_a_linked_shapefile_is_written_in_one_place(tmp_path):
    real, link = tmp_path / "store" / "b.shp", tmp_path / "m.shp"
    gsr.write_layer(AREAS, real)
    link.symlink_to(real)
    gsr.write_layer(AREAS[::-1].to_crs(3857), link, overwrite=True)
    for file in (real, link):
        back = gsr.read_layer(file)
        assert (back["v"].tolist(), back.crs.to_epsg()) == ([4, 3, 2, 1], 3857)
    link.with_suffix(".dbf").write_bytes(real.with_suffix(".dbf").read_bytes())
    with pytest.raises(FileError, match="mix the two"):
        gsr.write_layer(AREAS, link, overwrite=True)


def test_a_style_of_the_users_outlives_its_shapefile_and_ours_does_not(tmp_path):
    file, areas = tmp_path / "a.shp", gsr.datasets.load("columbus")
    gsr.fit("CRIME ~ INC", areas, "queen").save(file)
    gsr.write_layer(areas, file, overwrite=True)
    assert not file.with_suffix(".qml").exists()
    file.with_suffix(".qml").write_text("<qgis/>")
    gsr.write_layer(areas, file, overwrite=True)
    assert file.with_suffix(".qml").read_text() == "<qgis/>"
