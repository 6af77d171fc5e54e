"""A formula means what it means in R, or is refused with the cure."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geospatreg as gsr
from geospatreg.errors import DataError, DataWarning, ModelWarning

IN_R = json.loads((Path(__file__).parents[2] / "reference" / "formulas.json").read_text())
COLUMBUS = gsr.datasets.load("columbus")
W = gsr.weights.queen(COLUMBUS)
ROW = np.arange(49)
AREAS = pd.DataFrame(
    {
        "y": COLUMBUS["CRIME"],
        "z": COLUMBUS["OPEN"] + 1,
        "a": COLUMBUS["INC"],
        "b": COLUMBUS["HOVAL"],
        "c": COLUMBUS["DISCBD"],
        "zone": np.array(["rural", "town", "urban"])[ROW % 3],
        "state": np.array(["06", "32", "41", "53"])[ROW % 4],
        "k": ROW % 5,
        "flag": ROW % 7 < 3,
        "big": (50000 + 1000 * ROW).astype("int32"),
        "cases": np.where(ROW % 10 == 0, 0, ROW % 6),
        "pop": np.where(ROW % 10 == 0, 0, 100 + 3 * ROW),
    }
)
CURES = {
    "y ~ a + I(a^2)": r"I\(a\*\*2\)",
    "y ~ factor(k)": r"C\(name\)",
    "y ~ .": "Name the covariates",
    "y ~ a + offset(b)": "y - a ~ b",
    "y ~ ifelse(a > 14, 1, 0)": "np.where",
    "y ~ I((a > 14) + (b > 30))": r"1 \* \(a > 0\)",
    "y ~ I(a > 14 & b > 30)": "brackets",
    "y ~ I(-(a > 14))": "Make numbers",
    "y ~ I(k == '2')": "Remove the quotes",
    "y ~ I(state == 32)": "text in quotes",
    "y ~ I(a - mean(a))": "center",
    "y ~ pmax(a, 14)": "np.maximum",
    "y ~ ns(a, 3)": r"cr\(",
    "y ~ cut(a, 3)": "np.digitize",
    "y ~ poly(a, 2, raw = TRUE)": "True and False",
    "y ~ I(k %in% c(1, 2))": "isin",
    "y ~ as.numeric(flag)": "Leave it out",
}


def ols(formula, areas=AREAS):
    return gsr.fit(formula, areas, W, model="ols")


@pytest.mark.parametrize("r", IN_R, ids=lambda r: r["formula"])
def test_against_lm(r):
    if r["formula"] in CURES:
        with pytest.raises(DataError, match=CURES[r["formula"]]):
            ols(r["formula"])
        return
    fit = ols(r["formula"])
    assert (fit.nobs, len(fit.params)) == (r["n"], r["rank"])
    assert fit.llf == pytest.approx(r["llf"], rel=1e-9)
    assert fit.fittedvalues.dropna()[:2].tolist() == pytest.approx(r["first_fitted"], rel=1e-8)
    if r["rank"] == 2:
        assert fit.params.iloc[-1] == pytest.approx(r["last_coefficient"], rel=1e-8)


@pytest.mark.parametrize(
    "terms",
    [
        "np.maximum(a, 14)",
        "cr(a, df=3, constraints='center')",
        "C(np.digitize(a, [10, 20]))",
        "poly(a, 2, raw=True)",
        "I(k.isin([1, 2]))",
        "I(a - a.mean())",
        "b:I(1 * flag)",
    ],
)
def test_the_cures_work(terms):
    assert ols(f"y ~ {terms}").warnings == ()


def test_an_arithmetic_response_is_named_and_predicted_as_written():
    fit = gsr.fit("y - z ~ a", AREAS, W)
    assert fit.predict(kind="neighbors").name == "y - z"
    assert (fit.fittedvalues + fit.resid).tolist() == pytest.approx(AREAS["y"] - AREAS["z"])
    with pytest.raises(DataError, match="backticks"):
        ols("y-z ~ a", AREAS.assign(**{"y-z": AREAS["b"]}))


@pytest.mark.parametrize(
    ("terms", "warns"),
    [
        ("a - b", True),
        ("log(a) - log(b)", True),
        ("(a - b):c", True),
        ("a * b - a:b - 1", False),
        ("I(a - b) + I(a / (a + b))", False),
    ],
)
def test_a_minus_that_removes_nothing(terms, warns):
    assert ["to remove" in text for text in ols(f"y ~ {terms}").warnings] == [True] * warns


@pytest.mark.parametrize("terms", ["2 * a", "a:2", "a + 2", "a | b", "a %in% (b + c)"])
def test_what_has_no_clear_meaning_is_refused(terms):
    with pytest.raises(DataError, match=r"Cannot use the formula|not supported"):
        ols(f"y ~ {terms}")


def test_a_logical_that_gets_two_coefficients_says_so():
    with pytest.warns(ModelWarning, match="each value gets its own"):
        assert ols("y ~ a:flag").predict().notna().all()


def test_prediction_reads_columns_as_the_fit_did():
    areas = AREAS.assign(size=[f"{value:.3f}".replace(".", ",") for value in AREAS["b"]])
    areas.loc[0, "size"] = "80,5"  # the only value that shows what the commas are
    fit = gsr.fit("y ~ size + state + I(cases / pop > 0.01)", areas, W)
    some = areas[areas["state"] == "32"]
    assert fit.predict(some).tolist() == pytest.approx(fit.predict()[some.index].tolist())
    assert fit.predict().isna().tolist() == (AREAS["pop"] == 0).tolist()
    with pytest.raises(DataError, match="should hold numbers"):
        fit.predict(areas.assign(size="large"))


@pytest.mark.parametrize("codes", [["17", "18", "26"], ["1", "2", "10"]])
def test_short_codes_used_as_numbers_warn(codes):
    with pytest.warns(DataWarning, match=r"looks like codes.*C\(code\)"):
        ols("y ~ code", AREAS.assign(code=np.array(codes)[ROW % 3]))


def test_marks_for_missing_are_not_a_class():
    areas = AREAS.assign(zone=AREAS["zone"].mask(ROW < 2, "NA").mask(ROW == 2, "#N/A"))
    assert ols("y ~ zone", areas).nobs == gsr.join_counts(areas["zone"], W).unlike.n == 46
    assert ols("y ~ land", AREAS.assign(land=np.array(["NA", "EU", "AF"])[ROW % 3])).nobs == 49


@pytest.mark.parametrize("terms", ["a + one", "a + C(five)", "a:one", "a + zone"])
def test_a_category_with_one_level_is_refused(terms):
    areas = AREAS.assign(one="x", five=5, y=AREAS["y"].where(AREAS["zone"] == "town"))
    with pytest.raises(DataError, match="same in every row"):
        ols(f"y ~ {terms}", areas)


def test_a_variable_of_the_caller_is_explained():
    extra = AREAS["b"]
    with pytest.raises(DataError, match=r"areas.assign\(extra=extra\)"):
        gsr.fit("y ~ extra", AREAS, W)
    assert ols("y ~ extra", AREAS.assign(extra=extra)).nobs == 49


@pytest.mark.parametrize("terms", ["tax + C(zone)", "C(zone) + tax"])
def test_a_column_that_is_constant_within_classes_is_blamed(terms):
    with pytest.raises(DataError, match=r"tax is the same throughout each class of C\(zone\)"):
        ols(f"y ~ {terms}", AREAS.assign(tax=(ROW % 3) ** 2))


def test_names_that_begin_alike_and_names_that_are_numbers():
    areas = AREAS.rename(columns={"a": "pop 2020 male", "b": "pop 2020", "c": 2020})
    fit = ols("y ~ I(`pop 2020 male` / `pop 2020`) + `2020`", areas)
    assert fit.params.tolist() == pytest.approx(ols("y ~ I(a / b) + c").params.tolist())
    assert fit.predict(areas).notna().all()


@pytest.mark.parametrize("terms", ["(a + b)/z", "(a)**2", "log(a)/b"])
def test_brackets_do_not_hide_arithmetic(terms):
    with pytest.warns(ModelWarning, match="not arithmetic"):
        ols(f"y ~ {terms}")


@pytest.mark.parametrize(
    ("terms", "same"),
    [
        ("I(np.greater(cases / pop, 0.01))", "I(cases / pop > 0.01)"),
        ("I(k.astype(str) == '1')", "I(k == 1)"),
        ("I(flag & ~rich)", "I(flag * (1 - rich))"),
        ("I(land == 'NA')", "I(zone == 'rural')"),
    ],
)
def test_other_spellings_of_a_condition(terms, same):
    areas = AREAS.assign(rich=AREAS["a"] > 14, land=AREAS["zone"].replace("rural", "NA"))
    assert ols(f"y ~ {terms}", areas).llf == pytest.approx(ols(f"y ~ {same}", areas).llf)
