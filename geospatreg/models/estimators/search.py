"""Find every peak of the concentrated likelihood, and the highest one exactly.

A cheap, rough log-determinant locates the peaks. Each is then climbed with a curve that is exact
in a window, which is moved until the summit lies inside it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from geospatreg._types import Real
from geospatreg.linalg.logdet import Curve, from_logit
from geospatreg.linalg.roots import zero_between
from geospatreg.linalg.squares import Squares

# Log-odds between the bounds: dense in the middle, and reaching to a millionth from each end.
_GRID = 2 * np.sinh(np.linspace(-2.65, 2.65, 121))
_MOST_MOVES = 60
_ALL_EXACT_UP_TO = 20_000
# In log-odds: how far a curve may be trusted beyond its exact window, at most and at least.
_FAR, _NEAR = 1.0, 0.03


class Searchable(Protocol):
    """What the search needs of a spatial filter."""

    n: int
    is_dense: bool

    @property
    def bounds(self) -> tuple[float, float]:
        """The interval in which its parameter lies."""

    @property
    def rough(self) -> Curve:
        """Its log-determinant over all of that."""

    def room(self, rho: float) -> float:
        """The distance to the nearer bound."""

    def exact_near(self, rho: float) -> tuple[Curve, float, float]:
        """The log-determinant as an exact curve, and the window in which it is."""


@dataclass(frozen=True)
class Peak:
    """A local maximum. `height` is the log-likelihood, less a constant."""

    rho: float
    lam: float
    height: float
    collapsed: bool = False
    settled: bool = True


def _collapses(spatial: Searchable | None, value: Real) -> np.ndarray:
    """Whether the filter erases most of the data, which makes a spike and not an estimate.

    Far below -1, block weights remove all variation within blocks. A few regressors can then fit
    the blocks' means exactly, and the likelihood grows without meaning.
    """
    if spatial is None:
        return np.zeros(np.shape(value), bool)
    return np.asarray(
        (value < -spatial.bounds[1]) & (spatial.rough(value) < -spatial.n * math.log(2))
    )


def _tops(heights: np.ndarray) -> np.ndarray:
    """Which entries are local maxima along the last axis."""
    rises = np.diff(heights, prepend=-np.inf, append=-np.inf)
    return (rises[..., :-1] >= 0) & (rises[..., 1:] < 0)


def _zero(rho: Real, derivative: int = 0) -> Real:
    return 0.0


def _climb(
    slope: Callable[[float], Real], start: float, bounds: tuple[float, float], reach: float
) -> float:
    """The nearest maximum uphill of `start`, going no further than `reach` in log-odds."""
    odds = (
        math.log((start - bounds[0]) / (bounds[1] - start))
        if bounds[0] < start < bounds[1]
        else math.copysign(99, start)
    )
    low, high = from_logit(
        np.clip(np.array([odds - reach, odds + reach]), _GRID[0], _GRID[-1]), bounds
    )
    here = float(min(max(start, low), high))
    direction, step = float(np.sign(slope(here))), 0.01 * min(here - bounds[0], bounds[1] - here)
    while direction:
        there = min(max(here + direction * step, low), high)
        if there == here:
            break
        if slope(there) * direction <= 0:
            tolerance = 1e-14 * (bounds[1] + abs(here))
            return float(zero_between(lambda x: float(slope(x)), here, there, tolerance))
        here, step = there, 4 * step
    return float(here)


def _has_arrived(
    spatial: Searchable | None, window: tuple[Curve, float, float], old: float, new: float
) -> bool:
    """Whether a parameter's summit lies where its curve is exact, and took only a short step."""
    if spatial is None:
        return True
    _, low, high = window
    # A cubic is still exact a little outside its window, and rounding must not matter.
    margin = (high - low) / 8
    return low - margin <= new <= high + margin and abs(new - old) < 0.01 * spatial.room(old)


@dataclass(frozen=True)
class Search:
    """The likelihood in rho and lambda. A parameter that has no filter is zero."""

    squares: Squares
    lag: Searchable | None
    error: Searchable | None

    def peaks(self) -> list[Peak]:
        """All peaks, highest first and spikes last. Those that could be the first are exact."""
        rough = [f.rough if f else _zero for f in (self.lag, self.error)]
        found = self._distinct(
            [self._summit(start, rough[0], rough[1]) for start in self._scan(*rough)]
        )
        if self.lag is self.error:
            # With weak covariates rho and lambda can trade places, across a valley so shallow
            # that a rough curve misses it.
            mirror = self._at(found[0].lam, found[0].rho, rough[0], rough[1])
            if mirror.height > found[0].height - 3:
                found = self._distinct([*found, mirror])
        # On a large map, a peak that is far lower is not worth its factorizations.
        doubt = math.inf if self.squares.n <= _ALL_EXACT_UP_TO else 0.02 * self.squares.n
        least = found[0].height - doubt
        best, *others = self._distinct([self._exact(p) if p.height > least else p for p in found])
        return [best, *(peak for peak in others if peak.settled)]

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

    def _height(self, a: Real, b: Real, c: Real, rho: Real, lag_curve: Curve) -> Real:
        """ln|A1| - (n / 2) ln(e'e), with e'e = (a - rho b)^2 + (rho c)^2 (Doreian 1980, eq. 24)."""
        return lag_curve(rho) - self.squares.n / 2 * np.log((a - rho * b) ** 2 + (rho * c) ** 2)

    def _heights(
        self, a: np.ndarray, b: np.ndarray, c: np.ndarray, rhos: np.ndarray, lag_curve: Curve
    ) -> np.ndarray:
        return np.asarray(self._height(a, b, c, rhos, lag_curve))

    def _slope(self, a: Real, b: Real, c: Real, rho: Real, lag_curve: Curve) -> Real:
        """The derivative of `_height` in rho."""
        gap = a - rho * b
        total = gap**2 + (rho * c) ** 2
        return lag_curve(rho, 1) + self.squares.n * (gap * b - rho * c * c) / total

    def _scan(self, lag_curve: Curve, error_curve: Curve) -> list[Peak]:
        """The peaks on a grid of lambda, with the best rho for each."""
        lams, rhos = (
            from_logit(_GRID, f.bounds) if f else np.zeros(1) for f in (self.error, self.lag)
        )
        a, b, c = self.squares.in_rho(lams)
        heights = self._heights(a[:, None], b[:, None], c[:, None], rhos, lag_curve)
        if self.error is None:
            heights, lams = heights[0], np.zeros(len(rhos))
        else:
            # A ridge is narrower than the grid, so rho is found properly for each lambda.
            sound = _tops(heights) & ~_collapses(self.lag, rhos)
            sound |= ~sound.any(axis=1, keepdims=True)
            best = np.where(sound, heights, -np.inf).argmax(axis=1)
            low, high = rhos[np.maximum(best - 1, 0)], rhos[np.minimum(best + 1, len(rhos) - 1)]
            halvings = 22 if self.lag else 0
            for _ in range(halvings):
                middle = (low + high) / 2
                rising = self._slope(a, b, c, middle, lag_curve) > 0
                low, high = np.where(rising, middle, low), np.where(rising, high, middle)
            rhos = (low + high) / 2
            heights = self._heights(a, b, c, rhos, lag_curve)
            heights += self.squares.share * error_curve(lams)
        return [Peak(rhos[i], lams[i], heights[i]) for i in np.flatnonzero(_tops(heights))]

    def _summit(
        self, start: Peak, lag_curve: Curve, error_curve: Curve, reach: float = math.inf
    ) -> Peak:
        """The nearest maximum uphill of `start`, on these curves for ln|A1| and ln|A2|."""

        def best_rho(lam: float) -> float:
            if self.lag is None:
                return 0.0
            a, b, c = map(float, self.squares.in_rho(lam))
            return _climb(
                lambda rho: self._slope(a, b, c, rho, lag_curve), start.rho, self.lag.bounds, reach
            )

        def slope(lam: float) -> float:
            _, total, change = self.squares.solve(best_rho(lam), lam)
            return self.squares.share * error_curve(lam, 1) - self.squares.n / 2 * change / total

        lam = _climb(slope, start.lam, self.error.bounds, reach) if self.error else 0.0
        return self._at(best_rho(lam), lam, lag_curve, error_curve)

    def _at(self, rho: float, lam: float, lag_curve: Curve, error_curve: Curve) -> Peak:
        height = self._height(*self.squares.in_rho(lam), rho, lag_curve)
        collapsed = bool(_collapses(self.lag, rho) or _collapses(self.error, lam))
        return Peak(rho, lam, float(height + self.squares.share * error_curve(lam)), collapsed)

    def _windows(self, peak: Peak) -> list[tuple[Curve, float, float]]:
        return [
            f.exact_near(at) if f else (_zero, -math.inf, math.inf)
            for f, at in ((self.lag, peak.rho), (self.error, peak.lam))
        ]

    def _exact(self, peak: Peak) -> Peak:
        """Climb by steps that are kept only if the exact likelihood rises."""
        filters, reach = (self.lag, self.error), 4 * _NEAR
        if all(f is None or f.is_dense for f in filters):
            first, second = (window[0] for window in self._windows(peak))
            return self._summit(peak, first, second)
        for _ in range(_MOST_MOVES):
            windows = self._windows(peak)
            curves = [curve for curve, _, _ in windows]
            peak = self._at(peak.rho, peak.lam, curves[0], curves[1])
            trial = self._summit(peak, curves[0], curves[1], reach)
            rho_has = _has_arrived(self.lag, windows[0], peak.rho, trial.rho)
            if rho_has and _has_arrived(self.error, windows[1], peak.lam, trial.lam):
                return trial
            trial = self._at(trial.rho, trial.lam, *(window[0] for window in self._windows(trial)))
            if trial.height >= peak.height or reach <= _NEAR:
                peak, reach = trial, min(2 * reach, _FAR)
            else:
                reach = max(reach / 4, _NEAR)
        return replace(peak, settled=False)
