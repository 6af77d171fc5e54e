"""What a program that runs the command line, such as the toolbox, relies on."""

import sqlite3
from contextlib import closing

import pytest

import geospatreg as gsr
from geospatreg import cli

FIT = ["fit", str(gsr.datasets.path("columbus")), "CRIME ~ INC"]


def exit_code(*arguments):
    with pytest.raises(SystemExit) as stopped:
        cli.run(list(map(str, arguments)))
    return stopped.value.code


def test_a_bootstrap_counts_its_refits_before_anything_is_written(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("GEOSPATREG_PROGRESS", "lines")
    assert exit_code(*FIT, "--bootstrap=40", "-o", tmp_path / "a.csv") == 0
    steps = [line.removeprefix("Progress: ") for line in capsys.readouterr().err.splitlines()]
    wanted = ["Bootstrap", "Bootstrap (50%)", "Bootstrap (100%)", "Writing a.csv"]
    assert [step for step in steps if step.startswith(("Boot", "Writ"))] == wanted


def test_predictions_impacts_and_the_ripple_have_styles(tmp_path):
    file = tmp_path / "a.gpkg"
    assert exit_code(*FIT, "--predict", "--impacts=INC", "--ripple=3", "-o", file) == 0
    with closing(sqlite3.connect(file)) as db:
        styles = dict(db.execute("SELECT description, useAsDefault FROM layer_styles"))
    assert {"Predictions", "Direct impact", "Impact sent", "Ripple"} < set(styles)
    assert [name for name in styles if styles[name]] == ["Standardized residuals"]
