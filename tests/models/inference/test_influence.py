"""The influence of areas, against real refits."""

import numpy as np
import pandas as pd
import pytest

import geospatreg as gsr
from geospatreg.errors import DataError

AREAS, CRIME = gsr.datasets.load("columbus"), "CRIME ~ INC + HOVAL"
W = gsr.weights.queen(AREAS)


def refits(fit, again, rows):
    """The changes without each area, and the same as the fit foresees them, in standard errors."""
    foreseen = fit.influence().drop(columns=["leverage", "cook"]).loc[rows]
    real = pd.DataFrame([again(row).params - fit.params for row in rows], rows)[foreseen.columns]
    return (table.to_numpy() / fit.bse[foreseen.columns].to_numpy() for table in (real, foreseen))


def test_least_squares_is_exact():
    fit = gsr.fit(CRIME, AREAS, W, model="ols")
    real, foreseen = refits(
        fit, lambda row: gsr.fit(CRIME, AREAS.drop(row), W, model="ols"), AREAS.index[:9]
    )
    assert foreseen == pytest.approx(real, abs=1e-8)
    x = np.column_stack([np.ones(49), AREAS.INC, AREAS.HOVAL])
    h, e = np.diag(x @ np.linalg.pinv(x)), fit.resid.to_numpy()
    assert fit.influence()["leverage"].to_numpy() == pytest.approx(h)
    cook = e**2 * h / (1 - h) ** 2 / (3 * e @ e / 46)
    assert fit.influence()["cook"].to_numpy() == pytest.approx(cook)
    assert (cook.argmax(), round(cook.max(), 2)) == (6, 1.07)


@pytest.mark.filterwarnings("ignore::geospatreg.errors.GeospatregWarning")
@pytest.mark.parametrize("model", ["slx", "lag", "error", "durbin", "sac", "car", "surface"])
@pytest.mark.slow
def test_spatial_models_foresee_their_refits(model):
    fit = gsr.fit(CRIME, AREAS, W, model=model)
    rows = fit.influence()["cook"].nlargest(8).index
    real, foreseen = refits(fit, lambda row: gsr.fit(CRIME, AREAS.drop(row), W, model=model), rows)
    assert rows[0] == rows[np.abs(real).max(axis=1).argmax()] == 6
    assert np.corrcoef(real.ravel(), foreseen.ravel())[0, 1] > 0.9


# A refit with area effects also moves their variance, which the measure holds fixed.
@pytest.mark.parametrize(("model", "within"), [("glm", 0.02), ("leroux", 0.25)])
@pytest.mark.slow
def test_count_models_foresee_their_refits(model, within):
    areas = gsr.datasets.load("nc_sids")
    w = gsr.weights.queen(areas)

    def without(row):
        deaths = areas.assign(SID74=areas.SID74.where(areas.index != row))
        return gsr.fit_counts(
            "SID74 ~ I(NWBIR74 / BIR74)", deaths, w, exposure="BIR74", model=model
        )

    fit = without(None)
    real, foreseen = refits(fit, without, fit.influence()["cook"].nlargest(4).index)
    assert foreseen == pytest.approx(real, abs=within)


def test_the_order_of_the_rows_and_their_units_do_not_matter():
    other = AREAS.assign(INC=AREAS.INC * 1e6, CRIME=AREAS.CRIME + 100).iloc[::-1]
    first, second = (gsr.fit(CRIME, a, "queen", model="durbin").influence() for a in (AREAS, other))
    assert second["cook"].sort_index().to_numpy() == pytest.approx(
        first["cook"].to_numpy(), rel=1e-4
    )


def test_a_fit_with_no_likelihood_is_refused():
    with pytest.raises(DataError, match="no measures of influence"):
        gsr.fit(CRIME, AREAS, W, method="gmm").influence()
