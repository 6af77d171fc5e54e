"""Installing the plugin, and the environment in which it runs us."""

import json
import sys
import zipfile

import pytest

from geospatreg import cli, qgis_install
from geospatreg.errors import FileError
from geospatreg.qgis_plugin import runner


@pytest.mark.parametrize(
    ("system", "data", "maker"),
    [
        ("linux", ".local/share", "QGIS"),
        ("win32", "AppData/Roaming", "QGIS"),
        ("darwin", "Library/Application Support", "qgis.org"),
    ],
)
def test_the_default_profile_gets_it_and_keeps_its_settings(
    tmp_path, monkeypatch, system, data, maker
):
    for name in ("XDG_DATA_HOME", "APPDATA", "QGIS_CUSTOM_CONFIG_PATH"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr(sys, "platform", system)
    root = tmp_path / data / "QGIS" / "QGIS4" / "profiles"
    settings = root / "work" / maker / "QGIS4.ini"
    settings.parent.mkdir(parents=True)
    (root / "profiles.ini").write_text("[core]\ndefaultProfile=work\n")
    own = b"[A]\r\nx=%\xe9\r\n[PythonPlugins]\r\n%bother=true\r\n\r\n[B]\r\ny=1\r\n"
    settings.write_bytes(own.replace(b"%b", b"geospatreg_qgis=false\r\n"))
    for _ in range(2):
        (folder,) = map(qgis_install.install, qgis_install.profiles(None))
    assert settings.read_bytes() == own.replace(b"%b", b"geospatreg_qgis=true\r\n")
    assert folder == root / "work" / "python" / "plugins" / "geospatreg_qgis"
    assert json.loads((folder / "interpreter.json").read_text())["python"] == sys.executable
    with pytest.raises(FileError, match="It has: work"):
        qgis_install.profiles("play")


def test_the_zip(tmp_path):
    with pytest.raises(SystemExit, match="0"):
        cli.run(["qgis", "install", "--zip", str(tmp_path / "p.zip")])
    with zipfile.ZipFile(tmp_path / "p.zip") as archive:
        assert {name.split("/")[0] for name in archive.namelist()} == {"geospatreg_qgis"}
        assert b"\nversion=" in archive.read("geospatreg_qgis/metadata.txt")


def test_nothing_of_qgis_reaches_our_process():
    theirs = ["PYTHONHOME", "GDAL_DATA", "PROJ_LIB", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"]
    given = dict.fromkeys(theirs, "/q") | {"HOME": "/h", "PATH": "/osgeo/bin:/q/bin:/qq:/bin"}
    record = {"path": ["/env/bin"], "variables": {"PROJ_DATA": "/env/proj"}}
    found = runner.environment(given | {"OSGEO4W_ROOT": "/osgeo"}, record, "/q")
    assert found == {"HOME": "/h", "PATH": "/env/bin:/qq:/bin", "PROJ_DATA": "/env/proj"}
    assert runner.environment({"PATH": "/usr/bin"}, {}, "/usr") == {"PATH": "/usr/bin"}


@pytest.mark.parametrize("written", [r"Zo\xeb \x4e2d\x6587\x61", "Zoë 中文a"], ids=["Qt5", "Qt6"])
def test_a_default_profile_with_letters_outside_ascii(tmp_path, monkeypatch, written):
    (tmp_path / "profiles" / "Zoë 中文a").mkdir(parents=True)
    settings = f"[core]\ndefaultProfile={written}\n"
    (tmp_path / "profiles" / "profiles.ini").write_text(settings, encoding="utf-8")
    monkeypatch.setenv("QGIS_CUSTOM_CONFIG_PATH", str(tmp_path))
    assert qgis_install.profiles(None)[0].folder.name == "Zoë 中文a"
