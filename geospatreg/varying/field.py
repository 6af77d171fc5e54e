"""Each area's slopes under the model of `latent.slopes`, and the test of whether they vary."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from geospatreg._progress import progress
from geospatreg._version import SEED
from geospatreg.autocorrelation.result import LEVEL
from geospatreg.io.tables.keys import id_order
from geospatreg.latent.slopes import LEAST_SIZE, Covariance, Regression, SlopeFields, climb
from geospatreg.linalg.columns import independent, inverse_triangle, orthonormal
from geospatreg.models.estimators.surface import field_of
from geospatreg.models.specification.problem import INTERCEPT, Problem
from geospatreg.varying.local import Local

# A slope's spread is uniform up to this, in residual standard deviations.
_LARGEST_SPREAD = 2.0
# Where its likelihood is evaluated, in standard errors of s_k, and the normal rule for averaging.
_PROFILE_AT = np.array([-1.5, 1.5, 6, 30])
_CHANCES, _WEIGHTS = np.array([0.0416, 0.5, 0.9584]), np.array([1, 4, 1]) / 6
_LARGE = 2_000


class VaryingSlopes:
    """The model in which the slopes of some `columns` of x vary."""

    def __init__(self, problem: Problem, columns: list[int]) -> None:
        self._problem, self._columns, k = problem, columns, len(problem.names)
        q, r = orthonormal(
            np.column_stack([problem.x, problem.y]), [*problem.names, problem.response]
        )
        x = problem.x[:, columns]
        self._sds, self._unit = x.std(axis=0), abs(r[k, k]) / np.sqrt(problem.n - k)
        self._to_beta, self._shift = (
            self._unit * inverse_triangle(r[:k, :k]),
            np.linalg.solve(r[:k, :k], r[:k, k]),
        )
        self._fields = fields = SlopeFields(field_of(problem), (x - x.mean(axis=0)) / self._sds)
        start = Regression(
            Covariance(fields, fields.start), q[:, :k], q[:, k] * r[k, k] / self._unit
        )
        with progress("Finding how far the slopes vary"):
            self.best = climb(start, 1e-2 if problem.n > _LARGE else 1e-7)

    @cached_property
    def local(self) -> Local:
        """The slopes, averaged over each one's spread, since that is often estimated as zero."""
        best, problem = self.best, self._problem
        with progress("Averaging over the slopes' spreads"):
            parts = [(*self.slopes_at(fit), *self._means_at(fit)) for fit in self._averaged_fits()]
        means, variances, betas, covariances = map(np.array, zip(*parts, strict=True))
        slopes, beta = np.tensordot(_WEIGHTS, means, 1), _WEIGHTS @ betas
        errors = np.sqrt(np.tensordot(_WEIGHTS, variances + (means - slopes) ** 2, 1))
        between = (betas - beta).T * _WEIGHTS @ (betas - beta)
        names, standard = [problem.names[j] for j in self._columns], self._to_beta / self._unit
        # The restricted likelihood depends on x's units, so it is for standardized covariates.
        scales = (
            np.linalg.slogdet(standard)[1]
            + np.log(problem.x[:, problem.covariates].std(axis=0)).sum()
        )
        llf = best.height + scales - (problem.n - len(standard)) * np.log(self._unit)
        return Local(
            beta=beta,
            covariance=np.tensordot(_WEIGHTS, covariances, 1) + between,
            slopes=pd.DataFrame(slopes, problem.ids, names),
            errors=pd.DataFrame(errors, problem.ids, names),
            fitted=problem.y - self._unit * best.v.noise * best.u,
            measures={"llf": llf, "sigma2": self._unit**2 * best.v.noise.mean()},
        )

    def _averaged_fits(self) -> Iterator[Regression]:
        """The fits that go with `_WEIGHTS`, one at a time, since each holds a factorization."""
        points = np.tile(self.best.v.point, (len(_WEIGHTS), 1))
        points[:, self._fields.sizes[1:]] = np.maximum(self._spreads.T**2, LEAST_SIZE)
        return map(self.best.at, points)

    def sums(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means and variances of sum_ij shares_ij slope_ij, for shares (areas, terms, sums).

        As in `slopes_at`, a variance is the fields' own, b'M^-1 b, plus what beta's error adds.
        """
        totals, parts = shares.sum(axis=0).T, []
        for fit in self._averaged_fits():
            scales = np.sqrt(fit.v.scales[1:]) * self._unit / self._sds
            b = np.pad(shares[:, self._columns] * scales[:, None], [(0, 0), (1, 0), (0, 0)])
            fields = fit.v.means(np.column_stack([fit.y - fit.x @ fit.beta, fit.x]))
            of_fields = np.einsum("ifs,ifj->sj", b, fields)
            mean = totals @ (self._shift + self._to_beta @ fit.beta) + of_fields[:, 0]
            moved = totals @ self._to_beta - of_fields[:, 1:]
            own = np.sum(b * fit.v.solve(b), axis=(0, 1))
            parts.append((mean, own + np.sum(moved @ fit.inverse * moved, axis=1)))
        means, variances = map(np.array, zip(*parts, strict=True))
        mean = _WEIGHTS @ means
        return mean, _WEIGHTS @ (variances + (means - mean) ** 2)

    @property
    def spreads(self) -> np.ndarray:
        """The median of each slope's standard deviation over the map, in the slope's own unit."""
        return self._spreads[:, 1] * self._unit / self._sds

    @cached_property
    def _spreads(self) -> np.ndarray:
        """Three quantiles (K, 3) of each sqrt(s_k), from its likelihood with the rest held."""
        from scipy.interpolate import PchipInterpolator

        best, found = self.best, []
        for place in self._fields.sizes[1:]:
            size, error = best.v.point[place], best.derivatives[1][place, place] ** -0.5
            sizes = np.unique(np.r_[0, size + error * _PROFILE_AT].clip(0, _LARGEST_SPREAD**2))
            heights = {size: best.height}
            for other in sizes[np.abs(sizes - size) > 1e-3 * error]:
                point = np.where(np.arange(len(best.v.point)) == place, other, best.v.point)
                heights[other] = best.at(point).height
                if other > size and heights[other] < best.height - 8:
                    break
            spreads, logs = np.sqrt(sorted(heights)), [heights[s] for s in sorted(heights)]
            grid = np.linspace(0, min(spreads[-1], _LARGEST_SPREAD), 400)
            mass = np.cumsum(np.exp(PchipInterpolator(spreads, logs)(grid) - best.height))
            found.append(np.interp(_CHANCES, mass / mass[-1], grid))
        return np.array(found)

    def slopes_at(self, fit: Regression) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of beta_k + u_k in each area, in the user's units.

        An error d in beta moves the fields by -M^-1 Z'D^-1 X d, which adds to their own variance.
        """
        scales = np.sqrt(fit.v.scales[1:]) * self._unit / self._sds
        fields = (
            fit.v.means(np.column_stack([fit.y - fit.x @ fit.beta, fit.x]))[:, 1:] * scales[:, None]
        )
        means = (self._shift + self._to_beta @ fit.beta)[self._columns] + fields[:, :, 0]
        moved = self._to_beta[self._columns] - fields[:, :, 1:]
        own = fit.v.local.diagonal(0, 1, 2)[:, 1:] * scales**2
        return means, own + np.sum(moved @ fit.inverse * moved, axis=2)

    def _means_at(self, fit: Regression) -> tuple[np.ndarray, np.ndarray]:
        """beta plus each field's mean over the map, with its covariance."""
        problem, size = self._problem, self._fields.k + 1
        into = np.zeros((len(problem.names), size))
        into[self._columns, range(1, size)] = 1
        into[problem.names.index(INTERCEPT)] = np.r_[1, -problem.x[:, self._columns].mean(axis=0)]
        into *= np.sqrt(fit.v.scales) * self._unit / np.r_[1, self._sds]
        means = into @ fit.v.means(np.column_stack([fit.y - fit.x @ fit.beta, fit.x])).mean(axis=0)
        own = fit.v.solve(np.tile(np.eye(size) / problem.n, (problem.n, 1, 1))).mean(axis=0)
        moved = self._to_beta - means[:, 1:]
        beta = self._shift + self._to_beta @ fit.beta + means[:, 0]
        return beta, into @ own @ into.T + moved @ fit.inverse @ moved.T

    @cached_property
    def tests(self) -> pd.DataFrame:
        """By term: the `statistic` and its `p_value`.

        Where the fit shows variation and the test does not, the test is repeated with no squares.
        """
        rows, sizes = [], self.best.v.point[self._fields.sizes[1:]]
        for k, j in enumerate(self._columns):
            with progress(f"Testing the slope of {self._problem.names[j]}"):
                statistic, p = self._test(k, self._with_squares)
                may_be_a_curve = p > LEVEL and sizes[k] > 100 * LEAST_SIZE
                rows.append(
                    [statistic, p, self._test(k, self.best.x)[1] if may_be_a_curve else np.nan]
                )
        names = pd.Index([self._problem.names[j] for j in self._columns], name="term")
        return pd.DataFrame(rows, names, ["statistic", "p_value", "p_without_curve"]).assign(
            spread=self.spreads
        )

    @cached_property
    def _with_squares(self) -> np.ndarray:
        """A curved effect would pass for a slope that varies, so the test allows for squares."""
        squares = self._fields.x**2
        return np.linalg.qr(
            np.hstack([self.best.x, squares[:, independent(self.best.x, squares)]])
        )[0]

    def _test(self, k: int, x: np.ndarray) -> tuple[float, float]:
        """T = u'G_k u, for u = P y under s_k = 0, against responses drawn from that fit.

        Each area's noise keeps the size of its own residual and gets a random sign, so the test
        holds under uneven variance.
        """
        fields, point = self._fields, self.best.v.point.copy()
        point[fields.sizes[k + 1]] = 0
        null = climb(Regression(Covariance(fields, point), x, self.best.y), 0.1)
        v, order, draws = null.v, id_order(self._problem.ids), 199 if fields.n > _LARGE else 499
        rng, signs = np.random.default_rng(SEED), np.empty((fields.n, draws))
        signs[order] = rng.choice([-1.0, 1.0], signs.shape)
        own = v.precisions - np.sum(null.whitened @ null.inverse * null.whitened, axis=1)
        drawn = signs * (null.u * np.sqrt(v.noise / np.maximum(own, 1e-9 * v.precisions)))[:, None]
        for f, z in zip(v.used, v.z.T, strict=True):
            solve, kappa = (fields.smooth, fields.kappa) if f else (v.own, v.kappa)
            drawn += z[:, None] * solve(
                fields.field.noise(fields.diagonal(kappa), order, rng, draws)
            )
        return _against_draws(v, null.project(np.column_stack([null.y, drawn])), k)


def _against_draws(v: Covariance, u: np.ndarray, k: int) -> tuple[float, float]:
    """T over its mean in the draws, and its p-value. The first column of u is the data's.

    The other variances were fitted to the data and not to the draws, which would make the test
    timid. So ln T is first regressed on the logs of their own statistics, across all the columns.
    """
    fields = v.fields
    smooth = [np.sum(w * fields.smooth(w), axis=0) for w in (x[:, None] * u for x in fields.x.T)]
    own = smooth.pop(k)
    others = np.log([*smooth, np.sum(u * v.own(u), axis=0), *(fields.loadings.T**2 @ u**2)]).T
    others = np.column_stack([np.ones(len(own)), others])
    rest = np.log(own) - others @ np.linalg.lstsq(others, np.log(own))[0]
    return own[0] / own[1:].mean(), np.mean(rest >= rest[0])
