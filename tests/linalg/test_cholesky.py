"""Dense fronts against plain dense algebra."""

import numpy as np
import pytest
from scipy import sparse

import geospatreg as gsr
from geospatreg.latent import precision
from geospatreg.latent.precision import Precision, laplacian
from tests.layers import grid, voronoi, with_response


def star(n):
    return sparse.csr_array((np.ones(n - 1), (np.zeros(n - 1, int), np.arange(1, n))), (n, n))


MAPS = {
    "border": lambda: gsr.weights.border(voronoi(700), style="raw").sparse,
    "grid": lambda: gsr.weights.rook(grid(20, 30)).sparse,
    "wide": lambda: gsr.weights.knn(voronoi(300), 25).sparse,
    "parts and islands": lambda: sparse.block_diag(
        [gsr.weights.queen(voronoi(200)).sparse, sparse.csr_array((30, 30)), star(2), star(90)]
    ),
    "short path": lambda: sparse.eye_array(60, k=1),
    "pair": lambda: star(2),
}


@pytest.fixture
def by_fronts(monkeypatch):
    monkeypatch.setattr(precision, "_FRONTS_FROM", 0)
    monkeypatch.setattr(precision, "_INVERTED_BY_FRONTS_FROM", 0)


@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize("a", [0.0, 1.7])
def test_fronts_equal_dense_algebra(name, a, by_fronts):
    matrix, rng = laplacian(sparse.csr_array(MAPS[name]())), np.random.default_rng(0)
    d, b = rng.uniform(1e-4, 1e-2, matrix.shape[0]), rng.normal(size=(matrix.shape[0], 3))
    dense, found = a * matrix.toarray() + np.diag(d), Precision(matrix)
    inverse, (solve, logdet) = np.linalg.inv(dense), found.factor(a, d)
    assert found.has_fronts
    assert logdet == pytest.approx(np.linalg.slogdet(dense)[1], rel=1e-11)
    assert solve(b) == pytest.approx(inverse @ b, rel=1e-8)
    assert solve(b[:, 0]) == pytest.approx(inverse @ b[:, 0], rel=1e-8)
    for solver in (None, solve):
        assert found.inverse_diagonal(a, d, solver) == pytest.approx(inverse.diagonal(), rel=1e-9)
    x, again = found.whitened(a, d, b)
    assert x.T @ x == pytest.approx(b.T @ inverse @ b, rel=1e-9)
    assert again == pytest.approx(logdet, rel=1e-13)


def test_a_long_thin_map_is_left_to_superlu(by_fronts):
    matrix = laplacian(sparse.csr_array(sparse.eye_array(20_000, k=1)))
    found, b = Precision(matrix), np.arange(20_000.0)
    assert not found.has_fronts
    x = found.factor(1.0, np.ones(20_000))[0](b)
    assert matrix @ x + x == pytest.approx(b, abs=1e-8)


@pytest.mark.slow
def test_models_are_the_same_by_either_route(monkeypatch):
    areas = voronoi(150)
    w = gsr.weights.queen(areas)
    areas = with_response(areas, w).assign(size=500.0)
    areas["cases"] = np.random.default_rng(1).poisson(10 * np.exp(areas["y"] / 8))

    def numbers():
        surface = gsr.fit("y ~ a + b", areas, w, model="surface", cov="robust")
        counts = gsr.fit_counts("cases ~ a", areas, w, exposure="size")
        return [*surface.params, *surface.bse, surface.llf, *counts.params, *counts.bse]

    usual = numbers()
    monkeypatch.setattr(precision, "_FRONTS_FROM", 0)
    assert numbers() == pytest.approx(usual, rel=1e-6)
