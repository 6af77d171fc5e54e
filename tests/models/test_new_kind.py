"""A new kind of model, made by the recipe in the manual, gets the whole pipeline."""

import json
import sys
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import geospatreg as gsr
from geospatreg import cli
from geospatreg.maps.classes import residual_classes
from geospatreg.maps.themes import Theme
from geospatreg.models.answers import Answers, ByArea, Description, Effects, Measure
from geospatreg.models.kind import Kind
from geospatreg.models.result import ModelResult
from geospatreg.models.specification.options import Options
from geospatreg.models.specification.scales import Outcome


@dataclass(frozen=True)
class Ridge(Answers):
    given: object
    model = "ridge"
    measures = (Measure("penalty", "Penalty", 1.0),)

    @property
    def problem(self):
        return self.given

    @property
    def description(self):
        words = {"label": "ridge", "heading": ["Ridge"], "meaning": "it shrinks"}
        return Description(**words, record={"model": "ridge"})

    def coefficient_covariance(self):
        x, names = self.problem.x, self.problem.names
        return pd.DataFrame(np.linalg.inv(x.T @ x + np.eye(x.shape[1])), names, names)

    def estimates(self, alpha=0.05):
        x, inverse = self.problem.x, self.coefficient_covariance().to_numpy()
        b, se = inverse @ x.T @ self.problem.y, inverse.diagonal() ** 0.5
        columns = {"estimate": b, "se": se, "z": b / se, "p_value": 0.5}
        index = pd.Index(self.problem.names, name="term")
        return pd.DataFrame(columns | {"lower": b - 2 * se, "upper": b + 2 * se}, index)

    @property
    def tests(self):
        return {}

    @property
    def effects(self):
        table = self.estimates().iloc[1:]
        rows = table.assign(kind="total").set_index("kind", append=True)
        about = {"key": "slopes", "note": "", "adds": False, "tied": []}
        return Effects(outcome=Outcome("crime"), by_column=rows, usual=table, **about)

    @property
    def by_area(self):
        y = self.problem.response_by_area
        resid = y - self.problem.x @ self.estimates()["estimate"]
        return ByArea(
            fields=pd.DataFrame({"fitted": y - resid, "resid": resid, "std_resid": resid / 10}),
            observed=y,
            meanings={"std_resid": "Residuals"},
            theme=lambda values: Theme("Residuals", "Residual", residual_classes()),
            styled=["std_resid"],
            explored=["std_resid"],
        )


@pytest.mark.slow
def test_a_new_kind_needs_only_its_answers(monkeypatch, tmp_path, capsys):
    kind = Kind(
        models=["ridge"],
        default="ridge",
        compares=["ridge"],
        check=lambda request, models: None,
        estimate=lambda problem, *_: Ridge(problem),
        result=ModelResult,
    )
    monkeypatch.setitem(sys.modules, "geospatreg.ridge", SimpleNamespace(KIND=kind))
    monkeypatch.setattr(Options, "package", "ridge")
    monkeypatch.chdir(tmp_path)
    start = [str(gsr.datasets.path("columbus")), "CRIME ~ INC"]
    for command, more in (("analyze", "-o out --table a.md"), ("fit", "-o f.gpkg --table f.tex")):
        with pytest.raises(SystemExit, match="0"):
            cli.run([command, *start, *more.split()])
    results = json.loads((tmp_path / "out" / "results.json").read_text(encoding="utf-8"))
    assert "Use the ridge model: it shrinks." in results["findings"]
    assert results["effects"][0]["estimate"] == results["models"]["ridge"]["params"]["INC"]
    assert [check["changes"] for check in results["checks"]] == [[], []]
    for file in ("a.md", "f.tex", "out/report.html"):
        assert "Penalty" in (tmp_path / file).read_text(encoding="utf-8")
    assert "Penalty 1.000" in capsys.readouterr().out
    assert gsr.read_layer("f.gpkg")["std_resid"].count() == 49
