"""The spatial filter A = I - rho W, for one matrix of weights."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from geospatreg._threads import thread_map
from geospatreg.linalg import spectrum
from geospatreg.linalg.factor import Determinants, lu
from geospatreg.linalg.logdet import Anchored, Cubic, Curve, Spectral, Spline, from_logit

DENSE_UP_TO = 300
# Weights that link this share of all pairs are dense already, and sparse methods only slow them.
_DENSE_SHARE = 0.25
_MOST_ITERATIONS = 300


class SpatialFilter:
    """Bounds, log-determinants and solves for I - rho W. W is n by n and not negative.

    Where W = D^-1/2 M D^1/2 with M symmetric, `scale` is D's diagonal and the work is done on M.
    """

    def __init__(self, w: sparse.csr_array) -> None:
        self.w, self.n = w, w.shape[0]
        self.is_dense = self.n <= DENSE_UP_TO or w.nnz > _DENSE_SHARE * self.n**2
        self._cubics: list[Cubic] = []

    def __reduce__(self) -> tuple[Any, ...]:
        # Factors cannot be pickled, and everything can be found again from W.
        return SpatialFilter, (self.w,)

    @cached_property
    def _order(self) -> np.ndarray:
        """Neighbors close in memory, which makes every product several times faster."""
        if self.is_dense:
            return np.arange(self.n)
        return csgraph.reverse_cuthill_mckee(self.w, symmetric_mode=False)

    @cached_property
    def _ordered(self) -> tuple[sparse.csr_array, np.ndarray | None]:
        """M and D's diagonal, or else W and None, in `_order`."""
        w = self.w[self._order][:, self._order]
        w.sort_indices()
        scale = spectrum.symmetrizer(w)
        if scale is not None:
            root = np.sqrt(scale)
            w.data = w.data * np.repeat(root, np.diff(w.indptr)) / root[w.indices]
        return w, scale

    @property
    def is_symmetrizable(self) -> bool:
        """Whether W is similar to a symmetric matrix by a diagonal scaling."""
        return self._ordered[1] is not None

    @property
    def scale(self) -> np.ndarray | None:
        """D's diagonal, up to a factor in each connected component."""
        scale = self._ordered[1]
        return None if scale is None else self._unordered(scale)

    def _unordered(self, values: np.ndarray) -> np.ndarray:
        result = np.empty_like(values)
        result[self._order] = values
        return result

    @cached_property
    def _known_top(self) -> float | None:
        """The top eigenvalue, where equal row sums give it away."""
        sums = self.w.sum(axis=1)
        linked = sums > 0
        even = linked[self.w.indices].all() and np.ptp(sums[linked]) < 1e-12 * sums.max()
        return float(f"{sums.max():.13g}") if even else None

    @cached_property
    def _spectral(self) -> Spectral:
        m, scale = self._ordered
        if self.is_dense:
            solve = np.linalg.eigvals if scale is None else np.linalg.eigvalsh
            return Spectral(solve(m.toarray()), np.ones(self.n))
        jobs: list[Callable[[], Any]] = [
            partial(spectrum.lanczos, m, need_top=self._known_top is None)
        ]
        if m.nnz < 30 * self.n:
            jobs.append(partial(spectrum.low_traces, m))
        threads = 2 if self.n > 20_000 else 1
        (values, counts), *exact = thread_map(lambda job: job(), jobs, most=threads)
        values = np.minimum(values, self._known_top or np.inf)
        return Spectral(values, counts).matching(np.r_[self.n, *(exact or [0.0])])

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The open interval around zero in which A is not singular.

        Its ends are the reciprocals of W's lowest and highest real eigenvalues.
        """
        if self.is_dense or self.is_symmetrizable:
            low, high = spectrum.real_extremes(self._spectral.values)
        else:
            low, high = spectrum.general_extremes(self._ordered[0], self._known_top)
        # Weights without cycles are never singular, but the search needs ends.
        largest_sum = float(self.w.sum(axis=1).max())
        high = self._known_top or (high if high > 1e-6 * largest_sum else largest_sum)
        return 1 / (max(low, -high) if low < -1e-6 * high else -high), 1 / high

    def room(self, rho: float) -> float:
        """The distance from rho to the nearer bound."""
        return min(rho - self.bounds[0], self.bounds[1] - rho)

    def bound_towards(self, rho: float) -> float:
        """The bound on rho's side of zero."""
        return self.bounds[1] if rho > 0 else self.bounds[0]

    def gain(self, rho: float) -> float:
        """The largest eigenvalue of A^-1."""
        return 1 / (1 - rho / self.bound_towards(rho))

    @cached_property
    def _determinants(self) -> Determinants:
        return Determinants(self._ordered[0], self.is_symmetrizable)

    def logdets(self, rhos: np.ndarray) -> np.ndarray:
        """L at each rho, by factorization."""
        determinants = self._determinants
        return determinants.logs([partial(np.multiply, -rho, determinants.values) for rho in rhos])

    @cached_property
    def rough(self) -> Curve:
        """L over the whole interval: good enough to find every peak, and exact if dense."""
        if self.is_dense or self.is_symmetrizable:
            return self._spectral
        return Spline(self.bounds, self.logdets(from_logit(Spline.NODES, self.bounds)))

    def exact_near(self, rho: float) -> tuple[Curve, float, float]:
        """L as an exact curve, and the window around rho in which it is exact."""
        if self.is_dense:
            return self._spectral, *self.bounds
        cubic = next((c for c in self._cubics if abs(rho - c.center) <= c.half_width), None)
        while cubic is None:
            half_width = Cubic.SHARE * self.room(rho)
            values = self.logdets(rho + half_width * Cubic.NODES)
            if np.isfinite(values).all():
                cubic = Cubic.through(rho, half_width, values)
                self._cubics.append(cubic)
            else:
                # Ritz values can fall a hair short of the true ones, so the bound was too wide.
                low, high = self.bounds
                edge, rho = (
                    rho - math.copysign(half_width, rho),
                    rho - math.copysign(3 * self.room(rho), rho),
                )
                self.bounds = (low, edge) if rho > 0 else (edge, high)
        window = cubic.center - cubic.half_width, cubic.center + cubic.half_width
        return Anchored(cubic, self.rough), *window

    def traces(self, rho: float) -> tuple[float, float]:
        """tr B = -L' and tr B^2 = -L'', for B = W A^-1 and L = ln|A|.

        Doreian (1980, eq. 19) writes the second as -alpha.
        """
        curve = self.exact_near(rho)[0]
        return -float(curve(rho, 1)), -float(curve(rho, 2))

    def gram_trace(self, rho: float) -> float | None:
        """tr(B'B) from four factorizations of A's own pattern, or None where that loses digits.

        With R = (I - rho M)^-1, tr(A^-T A^-1) = tr(R D^-1 R D), which is minus the mixed second
        derivative of ln|R^-1 + s D^-1 + t D| at zero.
        """
        scale = self._ordered[1]
        if scale is None:
            return None
        trace, square_trace = self.traces(rho)
        if np.ptp(scale) <= 1e-12 * scale.max():
            return square_trace
        step = 2e-3 / self.gain(rho)
        s, t = step * scale.min(), step / scale.max()
        noise = 1e-16 * (math.sqrt(self.n) + self.gain(rho)) / (s * t)
        if abs(rho) < 1e-3 * self.bounds[1] or noise > 1e-6 * rho**2 * square_trace:
            return None
        determinants = self._determinants

        def values(s: float, t: float) -> np.ndarray:
            # Scaling back to a unit diagonal removes the n from the trace, and its error too.
            shrink = (1 + s / scale + t * scale) ** -0.5
            return (
                -rho
                * determinants.values
                * shrink[determinants.rows]
                * shrink[determinants.columns]
            )

        corners = [partial(values, a * s, b * t) for a in (1, -1) for b in (1, -1)]
        mixed = determinants.logs(corners) @ (1, -1, -1, 1) / (4 * s * t)
        return float((-mixed - 2 * rho * trace) / rho**2)

    def decay(self, rho: float) -> float:
        """A bound on the factor by which the entries of A^-1 shrink with each link between them."""
        low, high = self.bounds
        if not self.is_symmetrizable:
            return abs(rho) / high
        root = math.sqrt(self.gain(rho) * (1 - rho / (low if rho > 0 else high)))
        return (root - 1) / (root + 1)

    def matrix(self, rho: float) -> sparse.csr_array:
        """A itself."""
        return sparse.csr_array(sparse.eye_array(self.n) - rho * self.w)

    def solver(self, rho: float, *, many: bool = False) -> Callable[..., np.ndarray]:
        """A function of `b` (n) or (n, k), and `transpose`, that solves A x = b."""
        if rho == 0:
            return lambda b, transpose=False: np.array(b, dtype=float)
        if not self.is_dense and not many and self.is_symmetrizable and self.room(rho) > 0:
            decay = max(self.decay(rho), 1e-3)
            if (steps := math.ceil(math.log(1e-16) / math.log(decay)) + 2) <= _MOST_ITERATIONS:
                return partial(self._iterate, rho, steps)
        factors = lu(self.matrix(rho))
        return lambda b, transpose=False: factors.solve(
            np.asarray(b, float), "T" if transpose else "N"
        )

    def _iterate(
        self, rho: float, steps: int, b: np.ndarray, transpose: bool = False
    ) -> np.ndarray:
        """Chebyshev iteration to full precision, which is cheaper than one factorization."""
        m, scale = self._ordered
        assert scale is not None
        root = (scale ** (-0.5 if transpose else 0.5)).reshape(-1, *[1] * (b.ndim - 1))
        ends = [1 - rho / bound for bound in self.bounds]
        center, radius = (ends[0] + ends[1]) / 2, abs(ends[0] - ends[1]) / 2
        residual = b[self._order] * root
        x, move, ratio = np.zeros_like(residual), residual / center, radius / center
        for _ in range(steps):
            x += move
            residual += rho * (m @ move) - move
            previous, ratio = ratio, 1 / (2 * center / radius - ratio)
            move *= ratio * previous
            move += (2 * ratio / radius) * residual
        return self._unordered(x / root)

    def inverse_root(self, rho: float, x: np.ndarray) -> np.ndarray:
        """(I - rho W)^-1/2 x, by a Chebyshev series over W's eigenvalues."""
        from scipy.fft import dct

        low, high = (1 / bound for bound in self.bounds)
        center, radius = (high + low) / 2, (high - low) / 2
        terms = math.ceil(math.log(1e-13) / math.log(max(self.decay(rho), 1e-3))) + 2
        nodes = center + radius * np.cos(np.pi * (np.arange(terms) + 0.5) / terms)
        coefficients = dct((1 - rho * nodes) ** -0.5) / terms
        previous, current = x, (self.w @ x - center * x) / radius
        total = coefficients[0] / 2 * x
        for coefficient in coefficients[1:]:
            total += coefficient * current
            previous, current = (
                current,
                2 * (self.w @ current - center * current) / radius - previous,
            )
        return total

    def release(self) -> None:
        """Free the memory of the factors."""
        if "_determinants" in self.__dict__:
            self._determinants.release()
