import joblib
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geospatreg as gsr
from geospatreg.errors import DataError
from tests.models.cases import AREAS, WEIGHTS

W = WEIGHTS["border"]


@pytest.mark.parametrize("cov", ["classical", "robust"])
def test_least_squares_gets_about_its_t_interval(cov):
    fit = gsr.fit("y ~ a + b", AREAS, W, model="ols", cov=cov)
    table = fit.bootstrap(799)
    assert list(table) == list(fit.table())
    assert_allclose(table["se"], fit.bse, rtol=0.1)
    assert ((table[["lower", "upper"]] - fit.conf_int()).abs().max(axis=1) < 0.35 * fit.bse).all()


def test_depends_on_the_seed_alone():
    def drawn(areas, **options):
        return gsr.fit("y ~ a", areas, W, method="gmm").bootstrap(39, sigma2=True, **options)

    first = drawn(AREAS)
    with joblib.parallel_config(backend="threading"):
        pd.testing.assert_frame_equal(drawn(AREAS.iloc[::-1], n_jobs=2), first)
    assert not drawn(AREAS, seed=2).equals(first)
    assert first.index[-1] == "sigma2"


def test_refusals():
    with pytest.raises(DataError, match="replications"):
        gsr.fit("y ~ a", AREAS, W).bootstrap(10)
    with pytest.raises(DataError, match="hac"):
        gsr.fit("y ~ a", AREAS, W, model="ols", cov="hac", cutoff=2000).bootstrap()
