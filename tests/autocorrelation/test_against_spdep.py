import numpy as np
import pytest

import geospatreg as gsr
from tests.reference import KINDS, LAYERS, R, planar, weights

cases = pytest.mark.parametrize(("name", "kind"), [(n, k) for n in LAYERS for k in KINDS])


def moments(test):
    return [test.statistic, test.expected, test.variance, test.z]


@cases
def test_moran_and_geary(name, kind):
    y, w, r = planar(name)[R[name]["y"]], weights(name, kind), R[name][kind]
    assert (w.sparse.nnz, len(w.islands)) == (r["links"], r["islands"])
    for key, test, options in [
        ("moran", gsr.moran, {}),
        ("moran_normal", gsr.moran, {"assumption": "normal"}),
        ("moran_ranks", gsr.moran, {"ranks": True}),
        ("geary", gsr.geary, {}),
        ("geary_normal", gsr.geary, {"assumption": "normal"}),
    ]:
        result = test(y, w, permutations=0, **options)
        # Where spdep's adjustment for islands would mislead, z differs and a note says so.
        shared = 3 if any("exact moments" in note for note in result.notes) else 4
        assert moments(result)[:shared] == pytest.approx(r[key][:shared], rel=1e-8), key
    local = gsr.local_moran(y, w, permutations=1).table["statistic"].fillna(0)
    assert local[:12].tolist() == pytest.approx(r["local"], rel=1e-8)


@cases
def test_join_counts(name, kind):
    counts = gsr.join_counts(planar(name)[R[name]["classes"]], weights(name, kind), permutations=0)
    r, shared = R[name][kind]["joins"], 3 if kind == "islands" else 4
    assert len(counts.table) == len(r) - 1
    for row in counts.table.itertuples():
        found = [row.observed, row.expected, row.variance, row.z]
        assert found[:shared] == pytest.approx(r[f"{row.b:g}:{row.a:g}"][:shared], rel=1e-8)
    assert moments(counts.unlike)[:shared] == pytest.approx(r["Jtot"][:shared], rel=1e-8)


@cases
def test_residuals(name, kind):
    r = R[name][kind]
    test = gsr.fit(
        R[name]["formula"], planar(name), weights(name, kind), model="ols"
    ).diagnostics()["moran"]
    shared = 3 if any("exact moments" in note for note in test.notes) else 4
    assert moments(test)[:shared] == pytest.approx(r["residual"][:shared], rel=1e-8)
    if "residual_exact" in r:
        # R integrates numerically, to about four digits.
        assert test.p_exact / 2 == pytest.approx(
            min(r["residual_exact"], 1 - r["residual_exact"]), rel=1e-4
        )


@pytest.mark.parametrize("name", LAYERS)
def test_correlogram(name):
    table = gsr.correlogram(planar(name)[R[name]["y"]], weights(name, "queen"), max_order=3).table
    assert table[["statistic", "expected", "variance"]].to_numpy() == pytest.approx(
        np.array(R[name]["correlogram"]), rel=1e-8
    )
