"""Local tests on large maps, whose areas stop drawing at different times."""

import numpy as np
import pytest
from scipy import sparse

import geospatreg as gsr
from geospatreg.autocorrelation import conditional, local

N = 6_000


@pytest.fixture(scope="module")
def ring():
    rng, offsets = np.random.default_rng(0), np.array([-2, -1, 1, 2])
    i = np.repeat(np.arange(N), 4)
    values = rng.uniform(0.5, 1.5, 4 * N)
    return gsr.weights.from_matrix(sparse.csr_array((values, (i, (i + np.tile(offsets, N)) % N))))


def test_p_values_keep_their_level(ring):
    rng = np.random.default_rng(1)
    runs = [gsr.local_moran(rng.lognormal(size=N), ring, seed=seed) for seed in range(12)]
    p = np.concatenate([run.table["p_value"] for run in runs])
    # Areas just past the end of a round's reach go on, so the test is a little cautious there.
    assert 0.45 < (p <= 0.5).mean() <= 0.5
    for level, slack in ((0.05, 0.1), (0.01, 0.15), (0.002, 0.3)):
        assert (p <= level).mean() == pytest.approx(level, rel=slack)


def test_they_agree_with_the_full_count(ring, monkeypatch):
    y = np.random.default_rng(2).normal(size=N)
    quick = gsr.local_moran(y, ring).table["p_value"] / 2
    monkeypatch.setattr(conditional, "SEQUENTIAL_FROM", N)
    full = gsr.local_moran(y, ring, seed=1).table["p_value"] / 2
    # Each count is at least 50, unless all 9,999 draws were used.
    assert (np.abs(quick - full) < 5 * np.sqrt(full**2 / 50 + 2 * full / 9_999)).all()


def test_draws_go_on_until_a_small_cluster_can_show(ring):
    y = np.random.default_rng(3).normal(size=N)
    y[100:107] = 6
    assert gsr.local_moran(y, ring).counts["High-High"] == 0
    found = gsr.local_moran(y, ring, permutations=None)
    assert found.permutations > 9_999
    assert (found.table["cluster"][101:106] == "High-High").all()
    assert found.counts["Not significant"] >= N - 12


def test_a_small_map_draws_as_it_always_did():
    areas = gsr.datasets.load("columbus")
    w = gsr.weights.queen(areas)
    usual, chosen = (gsr.local_moran(areas["CRIME"], w, permutations=p) for p in (9_999, None))
    assert usual.table.equals(chosen.table)


@pytest.mark.slow
def test_analyze_passes_its_permutations_on(tmp_path):
    result = gsr.analyze(
        "CRIME ~ INC", gsr.datasets.path("columbus"), models="ols", permutations=39
    )
    assert result.moran.permutations == result.local.permutations == 39
    assert result.to_dict()["permutations"] == 39
    result.save(tmp_path)
    assert gsr.read_layer(tmp_path / "results.gpkg", layer="ols")["lisa_p"].min() == 2 / 40
    with pytest.raises(gsr.errors.DataError, match="at least 1"):
        gsr.analyze("CRIME ~ INC", gsr.datasets.path("columbus"), permutations=0)


def test_a_shared_table_gives_what_a_fresh_one_would(ring, monkeypatch):
    first, second = np.random.default_rng(2).normal(size=(2, N))
    gsr.local_moran(first, ring, seed=3)
    hits = conditional._table_from.cache_info().hits
    shared = gsr.local_moran(second, ring, seed=3).table
    assert conditional._table_from.cache_info().hits > hits
    monkeypatch.setattr(conditional, "_MOST_SHARED_ENTRIES", 0)
    assert shared.equals(gsr.local_moran(second, ring, seed=3).table)


def test_discoveries_are_counted_as_the_q_values_would():
    for power in (1, 3, 10):
        p = np.random.default_rng(power).uniform(size=500) ** power
        assert local._discoveries(p, 0.05) == (local.false_discovery(p) <= 0.05).sum()


def test_a_large_correlogram_is_moran_at_each_order(ring):
    y = np.random.default_rng(4).normal(size=N)
    table = gsr.correlogram(y, ring, max_order=2).table
    expected = [gsr.moran(y, w, permutations=0).z for w in (ring, ring.order(2))]
    assert table["z"].tolist() == pytest.approx(expected, rel=1e-10)
