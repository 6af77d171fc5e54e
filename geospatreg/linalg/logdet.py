"""Smooth stand-ins for L(rho) = ln|I - rho W|, cheap enough to search with."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np


class Curve(Protocol):
    """L and its derivatives, at one rho or an array of them."""

    def __call__(self, rho: Any, derivative: int = 0) -> Any: ...


@dataclass(frozen=True)
class Spectral:
    """L from eigenvalues: exact if they are all there, close if they are Ritz values.

    `excess` holds the amounts by which the true tr W, tr W^2, ... exceed the implied ones.
    """

    values: np.ndarray
    counts: np.ndarray
    excess: np.ndarray | None = None

    def __call__(self, rho: Any, derivative: int = 0) -> Any:
        gaps = 1 - np.multiply.outer(rho, self.values)
        if derivative == 0:
            result = np.log(np.abs(gaps)) @ self.counts
        else:
            result = -((self.values / gaps) ** derivative).real @ self.counts
        for k, excess in enumerate(() if self.excess is None else self.excess.tolist(), 1):
            result = result - excess * (1 / k, 1, k - 1)[derivative] * rho ** max(k - derivative, 0)
        return result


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
    SHARE = 0.004

    @classmethod
    def through(cls, center: float, half_width: float, values: np.ndarray) -> "Cubic":
        """The cubic with these values at the nodes."""
        a, b, c, d = np.linalg.solve(np.vander(cls.NODES, increasing=True), values - values[0])
        return cls(center, half_width, (a + values[0], b, c, d))

    def __call__(self, rho: Any, derivative: int = 0) -> Any:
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

    def __call__(self, rho: Any, derivative: int = 0) -> Any:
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
    NODES = np.array([-5, -2.4, -1.4, -0.6, 0.1, 0.7, 1.3, 2, 2.8, 3.8, 5.2, 7.5])

    def __init__(self, bounds: tuple[float, float], values: np.ndarray) -> None:
        from scipy.interpolate import CubicSpline

        self._ends, known = Spectral(1 / np.array(bounds), np.ones(2)), np.isfinite(values)
        rhos = from_logit(self.NODES[known], bounds)
        self._rest = CubicSpline(rhos, values[known] - self._ends(rhos))

    def __call__(self, rho: Any, derivative: int = 0) -> Any:
        return self._ends(rho, derivative) + self._rest(rho, derivative)


def from_logit(x: Any, bounds: tuple[float, float]) -> Any:
    """The point between the bounds whose log-odds are `x`."""
    return bounds[0] + (bounds[1] - bounds[0]) / (1 + np.exp(-x))
