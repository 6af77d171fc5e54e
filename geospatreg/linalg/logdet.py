"""Smooth stand-ins for L(rho) = ln|I - rho W|, cheap enough to search with."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from geospatreg._types import Real


class Curve(Protocol):
    """L and its derivatives, at one rho or an array of them."""

    def __call__(self, rho: Real, derivative: int = 0) -> Real: ...


@dataclass(frozen=True)
class Spectral:
    """L from eigenvalues: exact if they are all there, close if they are Ritz values.

    L = sum_i ln|1 - rho v_i| over the eigenvalues v (Ord 1975; Doreian 1981, eq. 12).
    """

    values: np.ndarray
    counts: np.ndarray

    def __call__(self, rho: Real, derivative: int = 0) -> Real:
        gaps = 1 - np.multiply.outer(rho, self.values)
        if derivative == 0:
            return np.log(np.abs(gaps)) @ self.counts
        return -((self.values / gaps) ** derivative).real @ self.counts

    def matching(self, traces: np.ndarray) -> "Spectral":
        """The counts, adjusted as little as will give the true tr I, tr W, tr W^2, ..."""
        top, orders = np.abs(self.values).max(), np.arange(len(traces))
        powers, root = (self.values / top) ** orders[:, None], np.sqrt(self.counts)
        change = np.linalg.lstsq(powers * root, traces / top**orders - powers @ self.counts)[0]
        return Spectral(self.values, np.maximum(self.counts + root * change, 0))


@dataclass(frozen=True)
class Cubic:
    """The cubic through four exact values of L close to `center`.

    Within `half_width` of it, this gives L to rounding, L' to about 1e-8 and L'' to 1e-5.
    """

    center: float
    half_width: float
    coefficients: tuple[float, float, float, float]

    # Chebyshev nodes, on a window that is this share of the distance to the nearer bound.
    NODES = np.cos(np.pi * np.array([7, 5, 3, 1]) / 8)
    SHARE = 0.002

    @classmethod
    def through(cls, center: float, half_width: float, values: np.ndarray) -> "Cubic":
        """The cubic with these values at the nodes."""
        a, b, c, d = np.linalg.solve(np.vander(cls.NODES, increasing=True), values - values[0])
        return cls(center, half_width, (a + values[0], b, c, d))

    def __call__(self, rho: Real, derivative: int = 0) -> Real:
        (a, b, c, d), h = self.coefficients, self.half_width
        t = (rho - self.center) / h
        if derivative == 0:
            return a + t * (b + t * (c + t * d))
        return (b + t * (2 * c + 3 * d * t)) / h if derivative == 1 else (2 * c + 6 * d * t) / h**2


@dataclass(frozen=True)
class Anchored:
    """An exact cubic within its window, continued beyond it in the shape of a rough curve."""

    cubic: Cubic
    rough: Curve

    def __call__(self, rho: Real, derivative: int = 0) -> Real:
        center, reach = self.cubic.center, 2 * self.cubic.half_width
        edge = min(max(rho, center - reach), center + reach)
        if rho == edge:
            return self.cubic(rho, derivative)
        gaps = [self.cubic(edge, order) - self.rough(edge, order) for order in range(3)]
        shift = np.polynomial.Polynomial([gaps[0], gaps[1], gaps[2] / 2]).deriv(derivative)
        return self.rough(rho, derivative) + shift(rho - edge)


class Spline:
    """L between exact values: the two extreme eigenvalues' terms, and a spline for the rest."""

    # Log-odds between the bounds.
    NODES = np.array([-7.5, -5, -2.4, -1.4, -0.6, 0.1, 0.7, 1.3, 2, 2.8, 3.8, 5.2, 7.5])

    def __init__(self, bounds: tuple[float, float], values: np.ndarray) -> None:
        from scipy.interpolate import CubicSpline

        rhos, values = (
            from_logit(self.NODES, bounds)[np.isfinite(values)],
            values[np.isfinite(values)],
        )
        # How steeply L falls near each bound shows how often its eigenvalue occurs, if at all.
        repeats = [
            np.diff(values[near]) / np.diff(np.log(np.abs(rhos[near] - bound)))
            for near, bound in zip((slice(2), slice(-2, None)), bounds, strict=True)
        ]
        self._ends = Spectral(1 / np.array(bounds), np.maximum(np.ravel(repeats), 0))
        self._bounds = bounds
        self._rest = CubicSpline(self._logit(rhos), values - self._ends(rhos))

    def _logit(self, rho: Real) -> Real:
        return np.log((rho - self._bounds[0]) / (self._bounds[1] - rho))

    def __call__(self, rho: Real, derivative: int = 0) -> Real:
        # The spline is in log-odds x, where the rest is far smoother than in rho.
        x = np.clip(self._logit(rho), *self._rest.x[[0, -1]])
        below, above = 1 / (rho - self._bounds[0]), 1 / (self._bounds[1] - rho)
        rest = self._rest(x, derivative) * (below + above) ** derivative
        if derivative == 2:
            rest = rest + self._rest(x, 1) * (above**2 - below**2)
        if derivative:
            rest = np.where(np.abs(self._logit(rho) - x) < 1e-9, rest, 0.0)  # level past the nodes
        return self._ends(rho, derivative) + rest


def from_logit(x: np.ndarray, bounds: tuple[float, float]) -> np.ndarray:
    """The point between the bounds whose log-odds are `x`."""
    return bounds[0] + (bounds[1] - bounds[0]) / (1 + np.exp(-x))


@dataclass(frozen=True)
class Scaled:
    """The curve of a part of the map, over that part's share, with its power series put right."""

    of_part: Curve
    share: float
    correction: np.polynomial.Polynomial
    radius: float

    def __call__(self, rho: Real, derivative: int = 0) -> Real:
        # The series fails beyond its radius, so its tangent goes on from there.
        inside = np.maximum(rho, -self.radius)
        value = self.correction.deriv(derivative)(inside)
        if derivative == 0:
            value = value + (rho - inside) * self.correction.deriv()(inside)
        return self.of_part(rho, derivative) / self.share + value
