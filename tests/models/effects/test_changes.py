"""An effect follows a variable through every term, and predictions remember the fit's data."""

import numpy as np
import pandas as pd
import pyogrio
import pytest

import geospatreg as gsr
from geospatreg.errors import DataError, DataWarning, ModelWarning
from tests.layers import voronoi, with_response

MAP = voronoi(90, seed=2)
W = gsr.weights.queen(MAP)
RNG = np.random.default_rng(5)
AREAS = with_response(MAP, W).assign(
    pop=RNG.lognormal(8, 1, 90),
    flag=RNG.integers(2, size=90),
    zone=RNG.choice(list("pqr"), 90),
    side=np.where(MAP.centroid.x > 4500, "E", "W"),
    **{"a b": RNG.uniform(1, 2, 90)},
)


def moved(fit, row, **values):
    """The change in the trend when one area takes other values."""
    layer = AREAS.copy()
    for name, value in values.items():
        layer.loc[row, name] = value
    return (fit.predict(layer) - fit.predict()).to_numpy()


@pytest.mark.parametrize("model", ["lag", "durbin"])
@pytest.mark.parametrize(
    ("terms", "variable", "options"),
    [
        ("a + I(a**2) + b", "a", {}),
        ("a * b", "b", {}),
        ("a * zone", "a", {}),
        ("bs(a, df=4)", "a", {}),
        ("poly(a, 3)", "a", {}),
        ("log(pop) + I(b / pop)", "pop", {}),
        ("scale(a) + I((a - a.mean())**2)", "a", {}),
        ("`a b` + log(`a b`)", "a b", {}),
        ("a + I(a**2)", "a", {"regimes": "side"}),
        ("a + I(a**2)", "a", {"study_area": "b > 0.15"}),
    ],
)
def test_ripple_and_local_impacts_are_slopes_of_predictions(model, terms, variable, options):
    fit = gsr.fit(f"y ~ {terms}", AREAS, W, model=model, **options)
    local, step = fit.local_impacts(variable), 1e-7 * AREAS[variable].std()
    for row in AREAS.index[AREAS["b"] > 0.15][[3, 40]]:
        slopes = moved(fit, row, **{variable: AREAS.loc[row, variable] + step}) / step
        size = np.nanmax(np.abs(slopes))
        ripple = fit.ripple(row, variable).to_numpy()
        assert ripple == pytest.approx(slopes, abs=1e-4 * size, nan_ok=True)
        own = [slopes[row], np.nansum(slopes) - slopes[row]]
        assert local.loc[row, ["direct", "sent"]].tolist() == pytest.approx(own, abs=1e-3 * size)
    assert local["received"].sum() == pytest.approx(local["sent"].sum())


def test_classes_steps_and_transforms_are_followed_too():
    row = AREAS.index[(AREAS["zone"] == "p") & (AREAS["flag"] == 0) & AREAS["a"].between(-1, 0)][0]
    a, pop = AREAS.loc[row, ["a", "pop"]]
    for terms, name, values, size in [
        ("a * zone", "zone[T.r]", {"zone": "r"}, 1),
        ("a * flag", "flag", {"flag": 1}, 1),
        ("a * C(flag)", "flag", {"flag": 1}, 1),
        ("a + I(a > 0)", "a", {"a": a + 1}, 1),
        ("log(pop) * a", "log(pop)", {"pop": pop * np.exp(0.5)}, 0.5),
    ]:
        fit = gsr.fit(f"y ~ {terms}", AREAS, W, model="durbin")
        assert fit.ripple(row, name, size).to_numpy() == pytest.approx(moved(fit, row, **values))


def test_a_square_in_boston():
    boston = gsr.datasets.load("boston")
    fit = gsr.fit("log(CMEDV) ~ RM + I(RM**2) + log(LSTAT)", boston, "queen")
    slopes = fit.params["RM"] + 2 * fit.params["I(RM ** 2)"] * boston["RM"]
    assert fit.ripple(0, "RM").sum() == pytest.approx(0.252, abs=5e-4)
    assert (fit.local_impacts("RM")["direct"] > 0).equals(slopes > 0)
    assert fit.local_impacts()["RM_direct"].equals(fit.local_impacts("RM")["direct"])


@pytest.mark.parametrize(
    ("terms", "tied"),
    [
        ("a + zone + log(pop)", []),
        ("I(b / pop) + log(pop)", []),
        ("I(a / pop) + I(b / pop)", []),
        ("a:b", []),
        ("a + I(a**2) + b", ["a", "I(a ** 2)"]),
        ("a + b + I(a * b) + pop", ["a", "b", "I(a * b)"]),
        ("I(b / pop) + I((b / pop)**2)", ["I(b / pop)", "I((b / pop) ** 2)"]),
        ("a * flag", ["a", "flag", "a:flag"]),
        ("poly(a, 2)", ["poly(a, 2)[1]", "poly(a, 2)[2]"]),
    ],
)
@pytest.mark.slow
def test_impacts_say_which_columns_cannot_vary_alone(terms, tied, tmp_path, recwarn):
    fit = gsr.fit(f"y ~ {terms}", AREAS, W)
    assert fit.to_dict()["cannot_vary_alone"] == tied
    recwarn.clear()
    fit.impacts()
    assert len(recwarn) == bool(tied)
    for suffix in ("md", "csv"):
        gsr.compare(fit).save(tmp_path / f"t.{suffix}", impacts=True)
    for text in (fit.summary(), *(file.read_text() for file in tmp_path.iterdir())):
        assert ("cannot vary alone" in " ".join(text.split())) == bool(tied)


@pytest.mark.slow
def test_the_report_and_its_tables_say_so_too(tmp_path):
    gsr.analyze("y ~ a * b + pop", AREAS, W, models="lag", checks=False).save(tmp_path)
    assert "a, b, a:b cannot vary alone" in (tmp_path / "report.html").read_text(encoding="utf-8")

    impacts = pyogrio.read_dataframe(tmp_path / "results.gpkg", layer="impacts")
    assert impacts.loc[impacts["varies_alone"], "term"].tolist() == ["pop"]


def test_a_part_of_an_effect_is_called_that():
    with pytest.warns(ModelWarning, match="a:b cannot vary alone.*a or b"):
        gsr.fit("y ~ a * b", AREAS, W).ripple(3, "a:b")
    with pytest.raises(DataError, match="depends on the whole column"):
        gsr.fit("y ~ a.rank()", AREAS, W).ripple(3, "a")


@pytest.mark.parametrize(
    ("term", "by_hand"),
    [
        ("I(a / a.max())", lambda a, old: a / old.max()),
        ("I(a - np.min(a))", lambda a, old: a - old.min()),
        ("I((a - a.median())**2)", lambda a, old: (a - old.median()) ** 2),
        ("I(1 * (a > a.quantile(0.8)))", lambda a, old: 1 * (a > old.quantile(0.8))),
        ("I(a / len(a))", lambda a, old: a / len(old)),
        ("center(a / a.std())", lambda a, old: (a - old.mean()) / old.std()),
        ("I(a * `a b`.mean())", lambda a, old: a * AREAS["a b"].mean()),
        (
            "np.digitize(a, np.quantile(a, [0.3, 0.6]))",
            lambda a, old: np.digitize(a, np.quantile(old, [0.3, 0.6])),
        ),
    ],
)
def test_predictions_keep_the_statistics_of_the_fit(term, by_hand, recwarn):
    fit = gsr.fit(f"y ~ {term} + b", AREAS, W)
    plain = gsr.fit("y ~ x + b", AREAS.assign(x=by_hand(AREAS["a"], AREAS["a"])), W)
    recwarn.clear()
    for layer in (AREAS.head(5), AREAS.assign(a=AREAS["a"] * 2 + 1), AREAS.tail(1).assign(a=9.0)):
        expected = plain.predict(layer.assign(x=by_hand(layer["a"], AREAS["a"])))
        pd.testing.assert_series_equal(fit.predict(layer), expected)
    assert not recwarn


def test_a_buffer_gets_the_statistics_of_the_study_area():
    inside = AREAS["b"] > 0.3
    layer = AREAS.assign(x=AREAS["a"] / AREAS["a"][inside].max())
    ours, plain = (
        gsr.fit(f"y ~ {term}", layer, W, model="durbin", study_area=inside).params.to_numpy()
        for term in ("I(a / a.max())", "x")
    )
    assert ours == pytest.approx(plain)


@pytest.mark.parametrize("term", ["a.rank()", "I(a / a.groupby(zone).transform('max'))"])
def test_a_term_that_needs_the_whole_column_is_not_taken_again_in_silence(term, recwarn):
    fit = gsr.fit(f"y ~ {term}", AREAS, W)
    recwarn.clear()
    pd.testing.assert_series_equal(fit.predict(AREAS.head(5)), fit.predict().head(5))
    assert not recwarn
    with pytest.warns(DataWarning, match="computed again"):
        fit.predict(AREAS.assign(a=AREAS["a"] + 1))
