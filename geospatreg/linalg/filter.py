"""The spatial filter A = I - rho W, for one matrix of weights."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from geospatreg._threads import both, thread_map
from geospatreg.linalg import spectrum
from geospatreg.linalg.blocks import Blocks, cut, margin
from geospatreg.linalg.determinants import BlockDeterminants, Determinants, Entries
from geospatreg.linalg.factor import lu
from geospatreg.linalg.logdet import Anchored, Cubic, Curve, Scaled, Spectral, Spline, from_logit

DENSE_UP_TO = 300
# Weights that link this share of all pairs are dense already, and sparse methods only slow them.
_DENSE_SHARE = 0.25
_MOST_ITERATIONS = 300
# Up to this size, an inverse is the quickest way to solve for every column.
_INVERTED_UP_TO = 600
_BLOCKS_FROM, _BLOCKS_KEPT_UP_TO, _SAMPLED = 30_000, 300_000, 6_000
# What may be left of a round trip across a block's margin. ln|A| is then good to 1e-13 per area.
_MARGIN_ERROR = 1e-8


def is_full(w: sparse.csr_array) -> bool:
    """Whether so many pairs are linked that a plain array is quicker."""
    return bool(w.nnz > _DENSE_SHARE * w.shape[0] ** 2)


class SpatialFilter:
    """Bounds, log-determinants and solves for I - rho W. W is n by n and not negative.

    Where W = D^-1/2 M D^1/2 with M symmetric, `scale` is D's diagonal and the work is done on M.
    """

    def __init__(self, w: sparse.csr_array) -> None:
        self.w, self.n = w, w.shape[0]
        self.is_dense = self.n <= DENSE_UP_TO or is_full(w)
        self._cubics: list[Cubic] = []
        self._by_width: dict[float, Determinants | BlockDeterminants] = {}
        self._measured_decays: dict[float, float] = {}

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
        is_narrow = m.nnz < 30 * self.n
        jobs.append(partial(spectrum.low_traces if is_narrow else spectrum.sampled_traces, m))
        threads = 2 if self.n > 20_000 else 1
        (values, counts), traces = thread_map(lambda job: job(), jobs, most=threads)
        values = np.minimum(values, self._known_top or np.inf)
        return Spectral(values, counts).matching(np.r_[self.n, traces])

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
    def _blocks(self) -> Blocks:
        m = self._ordered[0]
        return Blocks(m if self.is_symmetrizable else sparse.csr_array(m + m.T))

    def _determinants(self, rhos: Sequence[float]) -> Determinants | BlockDeterminants:
        """The quickest route that is exact at these values of rho."""
        width = math.inf
        if self.n >= _BLOCKS_FROM and min(map(self.room, rhos)) > 0:
            width = margin(max(self.decay(min(rhos)), self.decay(max(rhos))), _MARGIN_ERROR)
        for known, determinants in self._by_width.items():
            if width <= known <= 1.5 * width + 4:
                return determinants
        m, windows = self._ordered[0], []
        if math.isfinite(width):
            windows = self._blocks.windows(width, earlier_only=True)
        if len(windows) > 1:
            self._by_width[width] = BlockDeterminants(m, self.is_symmetrizable, windows)
        else:
            whole = self._by_width.get(math.inf) or Determinants(m, self.is_symmetrizable)
            self._by_width[width] = self._by_width[math.inf] = whole
        return self._by_width[width]

    def logdets(self, rhos: np.ndarray) -> np.ndarray:
        """L at each rho, by factorization."""
        return self._determinants(list(rhos)).logs([_times(-rho) for rho in rhos])

    @cached_property
    def rough(self) -> Curve:
        """L over the whole interval: good enough to find every peak, and exact if dense."""
        if self.is_dense or self.is_symmetrizable:
            return self._spectral
        if self.n < _BLOCKS_FROM:
            return Spline(self.bounds, self.logdets(from_logit(Spline.NODES, self.bounds)))
        return self._from_a_sample()

    def _from_a_sample(self) -> Curve:
        """L = -sum_k rho^k tr(W^k) / k. Four terms are exact, and a few blocks give the rest."""
        w, labels = self._ordered[0], self._blocks.labels()
        # Blocks from across the map. More of them would hardly improve the curve.
        spread = np.argsort(np.arange(labels.max() + 1) % max(labels.max() // 2, 1), kind="stable")
        enough = np.cumsum(np.bincount(labels)[spread]).searchsorted(_SAMPLED) + 1
        part = cut(w, np.flatnonzero(np.isin(labels, spread[:enough])))
        bounds, series = both(
            lambda: self.bounds, lambda: [spectrum.power_series(m) for m in (w, part)], True
        )
        of_all, of_part = series
        rhos = from_logit(Spline.NODES, bounds)
        if not of_part.coef[4]:
            return Spline(self.bounds, self.logdets(rhos))
        share = of_part.coef[4] / of_all.coef[4]
        logs = Determinants(part, False).logs([_times(-rho) for rho in rhos])
        return Scaled(Spline(self.bounds, logs), share, of_all - of_part / share, self.bounds[1])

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

        def entries(s: float, t: float) -> Entries:
            # Scaling back to a unit diagonal removes the n from the trace, and its error too.
            shrink = (1 + s / scale + t * scale) ** -0.5
            return lambda m, i, j: -rho * m * shrink.take(i) * shrink.take(j)

        corners = [entries(a * s, b * t) for a in (1, -1) for b in (1, -1)]
        mixed = self._determinants([rho]).logs(corners) @ (1, -1, -1, 1) / (4 * s * t)
        return float((-mixed - 2 * rho * trace) / rho**2)

    def transposed_trace(self, rho: float) -> float | None:
        """tr(W' A^-1) from two factorizations of A's own pattern, or None where that loses digits.

        It is the derivative of ln|I - rho M + t C| at zero, for c_ij = m_ij (d_i/d_j + d_j/d_i) /
        2.
        """
        scale = self._ordered[1]
        if scale is None or abs(rho) < 0.02 * self.bounds[1] or np.ptp(np.log10(scale)) > 4:
            return None
        step = 2e-4 * self.room(rho) * scale.min() / scale.max()

        def entries(t: float) -> Entries:
            def of(m: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
                ratio = scale.take(i) / scale.take(j)
                return m * (t * (ratio + 1 / ratio) / 2 - rho)

            return of

        above, below = self._determinants([rho]).logs([entries(step), entries(-step)])
        return float((above - below) / (2 * step))

    def decay(self, rho: float) -> float:
        """A bound on the factor by which the entries of A^-1 shrink with each link between them."""
        low, high = self.bounds
        if not self.is_symmetrizable:
            share = abs(rho) / high
            is_large = self.n >= _BLOCKS_FROM and 0.05 < share < 0.9
            return (
                min(share, self._measured_decay(math.ceil(50 * share) / 50)) if is_large else share
            )
        root = math.sqrt(self.gain(rho) * (1 - rho / (low if rho > 0 else high)))
        return (root - 1) / (root + 1)

    def _measured_decay(self, share: float) -> float:
        """For asymmetric weights: the slowest fading of a signal from half of the blocks."""
        if share not in self._measured_decays:
            w, reach = self._ordered[0] * (share * self.bounds[1]), 8
            source = self._blocks.labels() % 2 == 0
            signal = np.zeros(self.n)
            for _ in range(3 * reach + math.ceil(2 / (1 - share))):
                signal = np.where(source, 1.0, w @ signal)
            far = self._blocks.steps_from(np.flatnonzero(source), reach) >= reach
            slowest = signal[far].max() if far.any() else 1.0
            self._measured_decays[share] = float(slowest ** (1 / reach))
        return self._measured_decays[share]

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
        if self.n >= _BLOCKS_FROM and not many and abs(rho) * self.w.sum(axis=1).max() < 0.88:
            return partial(self._sum_series, rho)
        if many and DENSE_UP_TO < self.n <= _INVERTED_UP_TO:
            inverse = np.linalg.inv(self.matrix(rho).toarray())
            return lambda b, transpose=False: (inverse.T if transpose else inverse) @ b
        if self.is_dense and self.n > _INVERTED_UP_TO:
            packed, swaps = linalg.lu_factor(np.eye(self.n) - rho * self.w.toarray())
            # scipy alters the swaps while it solves, so threads must not share them.
            return lambda b, transpose=False: linalg.lu_solve(
                (packed, swaps.copy()), b, int(transpose)
            )
        factors = lu(self.matrix(rho))
        return lambda b, transpose=False: factors.solve(
            np.asarray(b, float), "T" if transpose else "N"
        )

    def _sum_series(self, rho: float, b: np.ndarray, transpose: bool = False) -> np.ndarray:
        """b + rho W b + rho^2 W^2 b + ..., until a term is lost in rounding."""
        m, scale = self._ordered
        w = rho * (m if scale is None else self.w[self._order][:, self._order])
        w = w.T if transpose else w
        total = np.array(b[self._order], float)
        term, least = total, 1e-16 * np.abs(total).max(axis=0)
        while (np.abs(term).max(axis=0) > least).any():
            term = w @ term
            total += term
        return self._unordered(total)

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
        for determinants in self._by_width.values():
            determinants.release()
        if self.n > _BLOCKS_KEPT_UP_TO:
            self._by_width.clear()


def _times(factor: float) -> Entries:
    return lambda values, i, j: factor * values
