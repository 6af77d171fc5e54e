"""The posterior of the surface model, A y = Z gamma + u + e, on arrays.

u + e has covariance v V, with V = a D^-1 + b (L + kappa I)^-1 and D the case weights. The surface's
`share` of the variance is 1 - a, and b is that share over the field's mean variance. With flat
priors on gamma and ln v, integrating those out leaves the log-density

    ln|A| - ln|V| / 2 - ln|Z'V^-1 Z| / 2 - (n - p) / 2 ln(the GLS sum of squares of A y on Z)

(Harville 1974). rho, ln kappa and the share have uniform priors, and are averaged over on a grid.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geospatreg._threads import both, thread_map
from geospatreg.latent.averaging import on_cells
from geospatreg.latent.field import Field
from geospatreg.latent.shifts import Shifts
from geospatreg.linalg.logdet import Curve, from_logit

# In log-odds between rho's bounds: a first grid, and then one in standard deviations.
LOGITS = 2 * np.sinh(np.linspace(-2.2, 2.2, 81))
_NODES = np.linspace(-4.2, 4.2, 13)


@dataclass(frozen=True, eq=False)
class Variances:
    """V at some points, with ln|V|, and the cross-products C'V^-1 C of some columns."""

    kappa: np.ndarray
    a: np.ndarray
    b: np.ndarray
    logdet: np.ndarray
    products: np.ndarray


class Noise:
    """Finds `Variances` for `columns`, at points (ln kappa, share). The `weights` may be None.

    A panel's columns are (areas, copies, columns), and each copy has had some `levels` taken out.
    """

    def __init__(
        self, field: Field, columns: np.ndarray, weights: np.ndarray | None, levels: int = 0
    ) -> None:
        self.copies, self._levels = columns.shape[1] if columns.ndim == 3 else 1, levels
        self.size = self.copies * (field.n - levels)
        self.field, self._columns, self._weights = field, columns, weights
        self.shifts = Shifts(field, columns if weights is None else columns[:, :1])
        self.box = np.array([[math.log(field.least_kappa), 0.0], [0.0, 1.0]])

    def _parts(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        kappa, share = np.exp(points[:, 0]), points[:, 1]
        return kappa, 1 - share, share / self.shifts.variance(kappa)

    def sharpen(self, points: np.ndarray) -> bool:
        """Make the values at these points more exact. Returns whether there was need."""
        kappa, a, b = self._parts(points)
        return self.shifts.sharpen(np.r_[a, np.ones(len(a))], np.r_[a * kappa + b, kappa])

    def at(self, points: np.ndarray, *, exact: bool = False) -> Variances:
        """With Q = L + kappa I and K = a Q + b D: V^-1 = D K^-1 Q, and |V| = |K| / (|Q| |D|)."""
        kappa, a, b = self._parts(points)
        of_q = self.shifts.logdet(1.0, kappa)
        if self._weights is None and not exact:
            of_k = self.shifts.logdet(a, a * kappa + b)
            logdet = self.copies * (of_k - of_q - self._levels * np.log(a + b / kappa))
            return Variances(kappa, a, b, logdet, self.shifts.products(a, a * kappa + b, kappa))
        field, columns = self.field, self._columns
        weights = np.ones(field.n) if self._weights is None else self._weights
        with_l = field.laplacian @ columns

        def factored(i: int) -> tuple[float, np.ndarray]:
            solve, logdet = field.precision.factor(a[i], a[i] * kappa[i] + b[i] * weights)
            return logdet, (with_l + kappa[i] * columns).T @ solve(weights[:, None] * columns)

        def of_all() -> list[tuple[float, np.ndarray]]:
            return thread_map(factored, range(len(a)), most=4 if field.n > 2_000 else 1)

        if exact:
            found, of_q = both(
                of_all,
                lambda: np.array([field.factor(1.0, k)[1] for k in kappa]),
                field.is_threaded,
            )
        else:
            found = of_all()
        of_k, products = map(np.array, zip(*found, strict=True))
        return Variances(kappa, a, b, of_k - of_q - np.log(weights).sum(), products)


@dataclass(frozen=True, eq=False)
class Regressions:
    """GLS at each point, for columns [Z, y, W y].

    `inverse` is (Z'V^-1 Z)^-1, `slopes` (points, p, 2) are those of y and of W y on Z, and `rest`
    (points, 2, 2) has the cross-products that they leave. `logdet` is ln|Z'V^-1 Z|.
    """

    inverse: np.ndarray
    slopes: np.ndarray
    rest: np.ndarray
    logdet: np.ndarray

    @classmethod
    def of(cls, products: np.ndarray) -> "Regressions":
        """From the cross-products of those columns."""
        products = (products + products.transpose(0, 2, 1)) / 2
        own, cross = products[:, :-2, :-2], products[:, :-2, -2:]
        inverse, (sign, logdet) = np.linalg.inv(own), np.linalg.slogdet(own)
        slopes = inverse @ cross
        rest = products[:, -2:, -2:] - cross.transpose(0, 2, 1) @ slopes
        return cls(inverse, slopes, rest, np.where(sign > 0, logdet, np.inf))

    def squares(self, rho: np.ndarray) -> np.ndarray:
        """The sum of squares of A y, for values of rho in a row for each point."""
        yy, yl, ll = (self.rest[:, i, j, None] for i, j in ((0, 0), (0, 1), (1, 1)))
        return np.maximum(yy - 2 * rho * yl + rho**2 * ll, 1e-14 * np.abs(yy))


@dataclass(frozen=True, eq=False)
class Jacobian:
    """ln|A| as a `curve` in the log-odds of rho between its `bounds`."""

    bounds: tuple[float, float]
    curve: Callable[..., np.ndarray]

    def logit(self, rho: np.ndarray) -> np.ndarray:
        """The log-odds of some values of rho."""
        return np.log((rho - self.bounds[0]) / (self.bounds[1] - rho))

    def repeated(self, copies: int, lost: Curve) -> "Jacobian":
        """That of several copies of the map, each of which has `lost` a part of its own."""

        def curve(logits: np.ndarray) -> np.ndarray:
            return copies * (self.curve(logits) - lost(from_logit(logits, self.bounds)))

        return Jacobian(self.bounds, curve)

    def slope(self, rho: np.ndarray) -> np.ndarray:
        """The derivative in rho itself, which is -tr(W A^-1)."""
        low, high = self.bounds
        return self.curve(self.logit(rho), 1) * (1 / (rho - low) + 1 / (high - rho))


def over_rho(
    fits: Regressions, jacobian: Jacobian, df: int, *, with_prior: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """For each point, nodes in rho that span its density, and the log of each node's mass."""
    logits = np.tile(LOGITS, (len(fits.rest), 1))
    for _ in range(8):
        rho = from_logit(logits, jacobian.bounds)
        heights = jacobian.curve(logits) - df / 2 * np.log(fits.squares(rho))
        widths = np.gradient(logits, axis=1)
        if with_prior:
            heights += np.log(widths * (rho - jacobian.bounds[0]) * (jacobian.bounds[1] - rho))
        mass = np.exp(heights - heights.max(axis=1, keepdims=True))
        mass /= mass.sum(axis=1, keepdims=True)
        mean, step = (mass * logits).sum(axis=1), (mass * widths).sum(axis=1)
        sd = np.sqrt((mass * (logits - mean[:, None]) ** 2).sum(axis=1))
        if logits.shape[1] == len(_NODES) and (sd > step).all():
            break
        # A density that falls between two nodes shows no spread, so the grid shrinks by degrees.
        sd = np.minimum(np.maximum(sd, step / 4), LOGITS[-1] / _NODES[-1])
        reach = LOGITS[-1] - _NODES[-1] * sd
        logits = np.clip(mean, -reach, reach)[:, None] + sd[:, None] * _NODES
    return rho, heights


@dataclass(frozen=True, eq=False)
class SurfacePosterior:
    """At each of some `points`, nodes in `rho` with their `weights` (points, nodes).

    Given those, gamma has a t distribution with `df` degrees of freedom.
    """

    points: np.ndarray
    variances: Variances
    fits: Regressions
    rho: np.ndarray
    weights: np.ndarray
    df: int
    heights: np.ndarray

    @classmethod
    def on(
        cls, points: np.ndarray, variances: Variances, jacobian: Jacobian, n: int
    ) -> "SurfacePosterior":
        """The posterior on these points, which stand for cells of one size."""
        fits = Regressions.of(variances.products)
        df = n - fits.inverse.shape[1]
        rho, heights = over_rho(fits, jacobian, df)
        heights -= (variances.logdet + fits.logdet)[:, None] / 2
        weights = np.exp(heights - heights.max())
        by_point = np.logaddexp.reduce(heights, axis=1)
        return cls(points, variances, fits, rho, weights / weights.sum(), df, by_point)

    @classmethod
    def of(cls, noise: Noise, jacobian: Jacobian) -> "SurfacePosterior":
        """The posterior on cells that are small enough to follow it."""

        def on(points: np.ndarray) -> SurfacePosterior:
            return cls.on(points, noise.at(points), jacobian, noise.size)

        while True:
            found = on(on_cells(lambda points: on(points).heights, noise.box))
            if not noise.sharpen(found.points[found.heights > found.heights.max() - 3]):
                return found

    def with_jacobian(self, noise: Noise, jacobian: Jacobian) -> "SurfacePosterior":
        """The same under a more exact ln|A|. The cells are kept, unless the mass has moved."""
        again = self.on(self.points, self.variances, jacobian, noise.size)
        moved = np.abs(again.weights.sum(axis=1) - self.weights.sum(axis=1)).sum()
        return again if moved < 0.3 else self.of(noise, jacobian)

    @property
    def scale(self) -> np.ndarray:
        """The estimate of v at each node."""
        return self.fits.squares(self.rho) / self.df

    def linear(self, loadings: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The center and scale, at each node, of loadings @ basis @ gamma.

        `basis` is (m, p), and `loadings` (points, nodes, m) may vary with rho.
        """
        slopes = basis @ self.fits.slopes
        means = slopes[:, None, :, 0] - self.rho[:, :, None] * slopes[:, None, :, 1]
        spread = (loadings @ (basis @ self.fits.inverse @ basis.T) * loadings).sum(axis=2)
        return (loadings * means).sum(axis=2), np.sqrt(self.scale * np.maximum(spread, 0))

    def rho_cdf(self, values: np.ndarray, jacobian: Jacobian) -> np.ndarray:
        """The chance that rho is below each value. Each node's mass is spread over its step."""
        logits = jacobian.logit(self.rho)
        steps = (logits[:, 1] - logits[:, 0])[:, None, None]
        below = np.clip((jacobian.logit(values) - logits[:, :, None]) / steps + 0.5, 0, 1)
        return np.tensordot(self.weights, below, 2)

    def rho_quantiles(self, chances: list[float], jacobian: Jacobian) -> np.ndarray:
        """The inverse of `rho_cdf`."""
        held = jacobian.logit(self.rho[self.weights > 1e-7])
        grid = np.linspace(held.min(), held.max(), 150)
        cdf = self.rho_cdf(from_logit(grid, jacobian.bounds), jacobian)
        return from_logit(np.interp(chances, cdf, grid), jacobian.bounds)

    def center(self, jacobian: Jacobian) -> tuple[float, np.ndarray]:
        """rho's median, and the mean point given that rho."""
        (rho,) = self.rho_quantiles([0.5], jacobian)
        near = [
            np.interp(rho, *pair, left=0, right=0)
            for pair in zip(self.rho, self.weights, strict=True)
        ]
        given = np.array(near) / np.diff(self.rho, axis=1).mean(axis=1)
        given = given if given.any() else self.weights.sum(axis=1)
        return float(rho), given @ self.points / given.sum()


def maximum(noise: Noise, jacobian: Jacobian, starts: np.ndarray) -> tuple[float, np.ndarray]:
    """The rho and the point at which the likelihood itself is highest."""
    from scipy.optimize import minimize

    # Here kappa may pass 1, up to where the field is all but independent noise.
    n, box = noise.field.n, noise.box.copy()
    box[0, 1] = math.log(2 * noise.field.top)

    def profile(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        variances = noise.at(points)
        fits = Regressions.of(variances.products)
        nodes, heights = over_rho(fits, jacobian, n, with_prior=False)
        logits = jacobian.logit(nodes[np.arange(len(points)), heights.argmax(axis=1), None])
        step = np.diff(jacobian.logit(nodes[:, :2])) * [-1, 0, 1]
        for shrink in (1, 0.1, 0.01):  # the top of a parabola through three close values
            near = logits + shrink * step
            squares = fits.squares(from_logit(near, jacobian.bounds))
            low, middle, high = (jacobian.curve(near) - n / 2 * np.log(squares)).T
            move = (high - low) / (2 * np.maximum(2 * middle - low - high, 1e-300))
            logits = logits + shrink * step[:, 2:] * np.clip(move, -2, 2)[:, None]
            logits = logits.clip(LOGITS[0], LOGITS[-1])
        return from_logit(logits[:, 0], jacobian.bounds), middle - variances.logdet / 2

    def depth(point: np.ndarray) -> tuple[float, np.ndarray]:
        steps = np.where(point > box.mean(axis=1), -1, 1) * [1e-4, 1e-6]
        heights = profile(np.vstack([point, point + np.diag(steps)]))[1]
        return top - heights[0], (heights[0] - heights[1:]) / steps

    # The likelihood may also peak where there is no surface, or nothing else.
    edges = [(log, share) for share in box[1] for log in np.linspace(box[0, 0], box[0, 1], 10)]
    starts = np.vstack([starts, edges])
    heights, options = profile(starts)[1], {"ftol": 1e-9}
    top, ends = heights.max(), []
    for some in (starts[:, 1] == 0, starts[:, 1] == 1, starts[:, 1] % 1 > 0):
        if heights[some].max() > top - 1:
            start = starts[some][heights[some].argmax()]
            ends.append(
                minimize(depth, start, jac=True, method="L-BFGS-B", bounds=box, options=options)
            )
    best = min(ends, key=lambda end: end.fun).x
    return float(profile(best[None])[0][0]), best
