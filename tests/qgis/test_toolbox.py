"""The toolbox in real QGIS: through qgis_process, and in a window."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import geospatreg as gsr
from geospatreg import qgis_install
from tests import programs
from tests.maps.test_styles import in_qgis
from tests.postgres import qgis_address
from tests.qgis import guide_jobs

pytestmark = pytest.mark.slow


@pytest.fixture
def qgis(tmp_path, monkeypatch):
    """Run one of QGIS's programs with a new profile that has the plugin."""
    if not shutil.which("qgis"):
        pytest.skip("needs QGIS")
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "home"))
    for profile in qgis_install.profiles(None):
        qgis_install.install(profile)
    for name in gsr.datasets.names():
        shutil.copy(gsr.datasets.path(name), tmp_path)
    (tmp_path / "temp").mkdir()
    # What would break our Python, were it passed on.
    (tmp_path / "poison").mkdir()
    (tmp_path / "poison" / "formulaic.py").write_text("raise SystemExit('wrong library')")
    own = {"PYTHONPATH": str(tmp_path / "poison"), "TMPDIR": str(tmp_path / "temp")}

    def run(*command, **variables):
        env = programs.environment() | own | {"PATH": "/usr/bin:/bin"} | variables
        return subprocess.run(
            command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=1200
        )

    return run


def process(qgis, algorithm, *values, fails=False):
    # Debian's wrapper adds an option that qgis_process does not know.
    program = "qgis_process.bin" if shutil.which("qgis_process.bin") else "qgis_process"
    done = qgis(program, "run", f"geospatreg:{algorithm}", "--", *values)
    assert bool(done.returncode) == fails, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_every_algorithm(qgis, tmp_path):
    city, state = "INPUT=columbus.gpkg", "INPUT=nc_sids.gpkg"
    fields = ("RESPONSE=CRIME", "COVARIATES=INC", "COVARIATES=HOVAL")
    log = process(qgis, "analyze", city, *fields, "WEIGHTS=2", "OUTPUT=a")
    assert "What could change it" in log and "report.html" in log and log.count("Fitting") == 1
    areas = gsr.datasets.load("columbus")
    found = json.loads((tmp_path / "a" / "results.json").read_text())["models"]["lag"]["params"]
    assert found == pytest.approx(gsr.fit("CRIME ~ INC + HOVAL", areas, "border").params.to_dict())

    more = ("MODEL=1", "COV=1", "WEIGHTS=3", "K=4", "EXTRA=--wald 'INC = 0'")
    assert "Wald" in process(qgis, "fit", city, "FORMULA=log(HOVAL) ~ INC", *more, "OUTPUT=f.shp")
    fit = gsr.fit("log(HOVAL) ~ INC", areas, "knn:4", model="error")
    np.testing.assert_allclose(gsr.read_layer(tmp_path / "f.shp")["resid"], fit.resid, atol=1e-8)

    process(qgis, "test", state, "FIELD=SID74", "EXPOSURE=BIR74", "TEST=1", "OUTPUT=hot.gpkg")
    process(qgis, "counts", state, "RESPONSE=SID74", "EXPOSURE=BIR74", "OUTPUT=c")
    hot, rates = in_qgis(tmp_path / "hot.gpkg", f"{tmp_path}/c/results.gpkg|layername=leroux")
    assert "Hot spot" in hot["labels"] and len(set(rates["colors"])) == 5

    assert "100 areas in 2 periods" in process(
        qgis, "panel", state, "FORMULA=SID ~ BIR", "PERIODS=74,79", "OUTPUT=p"
    )
    process(qgis, "weights", state, "ID=FIPS", "OUTPUT=links.gpkg", "FILE=w.gal")
    assert len(gsr.read_layer(tmp_path / "links.gpkg")) == 245
    assert len(gsr.weights.read(tmp_path / "w.gal").ids) == 100


def test_a_refusal_arrives_whole(qgis):
    log = process(
        qgis, "fit", "INPUT=columbus.gpkg", "FORMULA=CRIM ~ INC", "OUTPUT=f.gpkg", fails=True
    )
    assert "There is no column 'CRIM'. Did you mean 'CRIME'?" in log and "Traceback" not in log


def test_a_database_layer(qgis, database, tmp_path):
    gsr.write_layer(gsr.datasets.load("nc_sids"), database, layer="public.state")
    source = f"INPUT=postgres://{qgis_address(database, 'public', 'state')}"
    process(qgis, "test", source, "FIELD=BIR74", "OUTPUT=t.gpkg")
    assert gsr.read_layer(tmp_path / "t.gpkg")["lisa_p"].count() == 100


def in_a_window(qgis, script, **variables):
    if not shutil.which("xvfb-run"):
        pytest.skip("needs Xvfb")
    screen = ("xvfb-run", "-a", "-s", "-screen 0 1500x860x24")
    code = ("--nologo", "--noversioncheck", "--code", Path(__file__).with_name(script))
    qgis(*screen, "qgis", *code, QT_QPA_PLATFORM="xcb", **variables)


def test_every_job_of_the_guide_from_its_form(qgis, tmp_path):
    guide_jobs.write_inputs(tmp_path)
    (tmp_path / "jobs.json").write_text(json.dumps(guide_jobs.JOBS))
    in_a_window(qgis, "in_dialogs.py", JOBS=str(tmp_path))
    seen, logs, maps = json.loads((tmp_path / "seen.json").read_text()), {}, {}
    for job, (form, _) in guide_jobs.JOBS.items():
        found = seen[job]
        assert "error" not in found, found["error"]
        if form == guide_jobs.JOIN:
            continue
        logs[job] = log = found["log"].partition("Reading the layer")[2]
        assert found["help"] and not found["overflow"], job
        assert not re.search(r"--[a-z]|\w='|Wrote ", log), log
        assert ("Execution failed" in log) == (job == "range_not_given"), log
        assert found["bar"][:-1] == sorted(found["bar"][:-1])  # QGIS then empties it
        for maps[job] in found["layers"].values():
            assert maps[job]["is_open"], job
    assert set(logs) - set(maps) == {"check", "range_not_given"}
    assert {job: maps[job]["style"] for job in guide_jobs.STYLES} == guide_jobs.STYLES
    for job, words in guide_jobs.SAID.items():
        assert words in logs[job], logs[job]
    classes = " ".join(maps["hot_spots"]["legends"]["Confidence, uncorrected"])
    assert all(classes.count(level) == 2 for level in ("90%", "95%", "99%"))
    assert len([percent for percent in seen["bootstrap"]["bar"] if 35 < percent < 85]) == 9
    assert "of My city" in Path(seen["paper"]["results"]["REPORT"]).read_text()
    assert all(word in (tmp_path / "paper.tex").read_text() for word in ("Income", "{Crime}"))
    ripple = gsr.read_layer(tmp_path / "ripple.gpkg")["ripple"]
    assert ripple.abs().argmax() + 1 == 24  # a GeoPackage counts its features from 1
    wide, long = (logs[job].partition("Where to look")[0] for job in ("wide", "long"))
    assert wide == long and "rate ~ share" in wide


def test_in_a_window(qgis, tmp_path):
    in_a_window(qgis, "in_window.py", RESULTS=str(tmp_path))
    seen = json.loads((tmp_path / "seen.json").read_text())
    assert "error" not in seen, seen["error"]
    assert list(seen["analyze"].values()) == [["RuleRenderer", 506]]
    assert "What could change it" in seen["log"] and seen["reports"] == [True]
    assert seen["all"]["in/memory: ols model"] == ["RuleRenderer", seen["selected"]]
    assert seen["all"]["in/memory: hot spots of --json"] == ["RuleRenderer", seen["selected"]]
    for field in ("resid", "CRIM", "NOX"):  # from the model, and from the batch
        made = [found for name, found in seen["all"].items() if name.endswith(f"of {field}")]
        assert made == [["RuleRenderer", 506]], seen["batch_log"]
    areas = gsr.datasets.load("boston").query("RM > 5 and DIS < 6")
    direct = gsr.fit("CMEDV ~ RM + LSTAT + CRIM + NOX", areas, "queen", model="ols").resid
    np.testing.assert_allclose(
        gsr.read_layer(tmp_path / "selected.gpkg")["resid"], direct, atol=1e-8
    )
    assert seen["canceled"] == {} and seen["was_staged"] and not (tmp_path / "canceled").exists()
    assert not (tmp_path / "run").exists() and not list(tmp_path.rglob("*geospatreg-*"))
