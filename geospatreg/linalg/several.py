"""Log-determinants and bounds of A = I - rho_1 W_1 - rho_2 W_2 - ..."""

from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from operator import add

import numpy as np
from scipy import sparse
from scipy.sparse import linalg as sla

from geospatreg.linalg.factor import fill_order, lu, pivots
from geospatreg.linalg.filter import DENSE_UP_TO, SpatialFilter


class JointDeterminant:
    """ln|A| for any values of the rhos, and -inf outside their joint space.

    That space is the region around zero in which A is not singular. It is no box: where the weights
    reinforce each other it is the rhos' sum that is bounded, and a small subregion's rho may pass
    one. We recognize it by the pivots of A, which are all positive there. That is exact for rhos
    that are not negative, where A is an M-matrix, and for weights that are symmetric.
    """

    def __init__(self, filters: Sequence[SpatialFilter]) -> None:
        self._filters, self._known = filters, dict[tuple[float, ...], float]()
        if len(filters) > 1:
            links = reduce(add, (spatial.w for spatial in filters))
            order = fill_order(sparse.csc_array(links))
            self._ordered = [sparse.csc_array(spatial.w[order][:, order]) for spatial in filters]

    def __call__(self, rhos: Sequence[float]) -> float:
        key = tuple(rhos)
        if key not in self._known:
            self._known[key] = self._log(key) if any(key) else 0.0
        return self._known[key]

    def _log(self, rhos: tuple[float, ...]) -> float:
        if len(rhos) == 1:
            (spatial,), (rho,) = self._filters, rhos
            return float(spatial.logdets(np.array(rhos))[0]) if spatial.room(rho) > 0 else -np.inf
        a = sparse.eye_array(self._filters[0].n, format="csc")
        for rho, w in zip(rhos, self._ordered, strict=True):
            a = a - rho * w
        with suppress(RuntimeError):  # a pivot is zero
            diagonal = pivots(lu(a, ordered=True, pivoting=0))
            if (diagonal > 0).all():
                return float(np.log(diagonal).sum())
        return -np.inf


def room_along(
    a: sparse.csr_array, weights: Sequence[sparse.csr_array]
) -> list[tuple[float, float]]:
    """How far each rho can fall and rise, with the others held, before A is singular.

    The distances are the reciprocals of the extreme real eigenvalues of A^-1 W. On a large map the
    extreme real parts stand in for them, to about three digits.
    """
    n, factors, found = a.shape[0], lu(a), []
    for w in weights:
        if n <= DENSE_UP_TO:
            values = np.linalg.eigvals(factors.solve(w.toarray()))
            values = values.real[np.abs(values.imag) <= 1e-9 * np.abs(values).max()]
        else:
            values = _ritz_values(factors, w).real
        low, high = min(values.min(), -1e-12), max(values.max(), 1e-12)
        found.append((1 / low, 1 / high))
    return found


def _ritz_values(factors: sla.SuperLU, w: sparse.csr_array, steps: int = 40) -> np.ndarray:
    """Arnoldi's estimates of the outermost eigenvalues of A^-1 W."""
    basis, small = np.zeros((steps + 1, w.shape[0])), np.zeros((steps + 1, steps))
    basis[0] = np.random.default_rng(0).uniform(size=w.shape[0])
    basis[0] /= np.linalg.norm(basis[0])
    for j in range(steps):
        vector = factors.solve(w @ basis[j])
        for _ in range(2):
            along = basis[: j + 1] @ vector
            small[: j + 1, j] += along
            vector -= along @ basis[: j + 1]
        small[j + 1, j] = np.linalg.norm(vector)
        if small[j + 1, j] < 1e-10 * np.abs(small).max():
            break
        basis[j + 1] = vector / small[j + 1, j]
    return np.linalg.eigvals(small[: j + 1, : j + 1])
