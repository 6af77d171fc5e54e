"""Find every peak of the concentrated likelihood, and the highest one exactly.

A rough log-determinant, which costs no factorization, locates the peaks. Each is then climbed
with a curve that is exact in a window, which is moved until the summit lies inside it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geospatreg.linalg.filter import SpatialFilter
from geospatreg.linalg.logdet import Curve, from_logit
from geospatreg.models.likelihood import Squares

# Log-odds between the bounds: dense in the middle, and reaching to a millionth from each end.
_GRID = 2 * np.sinh(np.linspace(-2.65, 2.65, 121))
_MOST_MOVES = 40


@dataclass(frozen=True)
class Peak:
    """A local maximum. `height` is the log-likelihood, less a constant."""

    rho: float
    lam: float
    height: float
    collapsed: bool = False


def _collapses(spatial: SpatialFilter | None, value: Any) -> Any:
    """Whether the filter erases most of the data, which makes a spike and not an estimate.

    Far below -1, block weights remove all variation within blocks. A few regressors can then fit
    the blocks' means exactly, and the likelihood grows without meaning.
    """
    if spatial is None:
        return np.zeros(np.shape(value), bool)
    return (value < -spatial.bounds[1]) & (spatial.rough(value) < -spatial.n * math.log(2))


def _tops(heights: np.ndarray) -> np.ndarray:
    """Which entries are local maxima along the last axis."""
    rises = np.diff(heights, prepend=-np.inf, append=-np.inf)
    return (rises[..., :-1] >= 0) & (rises[..., 1:] < 0)


def _zero(rho: Any, derivative: int = 0) -> Any:
    return 0.0


def _climb(slope: Callable[[float], float], start: float, bounds: tuple[float, float]) -> float:
    """The nearest maximum uphill of `start`, or the bound if there is none before it."""
    from scipy.optimize import brentq

    low, high = from_logit(_GRID[[0, -1]], bounds)
    here = min(max(start, low), high)
    direction, step = np.sign(slope(here)), 0.01 * min(here - bounds[0], bounds[1] - here)
    while direction:
        there = min(max(here + direction * step, low), high)
        if there == here:
            break
        if slope(there) * direction <= 0:
            return float(brentq(slope, here, there, xtol=1e-14 * bounds[1], rtol=1e-14))
        here, step = there, 4 * step
    return float(here)


@dataclass(frozen=True)
class Search:
    """The likelihood in rho and lambda. A parameter that has no filter is zero."""

    squares: Squares
    lag: SpatialFilter | None
    error: SpatialFilter | None

    def peaks(self) -> list[Peak]:
        """All peaks, highest first and spikes last. Those that could be the first are exact."""
        rough = [f.rough if f else _zero for f in (self.lag, self.error)]
        found = self._distinct([self._summit(start, *rough) for start in self._scan(*rough)])
        doubt = 10 + 0.002 * self.squares.n
        near = [
            p
            for p in found
            if p.height > found[0].height - doubt and p.collapsed == found[0].collapsed
        ]
        exact = [self._exact(peak) for peak in near]
        shift = exact[0].height - near[0].height
        rest = [replace(p, height=p.height + shift) for p in found[len(near) :]]
        return self._distinct(exact + rest)

    def _distinct(self, peaks: list[Peak]) -> list[Peak]:
        units = [f.bounds[1] if f else 1.0 for f in (self.lag, self.error)]
        kept: list[Peak] = []
        # Of two peaks that mirror each other, the one with the larger rho comes first.
        for peak in sorted(peaks, key=lambda p: (p.collapsed, -round(p.height, 7), -p.rho)):
            gaps = (
                abs(peak.rho - p.rho) / units[0] + abs(peak.lam - p.lam) / units[1] for p in kept
            )
            if min(gaps, default=1) > 1e-3:
                kept.append(peak)
        return kept

    def _height(self, a: Any, b: Any, c: Any, rho: Any, lag_curve: Curve) -> Any:
        return lag_curve(rho) - self.squares.n / 2 * np.log((a - rho * b) ** 2 + (rho * c) ** 2)

    def _slope(self, a: Any, b: Any, c: Any, rho: Any, lag_curve: Curve) -> Any:
        gap = a - rho * b
        return lag_curve(rho, 1) + self.squares.n * (gap * b - rho * c * c) / (
            gap**2 + (rho * c) ** 2
        )

    def _scan(self, lag_curve: Curve, error_curve: Curve) -> list[Peak]:
        lams, rhos = (
            from_logit(_GRID, f.bounds) if f else np.zeros(1) for f in (self.error, self.lag)
        )
        a, b, c = self.squares.in_rho(lams)
        heights = self._height(a[:, None], b[:, None], c[:, None], rhos, lag_curve)
        if self.error is None:
            heights, lams = heights[0], np.zeros(len(rhos))
        else:
            # A ridge is narrower than the grid, so rho is found properly for each lambda.
            sound = _tops(heights) & ~_collapses(self.lag, rhos)
            best = np.where(sound | ~sound.any(axis=1, keepdims=True), heights, -np.inf).argmax(
                axis=1
            )
            low, high = rhos[np.maximum(best - 1, 0)], rhos[np.minimum(best + 1, len(rhos) - 1)]
            for _ in range(22 if self.lag else 0):
                middle = (low + high) / 2
                rising = self._slope(a, b, c, middle, lag_curve) > 0
                low, high = np.where(rising, middle, low), np.where(rising, high, middle)
            rhos = (low + high) / 2
            heights = self._height(a, b, c, rhos, lag_curve) + self.squares.share * error_curve(
                lams
            )
        return [Peak(rhos[i], lams[i], heights[i]) for i in np.flatnonzero(_tops(heights))]

    def _summit(self, start: Peak, lag_curve: Curve, error_curve: Curve) -> Peak:
        def best_rho(lam: float) -> float:
            if self.lag is None:
                return 0.0
            a, b, c = map(float, self.squares.in_rho(lam))
            return _climb(
                lambda rho: self._slope(a, b, c, rho, lag_curve), start.rho, self.lag.bounds
            )

        def slope(lam: float) -> float:
            _, total, change = self.squares.solve(best_rho(lam), lam)
            return self.squares.share * error_curve(lam, 1) - self.squares.n / 2 * change / total

        lam = _climb(slope, start.lam, self.error.bounds) if self.error else 0.0
        rho = best_rho(lam)
        height = self._height(*self.squares.in_rho(lam), rho, lag_curve)
        collapsed = bool(_collapses(self.lag, rho) or _collapses(self.error, lam))
        return Peak(rho, lam, float(height + self.squares.share * error_curve(lam)), collapsed)

    def _exact(self, peak: Peak) -> Peak:
        for _ in range(_MOST_MOVES):
            first, second = (
                f.exact_near(at) if f else (_zero, -math.inf, math.inf)
                for f, at in ((self.lag, peak.rho), (self.error, peak.lam))
            )
            peak = self._summit(peak, first[0], second[0])
            if first[1] <= peak.rho <= first[2] and second[1] <= peak.lam <= second[2]:
                break
        return peak
