"""The answer comes first, in words that fit."""

import re

import numpy as np
import pytest

import geospatreg as gsr
from geospatreg.models.result import answers_of
from geospatreg.report.effect_words import interval
from geospatreg.report.influence_map import with_influence
from tests.layers import voronoi

RNG, N = np.random.default_rng(5), 200
AREAS = voronoi(N).assign(
    a=RNG.uniform(2, 8, N),
    b=RNG.normal(size=N),
    flag=RNG.integers(2, size=N).astype(float),
    share=RNG.uniform(size=N),
    noise=RNG.normal(size=N),
)


def told(formula, areas=AREAS, **options):
    options = {"models": "ols", "checks": False, "permutations": 9} | options
    result = gsr.analyze(formula, areas, **options)
    return result, " ".join(result.findings)


def test_a_curve_has_its_average_its_turning_point_and_its_tests():
    result, text = told("y ~ a + I(a**2)", AREAS.eval("y = (a - 4) ** 2 + noise"))
    _, first, second = result.fits["ols"].params
    record = result.to_dict()
    assert record["profiles"][0]["turning_points"] == [pytest.approx(-first / (2 * second))]
    assert result.effects.loc[("a", "total"), "estimate"] == pytest.approx(
        first + 2 * second * AREAS.a.mean()
    )
    assert f"The fitted curve turns at a = {-first / (2 * second):.2f} (" in text
    assert "varies along its range (p < 0.0001)" in text
    assert "the terms that hold a matter (joint test, p < 0.0001)" in text
    assert "do not show clearly" not in text


def test_a_straight_line_is_not_said_to_bend():
    text = told("y ~ a + I(a**2)", AREAS.eval("y = a + noise"))[1]
    assert "does not clearly vary along its range" in text
    assert "no turning point" in text


def test_an_interaction_has_its_slope_in_each_class():
    result, text = told("y ~ b * C(flag)", AREAS.eval("y = b - 3 * b * flag + noise"))
    slopes = result.fits["ols"].params.iloc[[1, 3]].cumsum().tolist()
    curve = result.to_dict()["profiles"][0]["curve"]
    assert [row["estimate"] for row in curve] == pytest.approx(slopes)
    assert re.search(
        r"1 more b goes with \+\S+ \(.*\) where flag = 0, and −\S+ .* where flag = 1\.", text
    )
    assert "[T." not in text + result.summary(details=False)


def test_ratios_with_one_denominator_each_get_a_sentence():
    areas = AREAS.eval("total = 100 * a").eval("men = share * total").eval("old = (noise + 5) * a")
    text = told("b ~ I(men / total) + I(old / total) + log(total)", areas)[1]
    for start in (
        "points more (men / total) goes",
        "more (old / total) goes",
        "10% more total goes",
    ):
        assert start in text


def test_steps_and_differences_are_in_the_users_units():
    areas = AREAS.assign(rate=np.exp(AREAS.a / 4 + AREAS.noise / 10) - 1)
    result, text = told("log(rate + 1) ~ a + share + scale(b)", areas)
    expected = (areas.rate + 1).mean() * np.expm1(result.fits["ols"].params["a"])
    assert result.effects.loc[("a", "total"), ["estimate", "unit"]].tolist() == [
        pytest.approx(expected),
        "",
    ]
    assert "10 percentage points more share goes" in text
    assert "1 standard deviation more b goes" in text


def test_near_copies_are_given_one_effect():
    areas = AREAS.assign(copy=AREAS.a.round(3), y=np.exp(AREAS.a / 10 + AREAS.noise / 5))
    result, text = told("log(y) ~ a + copy + b", areas)
    assert "a and copy move together" in text
    assert "joint test, p < 0.0001" in text
    alone = told("log(y) ~ a + b", areas)[0].effects.loc[("a", "total"), "estimate"]
    assert result.effects.loc[("a", "total"), "estimate"] == pytest.approx(alone, rel=0.01)
    assert not re.search(r"e\+\d|\d{4}%|\d,\d{3}%", text + result.summary(details=False))


def test_huge_percentages_are_not_printed():
    assert interval([1e4, -99.99, 1e9], "%") == "too uncertain to state"
    assert interval([1e6, 400, 1e9], "%") == "at least ×5"


@pytest.mark.slow
def test_a_slipped_decimal_is_named_with_its_value(tmp_path):
    boston = gsr.datasets.load("boston")
    boston.loc[40, "RM"] *= 10
    result, text = told("log(CMEDV) ~ RM + log(LSTAT)", boston, models="lag", checks=True)
    check = next(check for check in result.checks if check.areas)
    assert list(check.areas) == [40]
    assert "RM at home becomes clearly positive" in check.finding
    assert "South Boston (fid 41)" in text
    assert "RM is 64.0, where 9 areas in 10 have 5.31 to 7.64" in text
    refit = gsr.fit(result.formula, boston.drop(40), result.weights).impacts().loc["RM", "total"]
    assert check.effects.loc[("RM", "total"), "estimate"] == pytest.approx(100 * np.expm1(refit))
    result.save(tmp_path)
    layer = gsr.read_layer(tmp_path / "results.gpkg", layer="lag")
    assert layer.index[layer["influence"] == "Left out in a check"].tolist() == [40]
    assert layer["cook"].idxmax() == 40
    assert (tmp_path / "maps" / "influence.png").exists()


@pytest.mark.slow
def test_area_effects_that_turn_an_effect_round_are_reported():
    x = AREAS.centroid.x
    trend = (x - x.mean()) / x.std()
    areas = AREAS.assign(x=trend + 0.4 * AREAS.b, people=200.0)
    areas["cases"] = np.random.default_rng(1).poisson(200 * np.exp(0.6 * trend - 0.3 * areas.x))
    text = " ".join(gsr.analyze("cases ~ x", areas, exposure="people", permutations=9).findings)
    assert "in the rate of −" in text
    assert "(glm), the effect of x becomes clearly positive" in text


@pytest.mark.filterwarnings("ignore::geospatreg.errors.IslandWarning")
def test_with_islands_the_effects_do_not_depend_on_the_origin():
    areas = AREAS.eval("y = b + noise")
    areas.loc[:1, "geometry"] = [shape.buffer(-1) for shape in areas.geometry[:2]]
    first, second = (told("y ~ b", a, models=None)[0] for a in (areas, areas.eval("y = y + 500")))
    assert first.weights.islands.size == 2
    assert second.effects["lower"].to_numpy() == pytest.approx(
        first.effects["lower"].to_numpy(), abs=1e-4
    )


def test_a_long_tail_suggests_a_log():
    assert "Try log(CRIM)" in told("CRIM ~ RM + LSTAT", gsr.datasets.load("boston"))[1]
    assert "Try log" not in told("a ~ b")[1]


@pytest.mark.parametrize(
    ("rho", "said"), [(0, "no clear part"), (-0.7, "against"), (0.7, "follows")]
)
def test_the_words_for_rho_fit_its_sign(rho, said):
    params = {"Intercept": 0, "b": 1, "rho": rho}
    y = gsr.simulate("y ~ b", AREAS, "queen", params=params, model="lag", seed=2)
    verdict = next(
        s for s in told("y ~ b", AREAS.assign(y=y), models="lag")[0].findings if "Use the" in s
    )
    assert said in verdict


def test_the_details_follow_the_answer_and_have_its_errors():
    result = told("CMEDV ~ RM", gsr.datasets.load("boston"), models=["ols", "lag"])[0]
    short, long = result.summary(details=False), result.summary()
    assert long.startswith(short)
    assert short.splitlines()[5].startswith("1 more RM")
    assert "robust 95% intervals" in short
    assert f"({result.to_dict()['models']['lag']['bse_robust']['RM']:.3f})" in long


def test_a_check_that_the_kind_of_model_refuses_is_not_made():
    areas = AREAS.iloc[:40].eval("y = b + noise")
    areas.loc[5, "y"] = None
    result = gsr.analyze("y ~ b", areas, "knn:4", varying="all", method="gwr", permutations=9)
    (check,) = (check for check in result.checks if "no y" in check.name)
    assert (check.effects, check.skipped) == (None, "This fit does not allow them.")


def test_a_jump_counts_only_where_the_stated_step_crosses_it():
    areas = AREAS.eval("y = share ** 2 + 10 * (share > 0.5) + noise / 10")
    result, _ = told("y ~ share + I(share**2) + I(share > 0.5)", areas)
    _, linear, square, jump = result.fits["ols"].params
    for point in result.to_dict()["profiles"][0]["curve"]:
        at = point["at"]
        expected = 0.1 * (linear + 2 * square * at) + jump * (0.4 < at <= 0.5)
        assert point["estimate"] == pytest.approx(expected)


def test_names_with_commas_and_spaces_stay_whole():
    areas = AREAS.assign(**{"Crude Rate": np.exp(2 * AREAS.noise)})
    text = told("`Crude Rate` ~ C(np.digitize(a, [4, 6]))", areas)[1]
    assert "np.digitize(a, [4, 6]) = 2 rather than 0" in text
    assert "Try log(`Crude Rate`)." in text


def test_a_lone_classical_model_is_not_called_the_best():
    text = told("y ~ b", AREAS.iloc[:60].eval("y = b + noise"), models="surface")[1]
    assert "The one classical model is ols" in text
    assert "best" not in text


def test_influence_is_graded_among_the_areas_that_were_fitted():
    fit = gsr.fit("noise ~ b", AREAS, "queen", model="ols", study_area="a < 3.5")
    cook = fit.influence()["cook"]
    grades = with_influence(answers_of(fit).by_area, cook, []).fields["influence"]
    assert (grades == "High").sum() == (cook > 4 / fit.nobs).sum() < (cook > 4 / N).sum()


def test_a_formula_without_covariates_is_not_warned_of_those_left_out():
    plain, regression = (told(f)[0].summary(details=False) for f in ("noise ~ 1", "noise ~ a"))
    assert "With no covariates" in plain and "A covariate that is left out" not in plain
    assert "A covariate that is left out" in regression
