"""Counts with a row for each area and age group, some of them hidden."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import geospatreg as gsr
from geospatreg import cli
from geospatreg.errors import DataError, DataWarning
from tests.layers import voronoi

pytestmark = pytest.mark.filterwarnings("ignore:The counts vary more")

RNG, AGES = np.random.default_rng(0), ["child", "adult", "old"]
AREAS = voronoi(30)[["geometry"]].assign(code=range(30), x=RNG.normal(size=30))
LONG = AREAS.merge(pd.DataFrame({"age": AGES}), how="cross")
LONG["people"] = RNG.integers(100, 2000, 90)
LONG["deaths"] = RNG.poisson(LONG.people * np.tile([0.001, 0.005, 0.02], 30) * np.exp(0.3 * LONG.x))
SMALL = LONG.deaths.between(1, 9)
HIDDEN = LONG.assign(deaths=LONG.deaths.astype(str).mask(SMALL, "Suppressed"))


def fitted(table, formula="deaths ~ x", **options):
    options = {"exposure": "people", "age": "age", "unit": "code", "model": "glm"} | options
    return gsr.fit_counts(formula, table, "queen", **options)


def log_chances(means):
    law = stats.poisson(means)
    return np.log(np.where(SMALL, law.cdf(9) - law.cdf(0), law.pmf(LONG.deaths)))


def test_counts_that_are_all_shown_give_the_fit_with_expected_counts():
    wide = LONG.set_index(["code", "age"])
    expected = gsr.expected_counts(wide.deaths, wide.people)
    totals = AREAS.assign(deaths=LONG.groupby("code").deaths.sum(), expected=expected)
    plain = gsr.fit_counts("deaths ~ x", totals, "queen", exposure="expected", model="glm")
    fit = fitted(LONG.sample(frac=1, random_state=0))
    assert [*fit.params, fit.llf] == pytest.approx([*plain.params, plain.llf])
    assert fit.to_layer()["deaths"].tolist() == totals["deaths"].tolist()


@pytest.mark.parametrize(("mark", "suppressed"), [("Suppressed", (1, 9)), ("<10", None)])
def test_hidden_counts_have_the_likelihood_of_their_own_ranges(mark, suppressed):
    fit = fitted(HIDDEN.replace("Suppressed", mark), suppressed=suppressed)
    rates = fit.to_dict()["age_rates"]
    usual = LONG.people * LONG.age.map(rates)
    for age in AGES:
        above, below = (log_chances(usual * by)[LONG.age == age].sum() for by in (1.0001, 0.9999))
        assert (above - below) / 2e-4 == pytest.approx(0, abs=1e-3)

    def depth(beta):
        return -log_chances(usual * np.exp(beta[0] + beta[1] * LONG.x)).sum()

    peak = optimize.minimize(depth, [0, 0.3], method="Nelder-Mead", options={"xatol": 1e-8}).x
    assert fit.params.tolist() == pytest.approx(peak, abs=1e-6)
    curvature = optimize.approx_fprime(peak, lambda b: optimize.approx_fprime(b, depth, 1e-5), 1e-5)
    assert fit.cov_params().to_numpy() == pytest.approx(np.linalg.inv(curvature), rel=0.01)


def test_the_layer_keeps_the_secret_and_serves_for_predictions():
    fit = fitted(HIDDEN, suppressed=(1, 9))
    layer, least = fit.to_layer(), LONG.deaths.mask(SMALL, 1).groupby(LONG.code).sum()
    rows = SMALL.groupby(LONG.code).any()
    assert layer["suppressed"].tolist() == rows.tolist()
    assert layer["deaths"][rows].tolist() == [f"{n} or more" for n in least[rows]]
    assert layer["raw_rate"].isna().tolist() == rows.tolist()
    assert f"{SMALL.sum()} of the 90 counts by age are hidden" in fit.summary()
    doubled = fit.predict(layer.assign(expected=2 * layer["expected"]))
    assert doubled.to_numpy() == pytest.approx(2 * layer["fitted"].to_numpy())
    with pytest.raises(DataError, match="to_layer"):
        fit.predict(HIDDEN)


def test_a_group_that_shows_no_count_has_no_say():
    is_child = LONG.age == "child"
    table = LONG.assign(deaths=(LONG.deaths + 10).mask(is_child))
    fit, without = fitted(table, suppressed=(0, 9)), fitted(table[~is_child])
    assert fit.params.tolist() == pytest.approx(without.params.tolist())


def test_a_gap_is_left_out_of_the_count_and_the_expected_count():
    with pytest.warns(DataWarning, match="1 age group with no count or no population, in code 0"):
        fit = fitted(LONG.drop(2))
    rates, first = fit.to_dict()["age_rates"], fit.to_layer().iloc[0]
    assert first["expected"] == pytest.approx(LONG.people[:2] @ [rates["child"], rates["adult"]])
    assert first["deaths"] == LONG.deaths[:2].sum()
    with pytest.warns(DataWarning, match="code 0"):
        assert fitted(LONG.drop(2), missing="drop").nobs == 29
    unknown = fitted(LONG.assign(deaths=LONG.deaths.mask(LONG.code == 0)))
    assert unknown.nobs == 29 and unknown.fittedvalues.notna().all()


def test_a_large_count_that_is_hidden_brings_a_warning():
    largest = LONG.people[LONG.age == "old"].idxmax()
    table = HIDDEN.assign(deaths=HIDDEN.deaths.mask(LONG.index == largest, "Suppressed"))
    with pytest.warns(DataWarning, match=f"hidden and small in code {LONG.code[largest]}"):
        fitted(table, suppressed=(1, 9))


def test_a_group_that_is_the_total_brings_a_warning():
    sums = LONG.groupby("code")[["people", "deaths"]].sum()
    with pytest.warns(DataWarning, match="the group All has as many people"):
        fitted(pd.concat([LONG, AREAS.join(sums).assign(age="All")], ignore_index=True))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (HIDDEN, {}, "Say what range"),
        (HIDDEN, {"suppressed": (1, 12)}, "deaths shows 10"),
        (LONG, {"formula": "deaths ~ people"}, "unlike people"),
        (LONG, {"formula": "I(2 * deaths) ~ 1"}, "a column as it is"),
        (LONG, {"family": "binomial"}, "no trials"),
        (LONG, {"exposure": LONG.people}, "name of the populations' column"),
        (LONG.drop(2), {"missing": "raise"}, "lacks a count or a population in code 0"),
        (LONG.assign(deaths=LONG.deaths / 2), {}, "not a whole number"),
        (LONG.assign(deaths=LONG.deaths.replace(0, -1)), {}, "is negative"),
        (LONG.replace("child", "adult"), {}, "one row for each area and age group"),
        (LONG[LONG.age == "old"], {}, "fewer than two age groups"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(DataError, match=message):
        fitted(table, **options)


@pytest.mark.slow
def test_from_an_export_of_cdc_wonder_to_a_map(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gsr.write_layer(AREAS, "map.gpkg")
    lines = ["Notes\tcode\tage\tdeaths\tpeople"]
    for code, rows in HIDDEN.groupby("code"):
        lines += [f"\t{code}\t{row.age}\t{row.deaths}\t{row.people}" for row in rows.itertuples()]
        lines += [f"\t{code}\tNot Stated\t0\tNot Applicable", f"Total\t{code}\t\tSuppressed\t9999"]
    (tmp_path / "deaths.txt").write_text("\n".join([*lines, '"---"', '"Dataset: deaths"']))
    words = (
        "analyze map.gpkg deaths~x --join deaths.txt --on code --age age --exposure people "
        "--suppressed 1-9 -o out"
    )
    with pytest.raises(SystemExit, match="0"):
        cli.run(words.split())
    stored = json.loads((tmp_path / "out" / "results.json").read_text())
    fit = fitted(HIDDEN, suppressed=(1, 9), model="leroux")
    assert stored["models"]["leroux"]["params"] == pytest.approx(fit.params.to_dict())
    assert "Left out Not Stated" in " ".join(stored["warnings"])
