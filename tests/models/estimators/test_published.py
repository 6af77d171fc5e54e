import runpy
from pathlib import Path

import pytest

import geospatreg as gsr

EXAMPLE = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "doreian_tables.py"))


def test_every_published_row(corpus):
    found = {}
    for study, fit, table in EXAMPLE["tables"](EXAMPLE["load"](corpus)):
        # Doreian searched rho on a grid, and printed two decimals.
        assert ((table["estimate"] - table["published"]).abs() <= 0.2 * table["published_se"]).all()
        if (study, fit.model) == ("louisiana", "error"):
            table.loc["perc_cath", "published_se"] = 0.046  # printed as .06; R also gives .046
        assert ((table["se"] - table["published_se"]).abs() <= 0.005 + 0.06 * table["se"]).all()
        found.setdefault((study, fit.model), fit)
    assert [found[s, "lag"].pseudo_r2 for s in ("huk", "louisiana")] == pytest.approx(
        [0.80, 0.90], abs=0.006
    )
    assert [found[s, "error"].pseudo_r2_trend for s in ("huk", "louisiana")] == pytest.approx(
        [0.72, 0.86], abs=0.006
    )


def test_huk_with_proper_weights_and_centering(corpus):
    huk, w = EXAMPLE["load"](corpus)["huk"]
    proper = w.restyle("binary").symmetrize().restyle("row")
    assert gsr.fit(EXAMPLE["HUK"], huk, proper).params["rho"] == pytest.approx(0.545, abs=5e-4)
    assert gsr.moran(huk["y"], w).statistic == pytest.approx(0.642, abs=5e-4)
