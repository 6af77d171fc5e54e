import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import geospatreg as gsr
from geospatreg.models.specification.family import MODELS
from tests.layers import CORPUS

FIT = "columbus.gpkg 'CRIME ~ INC + HOVAL'"
AREAS = gsr.datasets.load("columbus")
W = gsr.weights.queen(AREAS)


@pytest.mark.slow
def test_demo(run):
    lines = run("demo").splitlines()
    assert len(lines) <= 40
    assert lines[5].startswith("1 more RM")
    assert Path("geospatreg-demo/report.html").exists()
    run("demo", code=2)
    assert "--overwrite" in run.err


@pytest.mark.slow
def test_analyze_keeps_warnings_and_takes_models(run):
    result = run(f"analyze {FIT} -w border --models slx,car --durbin INC -o out --json")
    assert list(result["models"]["slx"]["params"]) == ["Intercept", "INC", "HOVAL", "W.INC"]
    assert run.err.count("no CRS") == 1
    assert "no CRS" in result["warnings"][0]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.slow
def test_fit_reaches_every_model(run, model):
    result, own = (
        run(f"fit {FIT} --model {model} --json"),
        gsr.fit("CRIME ~ INC + HOVAL", AREAS, W, model=model),
    )
    assert (result["params"], result["bse"], result["llf"], result["nobs"]) == (
        dict(own.params),
        dict(own.bse),
        own.llf,
        49,
    )
    assert "HOVAL" in run(f"fit {FIT} --model {model}")


def test_fit_with_every_option(run):
    AREAS[["POLYID"]].assign(extra=AREAS["OPEN"]).rename(columns={"POLYID": "key"}).to_csv(
        "t.csv", index=False
    )
    result = run(
        "fit columbus.gpkg 'CRIME ~ INC + extra' --join t.csv --on POLYID=key --id NEIG -m sac "
        "--error-weights knn:4 "
        "--durbin INC --wald 'rho,lambda' --impacts INC --ripple 7 --predict -o a.shp -o "
        "a.png --json"
    )
    assert (result["wald"]["df"], result["error_weights"]) == (2, "4 nearest, row style")
    layer = gsr.read_layer("a.shp", id="NEIG")
    assert layer.loc[7, "ripple"] == pytest.approx(layer.loc[7, "direct"])
    assert layer["predicted"].tolist() == pytest.approx(layer["fitted"].tolist())
    assert all(Path(name).exists() for name in ("a.qml", "a.sld", "a.png"))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit columbus.gpkg 'CRIME ~ inc'", "Did you mean 'INC'"),
        ("analyze columbus.gpkg 'CRIM ~ INC' -w border -o out", "Did you mean 'CRIME'"),
        ("fit colombus.gpkg 'CRIME ~ INC'", "Did you mean columbus.gpkg"),
        (f"fit {FIT} -o columbus.gpkg", "already exists"),
        (f"fit {FIT} -o out.xyz", ".gpkg"),
        (f"fit {FIT} -m sar", "lag, error"),
        (f"fit {FIT} -w king", "queen"),
        (f"fit {FIT} --join t.csv", "--on"),
        (f"analyze {FIT} -o eire.gpkg", "is a file"),
        (f"analyze {FIT} --models lag,sar -o out", "lag, error"),
        ("test columbus.gpkg THOUS", "same in every area"),
        ("test columbus.gpkg CRIME -t geary --bins 3", "no use for --bins"),
        ("test columbus.gpkg CP -o a.gpkg", "--test local"),
        ("map nc_sids.gpkg NAME -o a.png", "100 different values"),
        ("simulate columbus.gpkg 'y ~ INC' --beta 1 --rho 0.5 -o a.gpkg", "Intercept, INC"),
        ("simulate columbus.gpkg 'y ~ INC' --beta 1,1 --rho 1.5 -o a.gpkg", "between"),
    ],
)
def test_a_mistake_is_one_message(run, command, message):
    before = set(os.listdir())
    assert run(command, code=2) == ""
    assert message in run.err
    assert run.err.count("\n") == 1
    assert set(os.listdir()) == before


def test_info_and_weights(run):
    facts = run("info nc_sids.gpkg --json")
    assert (facts["rows"], facts["pairs"], facts["components"]) == (100, 245, 1)
    assert "Resolution:" in run("info nc_sids.gpkg")
    run("weights nc_sids.gpkg -w border --style raw --id FIPS -o w.gwt -o w.gpkg -o w.svg")
    assert (
        run("weights nc_sids.gpkg -w w.gwt --json")["pairs"] == len(gsr.read_layer("w.gpkg")) == 231
    )
    assert run("weights nc_sids.gpkg -w distance_band:30000 --link-islands --json")["islands"] == []
    assert run.err == ""
    assert run("weights nc_sids.gpkg -w knn:3 --symmetrize --order 2 --json")["one_way_links"] == 0


@pytest.mark.parametrize(
    ("arguments", "key", "phrase"),
    [
        ("CRIME", "p_permutation", "CRIME is clustered"),
        ("CP", "unlike", "fewer joins"),
        ("CP --sampling free", "unlike", "known class probabilities"),
        ("CRIME CP", "CP", "Join counts"),
        ("CRIME -t geary --ranks --alternative less", "z", "shows no clear dispersion"),
        ("CRIME -t gamma", "z", "Gamma"),
        ("CRIME --given INC,HOVAL", "p_exact", "exact p"),
        ("CRIME -t local --correction none", "counts", "high clusters"),
        ("CRIME --max-order 3", "table", "clustered at order 1"),
        ("CRIME --bins 0,0.5,1 --directions 2", "table", "0 to 0.5 (90°)"),
        ("CRIME --distance 0.6 --duration 5", "z", "Knox"),
        ("CRIME -t mantel", "z", "Mantel"),
        ("CRIME INC -t series", "table", "Clustered: CRIME, INC"),
        ("CRIME -w queen -w knn:4", "table", "strongest under knn:4"),
    ],
)
@pytest.mark.slow
def test_every_test_is_reached(run, arguments, key, phrase):
    assert key in run(f"test columbus.gpkg {arguments} --json")
    assert phrase in " ".join(run(f"test columbus.gpkg {arguments}").split())


def test_dates_get_a_space_time_test(run):
    gsr.write_layer(
        AREAS.assign(day=pd.Timestamp("2020") + pd.to_timedelta(AREAS["X"].round(), "D")), "d.gpkg"
    )
    assert run("test d.gpkg day --json")["name"] == "Mantel's r"
    assert run("test d.gpkg day --distance 0.5 --duration 36h --json")["p_value"] < 0.01


@pytest.mark.slow
def test_outputs_of_tests_and_maps(run):
    result = run("test columbus.gpkg CRIME -o l.gpkg -o l.png --scatter s.pdf --json")
    assert (
        gsr.read_layer("l.gpkg")["lisa_class"].value_counts()["High-High"]
        == result["local"]["counts"]["High-High"]
    )
    run("test columbus.gpkg CRIME -t correlogram -o c.svg")
    run("map l.gpkg lisa_class -o m.png")
    run("map nc_sids.gpkg SID74 SID79 --breaks 1,5,20 --cmap viridis -o n.pdf")
    assert all(
        Path(name).stat().st_size > 5000 for name in ("l.png", "s.pdf", "c.svg", "m.png", "n.pdf")
    )


def test_simulate(run):
    run("simulate columbus.gpkg 'new ~ INC' --beta 1,2 --rho 0.5 --seed 3 -o s.gpkg")
    assert (
        gsr.read_layer("s.gpkg")["new"].tolist()
        == gsr.simulate("y ~ INC", AREAS, W, params=[1, 2, 0.5], seed=3).tolist()
    )
    study = run(f"simulate {FIT} -m error -n 30 -o study.csv --json")
    assert (study["true_model"], study["replications"]) == ("error", 30)
    assert pd.read_csv("study.csv")["replication"].nunique() == 30


@pytest.mark.parametrize("name", sorted(set(CORPUS) - {"france"}))
def test_info_on_real_layers(run, corpus, name):
    assert f"{CORPUS[name][1]:,} (" in run(f"info {corpus / name / CORPUS[name][0]}")


def imported_by(*arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "geospatreg", *arguments],
        capture_output=True,
        text=True,
        check=True,
    )
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}


@pytest.mark.slow
def test_small_jobs_import_little(tmp_path):
    assert not {"numpy", "pandas", "geopandas"} & imported_by("--help")
    fitting = imported_by(
        "fit", gsr.datasets.path("columbus"), "CRIME ~ INC", "-o", tmp_path / "a.gpkg"
    )
    assert "numpy" in fitting
    assert not {"libpysal", "matplotlib", "mapclassify"} & fitting


@pytest.mark.skipif(os.name != "posix", reason="needs a terminal and signals")
@pytest.mark.slow
def test_a_terminal_shows_progress_and_ctrl_c_leaves_nothing(tmp_path):
    import pty

    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        [sys.executable, "-m", "geospatreg", "demo", "-o", tmp_path / "out"],
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(theirs)
    shown = b""
    while b"Drawing maps" not in shown:
        shown += os.read(ours, 4096)
    process.send_signal(signal.SIGINT)
    with contextlib.suppress(OSError):  # the terminal closes when the process ends
        while os.read(ours, 4096):
            pass
    os.close(ours)
    assert process.wait(60) == 130
    assert not list(tmp_path.iterdir())
