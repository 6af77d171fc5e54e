"""Counts that are hidden, and predictions of counts."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import geospatreg as gsr
from geospatreg.errors import DataError, DataWarning

AREAS = gsr.datasets.load("nc_sids")
W, FORMULA, SMALL = gsr.weights.queen(AREAS), "SID74 ~ I(NWBIR74 / BIR74)", AREAS.SID74 < 10


def hidden(mark, rows=SMALL):
    return AREAS.assign(SID74=AREAS.SID74.astype(int).astype(str).mask(rows, mark))


def fitted(areas, formula=FORMULA, model="glm", **options):
    return gsr.fit_counts(formula, areas, W, exposure="BIR74", model=model, **options)


def test_the_censored_glm_has_its_reference_values():
    fit = fitted(hidden("<10"))
    assert [*fit.params, fit.llf] == pytest.approx([-6.875112, 1.900028, -90.467766], abs=1e-6)
    assert round(fit.fittedvalues[SMALL].sum()) == 272


def test_the_binomial_fit_is_the_peak_of_its_likelihood():
    areas = hidden("1-9", SMALL & (AREAS.SID74 > 0))
    fit, share, rows = (
        fitted(areas, family="binomial"),
        AREAS.NWBIR74 / AREAS.BIR74,
        areas.SID74 == "1-9",
    )

    def height(beta):
        law = stats.binom(AREAS.BIR74, special.expit(beta[0] + beta[1] * share))
        return np.log(np.where(rows, law.cdf(9) - law.cdf(0), law.pmf(AREAS.SID74))).sum()

    assert fit.llf == pytest.approx(height(fit.params.to_numpy()))
    assert optimize.approx_fprime(fit.params.to_numpy(), height, 1e-7) == pytest.approx(
        [0, 0], abs=1e-3
    )
    curvature = optimize.approx_fprime(
        fit.params.to_numpy(), lambda b: optimize.approx_fprime(b, height, 1e-4), 1e-4
    )
    assert fit.cov_params().to_numpy() == pytest.approx(np.linalg.inv(-curvature), rel=0.01)


@pytest.mark.parametrize("mark", ["Suppressed", "*", None, "0-9", "≤9"])
@pytest.mark.parametrize("missing", ["keep", "drop"])
def test_every_way_to_write_it(mark, missing):
    fit = fitted(hidden(mark), suppressed=(0, 9), missing=missing)
    assert fit.params.tolist() == pytest.approx([-6.875112, 1.900028], abs=1e-6)


def test_a_range_of_one_value_is_that_count():
    exact, ranged = (
        fitted(areas, model="leroux") for areas in (AREAS, hidden("3-3", AREAS.SID74 == 3))
    )
    assert ranged.table().iloc[:, :2].to_numpy() == pytest.approx(
        exact.table().iloc[:, :2].to_numpy(), rel=1e-5
    )


@pytest.mark.slow
def test_area_effects_find_the_hidden_total_and_the_layer_keeps_the_secret():
    result = gsr.analyze(FORMULA, hidden("<10"), W, exposure="BIR74", checks=True)
    layer = result.fits["leroux"].to_layer()
    assert layer["fitted"][SMALL].sum() == pytest.approx(262, rel=0.05)
    stored = result.to_dict()["models"]["leroux"]
    assert stored["overall_rate"] * AREAS.BIR74.sum() == pytest.approx(
        405 + stored["suppressed_total"]
    )
    assert stored["overall_rate"] * AREAS.BIR74.sum() == pytest.approx(
        layer["fitted"].sum(), rel=0.01
    )
    assert layer["suppressed"].tolist() == SMALL.tolist()
    assert set(layer["SID74"][SMALL]) == {"<10"}
    assert layer.loc[SMALL, ["raw_rate", "resid", "std_resid"]].isna().all(axis=None)
    for text in ("77 of the 100 counts are hidden", "may forbid publishing"):
        assert text in " ".join(result.findings)
        assert text in " ".join(result.summary(details=False).split())


def test_the_option_says_where_an_open_range_starts():
    rows = SMALL & (AREAS.SID74 > 0)
    stated, open_ended = (hidden(mark, rows)[AREAS.SID74 > 0] for mark in ("1-9", "<10"))
    assert fitted(open_ended, suppressed=(1, 9)).llf == pytest.approx(fitted(stated).llf)


@pytest.mark.filterwarnings("ignore:The counts vary more")
def test_a_blank_in_a_large_area_brings_a_warning_whose_advice_works():
    is_largest = AREAS.BIR74.max() == AREAS.BIR74
    with pytest.warns(DataWarning, match="hidden and small in .*far too low"):
        fitted(hidden(None, SMALL | is_largest), suppressed=(0, 9))
    areas = hidden(None).assign(SID74=lambda a: a.SID74.mask(is_largest, "Missing"))
    assert fitted(areas, suppressed=(0, 9)).nobs == 99


def test_gaps_that_look_suppressed_bring_a_warning():
    with pytest.warns(DataWarning, match=r"look suppressed.*suppressed=\(0, 9\)"):
        fitted(hidden(None), model="leroux")


@pytest.mark.parametrize(
    ("areas", "options", "message"),
    [
        (hidden("Suppressed"), {}, "Say what range"),
        (hidden(None), {"suppressed": (1, 10)}, "SID74 shows 10"),
        (hidden("<20"), {}, "SID74 shows 10, 11"),
        (hidden(None), {"suppressed": (9, 1)}, "must run upwards"),
        (hidden(None), {"suppressed": 9}, "the least and the most"),
        (hidden(None), {"suppressed": (0, 9), "formula": "I(SID74 + 1) ~ 1"}, "a column as it is"),
    ],
)
def test_refusals(areas, options, message):
    with pytest.raises(DataError, match=message):
        fitted(areas, **options)


def test_a_table_in_the_layout_of_cdc_wonder(tmp_path):
    lines = ['"Notes"\t"County"\t"County Code"\tDeaths\tPopulation\tCrude Rate']
    for area in AREAS.itertuples():
        deaths, births = int(area.SID74), int(area.BIR74)
        rate = "Unreliable" if deaths < 20 else f"{1e5 * deaths / births:.1f}"
        cells = [deaths, births, rate] if deaths >= 10 else ["Suppressed", births, "Suppressed"]
        cells = ["Missing"] * 3 if area.Index == 0 else cells
        lines.append(
            "\t".join(["", f'"{area.NAME} County, NC"', f'"{area.FIPS}"', *map(str, cells)])
        )
    lines += [
        '"Total"\t\t\t667\t329962\t202.1',
        '"---"',
        *['"A note, with commas, on the data"', '"---"'] * 120,
    ]
    (tmp_path / "deaths.txt").write_text("\r\n".join(lines))
    areas = gsr.join_table(AREAS, tmp_path / "deaths.txt", on="FIPS", table_on="County Code")
    fit = gsr.fit_counts("Deaths ~ 1", areas, W, exposure="Population", suppressed=(0, 9))
    assert (fit.nobs, fit.to_dict()["suppressed"]) == (99, 76)


@pytest.mark.parametrize("model", ["glm", "leroux"])
@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.filterwarnings("ignore:The counts vary more")
def test_predictions_follow_the_covariates_and_the_exposure(model, family):
    areas = AREAS.assign(x=AREAS.NWBIR74 / AREAS.BIR74)
    fit = fitted(areas, "SID74 ~ x", model, family=family)
    assert fit.predict().to_numpy() == pytest.approx(fit.fittedvalues.to_numpy())
    assert fit.predict(areas.assign(BIR74=2 * areas.BIR74)).sum() == pytest.approx(
        2 * fit.predict().sum()
    )
    slope = (fit.predict(areas.assign(x=areas.x + 1e-5)) - fit.predict()).mean() / 1e-5
    assert fit.effects().loc[("x", "total"), "estimate"] == pytest.approx(slope, rel=0.01)
    of_mean, of_count = (fit.predict(interval=0.95, kind=kind) for kind in ("mean", "count"))
    assert of_mean["upper"].to_numpy() == pytest.approx(
        (fit.to_layer()["rate_hi"] * areas.BIR74).to_numpy()
    )
    rng = np.random.default_rng(0)
    spread = np.log(of_mean["upper"] / of_mean["lower"]).to_numpy() / 3.92
    draws = rng.poisson(
        of_mean["predicted"].to_numpy() * rng.lognormal(-(spread**2) / 2, spread, (4000, 100))
    )
    assert of_count["upper"].to_numpy() == pytest.approx(
        np.quantile(draws, 0.975, axis=0), abs=1.5, rel=0.05
    )
