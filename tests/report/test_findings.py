"""The model that is chosen, the effects in words, and the checks."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import geospatreg as gsr
from geospatreg.conclusions import trials
from tests.layers import voronoi

CRIME = "CRIME ~ INC + HOVAL"


@pytest.fixture(scope="module")
def areas():
    rng, areas = np.random.default_rng(0), voronoi(280)
    areas = areas.assign(a=rng.normal(size=280), size=rng.lognormal(9, 1, 280))
    return areas.assign(zone=rng.choice(list("pqr"), 280), flag=rng.integers(2, size=280))


def drawn(areas, model, seed=1, **options):
    further = {"lag": {"rho": 0.6}, "error": {"lambda": 0.7}, "durbin": {"W.a": 2, "rho": 0.4}}
    params = {"Intercept": 1, "a": 1, **further.get(model, {})}
    y = gsr.simulate("y ~ a", areas, "queen", params=params, model=model, seed=seed, **options)
    return areas.assign(y=y)


@pytest.mark.parametrize("truth", ["ols", "lag", "error", "durbin"])
@pytest.mark.slow
def test_the_true_model_is_chosen(areas, truth):
    result = gsr.analyze("y ~ a", drawn(areas, truth), checks=False, permutations=9)
    assert result.chosen == truth
    assert any(f"{truth} fits best" in text for text in result.findings)
    assert "--checks" in " ".join(result.findings)


@pytest.mark.slow
def test_the_demo_leaves_the_favored_model_and_uses_robust_intervals():
    formula, boston = (
        "log(CMEDV) ~ RM + log(LSTAT) + CRIM + NOX + log(DIS)",
        gsr.datasets.load("boston"),
    )
    result = gsr.analyze(formula, boston, "border", permutations=9)
    assert (result.favored, result.chosen) == ("lag", "durbin")
    stored = json.loads(json.dumps(result.to_dict()))
    for model, entry in stored["models"].items():
        robust = gsr.fit(formula, boston, result.weights, model=model, cov="robust")
        assert entry["bse_robust"] == pytest.approx(dict(robust.bse))
        assert entry["bse"] == dict(result.fits[model].bse)
    assert (stored["chosen"], stored["effects_cov"]) == ("durbin", "robust")

    assert stored["effects_model"] == "surface"

    result = gsr.analyze(formula, boston, "border", models="durbin", permutations=9)
    impacts, df = robust.impacts(), 506 - len(robust.params)
    for term, step in {"RM": 1, "log(LSTAT)": math.log(1.1), "NOX": 0.1}.items():
        for kind in ("direct", "indirect", "total"):
            margins = (
                stats.t.ppf(0.975, df) * impacts.loc[term, f"{kind}_se"] * np.array([0, -1, 1])
            )
            expected = 100 * (np.exp(step * (impacts.loc[term, kind] + margins)) - 1)
            found = result.effects.loc[(term, kind), ["estimate", "lower", "upper"]]
            assert found.tolist() == pytest.approx(expected, abs=1e-3)
    text = " ".join(result.findings)
    assert (
        "10% more LSTAT goes with a difference in CMEDV of −2.8% (−3.4% to −2.2%) at home" in text
    )
    assert "these findings use robust intervals" in text
    assert [c.name for c in result.checks][:3] == [
        "classical errors",
        "queen weights",
        "knn:6 weights",
    ]


def test_an_effect_in_all_is_the_change_in_the_prediction(areas):
    layer = drawn(areas, "lag").assign(price=lambda t: 10 ** (t.y / 5))
    result = gsr.analyze("log10(price) ~ a + log2(size)", layer, models="lag", checks=False)
    fit = result.fits["lag"]
    ratio = 10 ** (fit.predict(layer.assign(size=1.1 * layer["size"])) - fit.predict())
    effect = result.effects.loc[("log2(size)", "total")]
    assert effect["estimate"] == pytest.approx(100 * (ratio.mean() - 1))
    assert (effect["per"], effect["unit"]) == ("10% more size", "%")


@pytest.mark.parametrize(
    ("terms", "options", "said", "unsaid"),
    [
        ("a + size", {}, "10,000 more size goes with", "1 more size"),
        ("a + zone", {}, "zone = q rather than p goes with", "[T.q] goes"),
        ("C(zone, contr.treatment('r'))", {}, "zone = p rather than r goes with", "rather than p"),
        ("a + flag", {}, "flag = 1 rather than 0", "more flag"),
        ("a + I(a ** 2) + flag", {}, "1 more a goes with a", "I(a ** 2) goes"),
        ("a * flag", {}, "where flag = 1", "a:flag"),
        ("poly(a, 2)", {}, "the terms that hold a matter", "poly"),
        ("0 + zone", {}, "zone = q rather than p goes with", "zone[q]"),
        ("a", {"regimes": "zone"}, "1 more a, in q, goes with", "1 more a goes"),
        ("1", {}, "Use the", "goes with"),
        ("a", {"method": "gmm"}, "These fits have no AIC", "lowest AIC"),
        ("a", {"cov": "robust", "rho_by": "zone"}, "With classical errors", "With robust"),
        ("a", {"study_area": "flag == 1"}, "With knn:6 weights", "no y kept"),
        ("a", {"cov": "hac", "cutoff": 90, "method": "gmm"}, "With classical errors", "lowest"),
    ],
)
@pytest.mark.slow
def test_terms_and_options_are_put_in_words(areas, terms, options, said, unsaid, tmp_path):
    layer = drawn(areas.iloc[:120], "lag")
    result = gsr.analyze(f"y ~ {terms}", layer, models=["ols", "lag"], permutations=9, **options)
    assert said in " ".join(result.findings)
    assert unsaid not in " ".join(result.findings)
    json.dumps(result.to_dict(), allow_nan=False)


def test_each_check_equals_the_refit_that_it_names():
    columbus = gsr.datasets.load("columbus")
    columbus.loc[columbus.index[::5], "CRIME"] = None
    result = gsr.analyze(CRIME, columbus, models="lag", permutations=9)
    by_name = {check.name: check for check in result.checks}
    cov = result.to_dict()["effects_cov"]
    refits = {
        "knn:6 weights": gsr.fit(CRIME, columbus, "knn:6", cov=cov),
        "border weights": gsr.fit(CRIME, columbus, "border", cov=cov),
        "the 10 areas with no y kept": gsr.fit(CRIME, columbus, "queen", missing="keep"),
    }
    assert list(by_name)[1:4] == list(refits)
    for name, fit in refits.items():
        total = by_name[name].effects.xs("total", level="kind")["estimate"]
        assert dict(total) == pytest.approx(dict(fit.impacts()["total"]))


def test_a_conclusion_that_rests_on_even_variance_is_named(areas):
    # The errors are large just where a is, so classical errors flatter it.
    layer = areas.assign(a=areas["a"] ** 3)
    layer["y"] = np.random.default_rng(3).normal(size=280) * (0.1 + layer["a"].abs())
    result = gsr.analyze("y ~ a", layer, models="ols", permutations=9)
    assert result.fits["ols"].pvalues["a"] < 0.05
    assert "1 more a goes with no clear difference in y" in " ".join(result.findings)
    assert result.checks[0].finding.startswith("With classical errors, the effect of a becomes")


def test_large_maps_are_checked_only_when_asked(areas, monkeypatch):
    monkeypatch.setattr(trials, "_MOST_AREAS", 100)
    layer = drawn(areas, "lag")
    spared, asked = (gsr.analyze("y ~ a", layer, models="lag", checks=c) for c in (None, True))
    assert (len(spared.checks), len(asked.checks)) == (0, 5)


def test_a_table_with_no_geometry_says_what_it_could_not_check(areas):
    table, w = drawn(areas, "lag").drop(columns="geometry"), gsr.weights.queen(areas)
    result = gsr.analyze("y ~ a", table, w, models="lag", permutations=9)
    assert result.checks[1].finding.startswith("Not checked with other weights.")


@pytest.mark.slow
def test_counts_have_effects_in_percent_and_checks():
    deaths = gsr.datasets.load("nc_sids").assign(share=lambda t: t.NWBIR74 / t.BIR74)
    result = gsr.analyze("SID74 ~ share", deaths, exposure="BIR74")
    ratios = result.fits["leroux"].rate_ratios().loc["share"].to_numpy()
    found = result.effects.loc[("share", "total"), ["estimate", "lower", "upper"]]
    assert found.tolist() == pytest.approx(100 * (ratios**0.1 - 1))
    assert [check.name for check in result.checks] == [
        "knn:6 weights",
        "border weights",
        "the 3 most influential areas left out",
        "the area effects left out (glm)",
    ]


def test_the_table_has_the_errors_that_the_findings_use(tmp_path):
    result = gsr.analyze(
        "CMEDV ~ RM + LSTAT", gsr.datasets.load("boston"), models="lag", checks=False
    )
    result.save_table(tmp_path / "table.csv")
    errors = (
        pd.read_csv(tmp_path / "table.csv").query("part == 'coefficient'").set_index("term")["se"]
    )
    assert dict(errors) == pytest.approx(result.to_dict()["models"]["lag"]["bse_robust"])


def test_expected_counts_give_a_map_of_relative_risk():
    deaths = gsr.datasets.load("nc_sids").assign(
        e=lambda t: t.BIR74 * t.SID74.sum() / t.BIR74.sum()
    )
    result = gsr.analyze("SID74 ~ 1", deaths, exposure="e", checks=False)
    assert "the highest are in Anson" in " ".join(result.findings)
    legend = result.fits["leroux"].plot().get_legend()
    assert legend.get_title().get_text() == "Relative risk"
    assert any(text.get_text().startswith("0.9 to 1.1") for text in legend.get_texts())
