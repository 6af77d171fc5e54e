"""What can be learned of W's eigenvalues without a dense matrix."""

import numpy as np
from scipy import sparse
from scipy.linalg import eigh_tridiagonal
from scipy.sparse import csgraph
from scipy.sparse import linalg as sla

_MOST_LANCZOS_STEPS = 400
_ROWS_AT_ONCE = 500_000
_ROWS_SAMPLED = 100
_POWERED_FROM, _POWER = 2_000, 6


def symmetrizer(w: sparse.csr_array) -> np.ndarray | None:
    """A positive d with d_i w_ij = d_j w_ji, if there is one.

    Row-standardized symmetric weights have one, however they reached us.
    """
    n, back = w.shape[0], sparse.csr_array(w.T)
    back.sort_indices()
    if not (np.array_equal(w.indptr, back.indptr) and np.array_equal(w.indices, back.indices)):
        return None
    if np.allclose(w.data, back.data, rtol=1e-13, atol=0):
        return np.ones(n)
    row = np.repeat(np.arange(n), np.diff(w.indptr))
    step = np.log(w.data / back.data)

    def fits(log_d: np.ndarray) -> bool:
        return bool(np.abs(log_d[w.indices] - log_d[row] - step).max() < 1e-10)

    log_d = np.log(np.maximum(np.diff(w.indptr), 1))
    if fits(log_d):
        return np.exp(log_d)
    # Otherwise add up the ratios along a spanning tree, doubling the stride each time.
    component = csgraph.connected_components(w, directed=False)[1]
    roots = np.unique(component, return_index=True)[1]
    up = csgraph.dijkstra(
        w, indices=roots, unweighted=True, min_only=True, return_predecessors=True
    )[1]
    up[roots] = roots
    log_d, to_parent = np.zeros(n), w.indices == up[row]
    log_d[row[to_parent]] = -step[to_parent]
    while (up != up[up]).any():
        log_d, up = log_d + log_d[up], up[up]
    if not fits(log_d):
        return None
    return np.exp(log_d - (np.bincount(component, log_d) / np.bincount(component))[component])


def lanczos(m: sparse.csr_array, *, need_top: bool) -> tuple[np.ndarray, np.ndarray]:
    """Ritz values of a symmetric matrix, with how many eigenvalues each one stands for.

    It runs until the lowest, and if needed the highest, has settled.
    """
    n = m.shape[0]
    v = np.random.default_rng(0).choice([-1.0, 1.0], n) * np.random.default_rng(1).uniform(
        0.999, 1.001, n
    )
    v, previous, beta = v / np.linalg.norm(v), np.zeros(n), 0.0
    alphas: list[float] = []
    betas: list[float] = []
    for step in range(1, _MOST_LANCZOS_STEPS + 1):
        u = m @ v
        u -= beta * previous
        alphas.append(float(np.einsum("i,i", u, v)))
        u -= alphas[-1] * v
        beta = float(np.sqrt(np.einsum("i,i", u, u)))
        exhausted = beta <= 1e-10 * max(betas, default=beta + abs(alphas[0]))
        if exhausted or (step >= 40 and step % 20 == 0):
            values, vectors = eigh_tridiagonal(np.array(alphas), np.array(betas))
            errors = beta * np.abs(vectors[-1, [0, -1] if need_top else [0]])
            # A Ritz value's error is about the square of its residual.
            if exhausted or errors.max() < 1e-5 * np.abs(values).max():
                break
        betas.append(beta)
        previous, v = v, u / beta
    return values, n * vectors[0] ** 2


def low_traces(m: sparse.csr_array) -> np.ndarray:
    """tr M to tr M^4, for symmetric M with a zero diagonal."""
    third = fourth = 0.0
    for start in range(0, m.shape[0], _ROWS_AT_ONCE):
        rows = m[start : start + _ROWS_AT_ONCE]
        square = rows @ m
        third, fourth = third + square.multiply(rows).sum(), fourth + square.data @ square.data
    return np.array([0.0, m.data @ m.data, third, fourth])


def sampled_traces(m: sparse.csr_array) -> np.ndarray:
    """tr M to tr M^6 for wide weights. Past the second they are scaled up from some of the rows.

    Row i holds (M^k)_ii, which varies with (M^2)_ii, so that serves as the yardstick.
    """
    rows = np.arange(0, m.shape[0], max(m.shape[0] // _ROWS_SAMPLED, 1))
    first = m[rows].toarray().T.copy()
    second = m @ first
    third = m @ second
    pairs = [(first, first), (first, second), (second, second), (second, third), (third, third)]
    sums = np.array([np.vdot(a, b) for a, b in pairs])
    return np.r_[0.0, sums * (m.data @ m.data) / sums[0]] if sums[0] else np.zeros(1)


def power_series(w: sparse.csr_array) -> np.polynomial.Polynomial:
    """ln|I - rho W| up to rho^4, as -sum_k rho^k tr(W^k) / k, for any W with a zero diagonal."""
    square = w @ w
    traces = [a.multiply(b.T).sum() for a, b in ((w, w), (square, w), (square, square))]
    return np.polynomial.Polynomial([0, 0, *(-np.array(traces) / (2, 3, 4))])


def real_extremes(values: np.ndarray) -> tuple[float, float]:
    """The lowest and highest of the eigenvalues that are real."""
    real = values.real[np.abs(values.imag) <= 1e-7 * np.abs(values).max()]
    return (float(real.min()), float(real.max())) if len(real) else (0.0, 0.0)


def general_extremes(w: sparse.csr_array, top: float | None) -> tuple[float, float]:
    """The extreme real eigenvalues of asymmetric weights, or safe bounds on them."""
    start = np.random.default_rng(0).uniform(0.5, 1, w.shape[0])
    # Links that lie on no cycle add only zero eigenvalues, and mislead the iteration.
    component = csgraph.connected_components(w, connection="strong")[1]
    links = w.tocoo()
    cyclic = component[links.row] == component[links.col]
    if not cyclic.any():
        return 0.0, 0.0
    w = sparse.csr_array((links.data[cyclic], (links.row[cyclic], links.col[cyclic])), w.shape)

    def eigenvalues(which: str, k: int) -> np.ndarray | None:
        try:
            return sla.eigs(
                w,
                k,
                which=which,
                v0=start,
                ncv=40,
                maxiter=100,
                tol=1e-9,
                return_eigenvectors=False,
            )
        except sla.ArpackError:
            return None

    if top is None:
        found = eigenvalues("LR", 1)
        top = float(w.sum(axis=1).max() if found is None else found.real.max())
    if (lowest := _lowest_if_real(w, top, start)) is not None:
        return lowest, top
    found = eigenvalues("SR", 6)
    if found is None:
        return -top, top
    return real_extremes(found)[0] or float(found.real.min()), top


def _lowest_if_real(w: sparse.csr_array, top: float, start: np.ndarray) -> float | None:
    """The eigenvalue that is farthest from top / 2, if it is real and negative.

    No real one is then lower. A power of the shifted matrix finds it in a few long steps, which
    spares most of the work of keeping the search's vectors orthogonal.
    """
    if w.shape[0] < _POWERED_FROM:
        return None
    shifted = sparse.csr_array(sparse.eye_array(w.shape[0]) / 2 - w / top)

    def power(x: np.ndarray) -> np.ndarray:
        for _ in range(_POWER):
            x = shifted @ x
        return x

    operator = sla.LinearOperator(w.shape, power, dtype=float)
    try:
        vector = sla.eigs(operator, 1, v0=start, ncv=12, maxiter=30, tol=1e-9)[1][:, 0].real
    except sla.ArpackError:
        return None
    value = float(vector @ (w @ vector) / (vector @ vector))
    is_real = np.linalg.norm(w @ vector - value * vector) <= 1e-8 * top * np.linalg.norm(vector)
    return value if is_real and value < -1e-3 * top else None
