"""The sparse routes against plain dense algebra."""

import functools
import pickle
import sys

import numpy as np
import pytest
from scipy import sparse

import geospatreg as gsr
from geospatreg._threads import thread_map
from geospatreg.linalg import blocks, filter, inverse, spectrum, traces
from geospatreg.linalg.filter import SpatialFilter
from tests.layers import voronoi

KINDS = {
    "queen": gsr.weights.queen,
    "border": gsr.weights.border,
    "binary": lambda areas: gsr.weights.queen(areas, style="binary"),
    "metres": lambda areas: gsr.weights.border(areas, style="raw"),
    "perimeter": lambda areas: gsr.weights.border(areas, style="perimeter"),
    "knn": lambda areas: gsr.weights.knn(areas, 5),
    "cliff_ord": lambda areas: gsr.weights.cliff_ord(areas, a=1, b=2, style="raw"),
    "islands": lambda areas: gsr.weights.distance_band(areas, 1100),
}
SHARES = [-0.8, -0.01, 0.0, 0.007, 0.05, 0.6, 0.995]


@functools.cache
def case(kind, n=700):
    w = KINDS[kind](voronoi(n)).sparse
    return w, np.linalg.eigvals(w.toarray())


def dense_b(w, rho):
    return np.linalg.solve(np.eye(w.shape[0]) - rho * w.toarray(), w.toarray())


def at(spatial, share):
    return abs(share) * spatial.bounds[share > 0]


@pytest.mark.parametrize("kind", KINDS)
def test_bounds_come_from_the_real_eigenvalues(kind):
    w, values = case(kind)
    real = values.real[np.abs(values.imag) < 1e-9]
    assert SpatialFilter(w).bounds == pytest.approx((1 / real.min(), 1 / real.max()), rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_determinant_traces_and_solves(kind):
    w, values = case(kind)
    spatial, x = SpatialFilter(w), np.random.default_rng(0).normal(size=(w.shape[0], 2))
    for share in SHARES:
        rho = at(spatial, share)
        b = dense_b(w, rho)
        logdet = np.log(np.abs(1 - rho * values)).sum()
        assert spatial.exact_near(rho)[0](rho) == pytest.approx(logdet, abs=1e-8)
        trace, square = spatial.traces(rho)
        assert trace == pytest.approx(b.trace(), rel=1e-6, abs=1e-7 * np.sqrt(abs(square)))
        assert square == pytest.approx((b * b.T).sum(), rel=2e-5)
        gram = traces.gram(spatial, rho)
        assert gram.exact
        assert gram.value == pytest.approx((b * b).sum(), rel=2e-5)
        diagonal = inverse.multiplier_diagonal(spatial, rho)
        assert diagonal == pytest.approx(b.diagonal(), abs=1e-8 * np.abs(b).max())
        solve, a = spatial.solver(rho), spatial.matrix(rho)
        assert a @ solve(x) == pytest.approx(x, abs=1e-9)
        assert a.T @ solve(x[:, 0], transpose=True) == pytest.approx(x[:, 0], abs=1e-9)


@pytest.mark.parametrize("solver", ["qdldl", "superlu", "cholmod"])
def test_every_solver_gives_the_same_determinant(solver, monkeypatch):
    pytest.importorskip({"cholmod": "cvxopt", "superlu": "scipy"}.get(solver, solver))
    monkeypatch.setenv("GEOSPATREG_SOLVER", solver)
    w, values = case("border")
    rhos = np.array([-0.5, 0.3, 0.9])
    expected = [np.log(np.abs(1 - rho * values)).sum() for rho in rhos]
    assert SpatialFilter(w).logdets(rhos) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("kind", ["border", "knn"])
@pytest.mark.slow
def test_windows_give_what_the_whole_map_does(kind, monkeypatch):
    spatial, rho = SpatialFilter(KINDS[kind](voronoi(9000)).sparse), 0.2
    b = traces.multiplier(spatial, rho)
    monkeypatch.setattr(blocks, "_BLOCK_SIZE", 10_000)
    whole = traces.inner(b, b).value, inverse.multiplier_diagonal(spatial, rho)
    monkeypatch.setattr(blocks, "_BLOCK_SIZE", 2000)
    width = blocks.margin(spatial.decay(rho), 1e-10) + 1
    assert len(blocks.Blocks(spatial.w + spatial.w.T).windows(width)) > 1
    assert traces.inner(b, b).value == pytest.approx(whole[0], rel=1e-7)
    assert inverse.multiplier_diagonal(spatial, rho) == pytest.approx(whole[1], abs=1e-9)


@pytest.mark.parametrize("kind", ["queen", "border", "knn", "islands"])
@pytest.mark.slow
def test_blocks_give_the_whole_maps_determinant_and_traces(kind, monkeypatch):
    w, x = KINDS[kind](voronoi(9000)).sparse, np.random.default_rng(0).normal(size=9000)

    def everything(spatial, rho):
        logdet = spatial.logdets(np.array([rho]))[0]
        return logdet, [*spatial.traces(rho), traces.gram(spatial, rho).value]

    whole = SpatialFilter(w)
    expected = {rho: everything(whole, rho) for rho in (-0.4, 0.6)}
    rough = whole.rough(0.6, 1)
    monkeypatch.setattr(filter, "_BLOCKS_FROM", 0)
    monkeypatch.setattr(blocks, "_BLOCK_SIZE", 1200)
    spatial = SpatialFilter(w)
    for rho, (logdet, three) in expected.items():
        assert isinstance(spatial._determinants([rho]), filter.BlockDeterminants)
        found = everything(spatial, rho)
        assert found[0] == pytest.approx(logdet, abs=1e-8)
        assert found[1] == pytest.approx(three, rel=2e-6)
        assert spatial.matrix(rho).T @ spatial.solver(rho)(x, transpose=True) == pytest.approx(x)
    assert spatial.rough(0.6, 1) == pytest.approx(rough, rel=0.02)


@pytest.mark.parametrize("kind", ["distance_band", "knn"])
def test_wide_weights_go_by_a_band(kind):
    areas = voronoi(900)
    w = (
        gsr.weights.knn(areas, 60) if kind == "knn" else gsr.weights.distance_band(areas, 5000)
    ).sparse
    spatial, b = SpatialFilter(w), dense_b(w, 0.7)
    assert spatial._determinants([0.7])._band is not None
    logdet = np.linalg.slogdet(spatial.matrix(0.7).toarray())[1]
    assert spatial.logdets(np.array([0.7]))[0] == pytest.approx(logdet, rel=1e-12)
    cross = traces.inner(traces.multiplier(spatial, 0.7), traces.multiplier(spatial, -0.2))
    assert cross.value == pytest.approx((b * dense_b(w, -0.2)).sum(), rel=1e-10)
    if kind != "knn":
        assert spatial.logdets(np.array([1.2]))[0] == -np.inf
        own = traces.with_own_weights(spatial, 0.7).value
        assert own == pytest.approx(((w + w.T).toarray() * b).sum(), rel=1e-7)


def test_cross_trace_of_two_weights():
    (w1, _), (w2, _) = case("queen"), case("knn")
    f, g = traces.multiplier(SpatialFilter(w1), 0.7), traces.multiplier(SpatialFilter(w2), -0.4)
    expected = (dense_b(w1, 0.7) * dense_b(w2, -0.4)).sum()
    assert traces.inner(f, g).value == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
def test_an_estimated_trace_is_flagged_seeded_and_within_half_a_percent(monkeypatch):
    spatial = SpatialFilter(KINDS["knn"](voronoi(6000)).sparse)
    b = traces.multiplier(spatial, 0.6)
    exact = traces.inner(b, b)
    monkeypatch.setattr(traces, "_MOST_ENTRIES", 0)
    estimate = traces.inner(b, b)
    assert exact.exact
    assert not estimate.exact
    assert estimate == traces.inner(b, b)
    assert estimate.value == pytest.approx(exact.value, rel=0.005)


def test_a_used_filter_can_be_pickled():
    spatial = SpatialFilter(case("queen")[0])
    assert spatial.traces(0.5) == pickle.loads(pickle.dumps(spatial)).traces(0.5)


@pytest.mark.parametrize("kind", ["border", "knn"])
def test_everything_works_without_qdldl(kind, monkeypatch):
    monkeypatch.setitem(sys.modules, "qdldl", None)
    w, values = case(kind)
    spatial, dense = SpatialFilter(w), w.toarray()
    assert spatial.logdets(np.array([0.6]))[0] == pytest.approx(
        np.log(np.abs(1 - 0.6 * values)).sum()
    )
    expected = np.linalg.solve(np.eye(len(dense)) - 0.6 * dense, dense).diagonal()
    assert inverse.multiplier_diagonal(spatial, 0.6) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("kind", ["knn", "cliff_ord"])
def test_the_quick_lowest_eigenvalue_is_the_dense_one(kind, monkeypatch):
    w = KINDS[kind](voronoi(400)).sparse
    low, high = spectrum.real_extremes(np.linalg.eigvals(w.toarray()))
    monkeypatch.setattr(spectrum, "_POWERED_FROM", 0)
    start = np.random.default_rng(0).uniform(size=400)
    assert spectrum._lowest_if_real(w, high, start) == pytest.approx(low, rel=1e-8)


def test_a_complex_eigenvalue_is_not_taken_for_the_lowest(monkeypatch):
    monkeypatch.setattr(spectrum, "_POWERED_FROM", 0)
    triangle = np.roll(np.eye(3), 1, axis=1)
    w = sparse.block_diag([triangle, *([[0, v], [v, 0]] for v in np.linspace(0.1, 0.6, 20))])
    start = np.random.default_rng(0).uniform(size=43)
    assert spectrum._lowest_if_real(sparse.csr_array(w), 1.0, start) is None
    assert spectrum.general_extremes(sparse.csr_array(w), 1.0) == pytest.approx((-0.6, 1))


def test_full_weights_are_solved_as_plain_arrays():
    rng, n = np.random.default_rng(0), 650
    w = rng.uniform(size=(n, n)) * (1 - np.eye(n)) / n
    spatial, x = SpatialFilter(sparse.csr_array(w)), rng.normal(size=(n, 2))
    b, apply = w @ np.linalg.inv(np.eye(n) - 0.7 * w), traces.multiplier(spatial, 0.7).applier()
    assert apply(x) == pytest.approx(b @ x)
    assert apply(x[:, 0], transpose=True) == pytest.approx(b.T @ x[:, 0])
    assert traces.gram(spatial, 0.7).value == pytest.approx(np.sum(b**2))
    assert np.array(thread_map(apply, [x] * 200)) == pytest.approx(np.array([b @ x] * 200))
