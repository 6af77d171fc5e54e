"""The surface model: y = rho W y + Z gamma + u + e, with a smooth u and independent e.

u has covariance sigma2 s (L + kappa I)^-1, where L is the Laplacian of W's links.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from geospatreg._progress import progress
from geospatreg.io.tables.keys import id_order
from geospatreg.latent.field import Field
from geospatreg.latent.precision import Solver
from geospatreg.latent.surface import (
    LOGITS,
    Jacobian,
    Noise,
    Regressions,
    SurfacePosterior,
    Variances,
    maximum,
)
from geospatreg.linalg.columns import inverse_triangle
from geospatreg.linalg.factor import lu
from geospatreg.linalg.filter import SpatialFilter
from geospatreg.linalg.inverse import inverse_diagonal, selected_inverse
from geospatreg.linalg.logdet import Curve, from_logit
from geospatreg.models.estimators.doubts import warn_if_at_bound
from geospatreg.models.estimators.estimate import Estimate, spatial_parameters
from geospatreg.models.estimators.gaussian import refuse_exact_fit
from geospatreg.models.specification.design import Design
from geospatreg.models.specification.problem import Problem

# Where ln|A| is found exactly, as multiples of the reach of rho's posterior.
_EXACT_AT = np.array([-1.5, -0.5, 0.5, 1.5])


def field_of(problem: Problem) -> Field:
    """The field on a problem's map, which all its fits share."""
    if (key := ("field", problem.w)) not in problem.cache:
        problem.cache[key] = Field(problem.w.raw)
    return problem.cache[key]


@dataclass(frozen=True, eq=False)
class Standard:
    """The `columns` [Z, y, W y] in units that keep their cross-products exact.

    There gamma is `to_beta` @ (the slopes on the first columns) + `shift` @ (1, -rho), and y is in
    `unit`s. `weights` are the case weights, scaled to a mean variance of one, if they differ.
    """

    columns: np.ndarray
    to_beta: np.ndarray
    shift: np.ndarray
    unit: float
    weights: np.ndarray | None

    @classmethod
    def of(cls, design: Design) -> "Standard":
        """The columns of a design."""
        problem, k, (q, r) = design.problem, len(design.names), design.basis
        root, unit = design.root_precision[:, None], float(r[k, k])
        lag = root[:, 0] * (problem.w.matrix @ problem.y)
        on_z, to_beta = q[:, :k].T @ lag, inverse_triangle(r[:k, :k])
        columns = np.column_stack([q, (lag - q[:, :k] @ on_z) / unit])
        refuse_exact_fit(design, columns)
        shift, weights = to_beta @ np.column_stack([r[:k, k], on_z]), problem.case_weights
        scaled = weights * np.mean(1 / weights) if np.ptp(weights) else None
        return cls(columns / root, unit * to_beta, shift, unit, scaled)


@dataclass(frozen=True, eq=False)
class Averaging:
    """The `posterior` that an estimate is the center of, and the surface's `share` there."""

    design: Design
    standard: Standard
    noise: Noise
    jacobian: Jacobian
    posterior: SurfacePosterior
    share: float

    @cached_property
    def maximum(self) -> dict[str, float]:
        """Where the likelihood itself is highest, and its exact log there as `llf`."""
        n, spatial, posterior = self.design.problem.n, self.design.lags[0].filter, self.posterior
        starts = posterior.points[np.argsort(-posterior.heights)[:20]]
        rho, point = maximum(self.noise, self.jacobian, starts)
        variances = self.noise.at(point[None], exact=True)
        squares = Regressions.of(variances.products).squares(np.array([[rho]])).item()
        logdet = spatial.rough(rho) if spatial.is_dense else spatial.logdets(np.array([rho]))[0]
        height = math.log(2 * math.pi * squares * self.standard.unit**2 / n) + 1
        kappa, s, _ = _usual(self.design, variances)
        llf = float(logdet - variances.logdet[0] / 2 - n / 2 * height)
        return {"rho": rho, "kappa": kappa, "s": s, "llf": llf}


@dataclass(frozen=True, eq=False, kw_only=True)
class SurfaceEstimate(Estimate):
    """One central value of the parameters. Known parameters have no `averaging`."""

    kappa: float
    s: float
    averaging: Averaging | None = None

    @property
    def llf(self) -> float:
        # A panel's periods were mixed, so its likelihood would not compare with any other.
        if self.averaging is None or self.averaging.standard.columns.ndim == 3:
            return math.nan
        return self.averaging.maximum["llf"]

    @property
    def _smoothing(self) -> np.ndarray:
        """kappa + s D. With K = L plus that, and r = A y - Z gamma, u has the mean s K^-1 D r."""
        return self.kappa + self.s * self.design.problem.case_weights

    @property
    def smoother(self) -> Solver:
        """Applies K^-1."""
        problem, key = self.design.problem, (self.kappa, self.s)
        if problem.cache.get("smoother", [None])[0] != key:
            problem.cache["smoother"] = (
                key,
                field_of(problem).precision.factor(1, self._smoothing)[0],
            )
        return problem.cache["smoother"][1]

    def whiten(self, x: np.ndarray) -> np.ndarray:
        """V^-1 x = D K^-1 (L + kappa I) x, for the covariance sigma2 V of u + e. x is (n, k)."""
        problem = self.design.problem
        smoothed = self.smoother(field_of(problem).laplacian @ x + self.kappa * x)
        return problem.case_weights[:, None] * smoothed

    @cached_property
    def inverse_diagonal(self) -> np.ndarray:
        """diag(K^-1)."""
        precision = field_of(self.design.problem).precision
        return precision.inverse_diagonal(1, self._smoothing, self.smoother)

    @property
    def _k(self) -> sparse.csr_array:
        laplacian = field_of(self.design.problem).laplacian
        return sparse.csr_array(laplacian + sparse.diags_array(self._smoothing))

    @cached_property
    def whitened_basis(self) -> np.ndarray:
        """T = V^-1 Z R, with R such that V^-1 - T T' is V^-1 with Z projected out."""
        z = self.design.basis[0][:, :-1] / self.design.root_precision[:, None]
        whitened = self.whiten(z)
        return whitened @ np.linalg.inv(np.linalg.cholesky(z.T @ whitened)).T

    @cached_property
    def left_out_precision(self) -> np.ndarray:
        """The diagonal of that matrix: sigma2 over the variance of r_i given all the others."""
        weights = self.design.problem.case_weights
        own = weights * (1 - self.s * weights * self.inverse_diagonal)
        return np.maximum(own - np.sum(self.whitened_basis**2, axis=1), 1e-9 * own)

    def error_precision(
        self, pattern: sparse.csr_array, columns: np.ndarray
    ) -> tuple[sparse.csr_array, np.ndarray]:
        weights = sparse.diags_array(self.design.problem.case_weights)
        inverse = selected_inverse(self._k, abs(self._k) + abs(pattern))
        return sparse.csr_array(weights - self.s * weights @ inverse @ weights), self.whiten(
            columns
        )

    def total_error(self) -> np.ndarray:
        """r = A y - Z gamma, which is u + e."""
        return super().resid()

    def resid(self) -> np.ndarray:
        """The mean of e given r, which is D^-1 V^-1 r."""
        return self._resid.copy()

    @cached_property
    def _resid(self) -> np.ndarray:
        return self.whiten(self.total_error()[:, None])[:, 0] / self.design.problem.case_weights

    def _with_gaps(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """F = [A's columns for the missing y, -I], and sigma2 times the precision of y and u."""
        problem, n = self.design.problem, self.design.problem.n
        gaps = np.flatnonzero(np.isnan(problem.y))
        f = sparse.hstack([self.a1.matrix[:, gaps], -sparse.eye_array(n)], format="csr")
        prior = (field_of(problem).laplacian + self.kappa * sparse.eye_array(n)) / self.s
        prior = sparse.block_diag([sparse.csr_array((len(gaps),) * 2), prior])
        return f, sparse.csr_array(f.T @ sparse.diags_array(problem.case_weights) @ f + prior)

    @cached_property
    def completed(self) -> np.ndarray:
        """y, where each missing area has its mean given the others."""
        problem, gaps = self.design.problem, np.isnan(self.design.problem.y)
        if not gaps.any():
            return problem.y
        (f, precision), filled = self._with_gaps(), np.nan_to_num(problem.y)
        rest = self.design.z @ self.beta - self.a1(filled)
        filled[gaps] = lu(precision).solve(f.T @ (problem.case_weights * rest))[: gaps.sum()]
        return filled

    def gap_variances(self) -> np.ndarray:
        return inverse_diagonal(self._with_gaps()[1])[: np.isnan(self.design.problem.y).sum()]

    @property
    def surface(self) -> dict[str, float]:
        return {"surface.kappa": self.kappa, "surface.s": self.s}

    def draw_surface(self, rng: np.random.Generator) -> np.ndarray:
        problem = self.design.problem
        u = field_of(problem).draw(self.kappa, id_order(problem.ids), rng)
        return self.a1.solver()(math.sqrt(self.sigma2 * self.s) * u)

    @property
    def size(self) -> int:
        return super().size + 2


def _jacobian(spatial: SpatialFilter, exact_at: np.ndarray) -> Jacobian:
    """ln|A| by the filter's rough curve, put right at a few values of rho."""
    from scipy.interpolate import CubicSpline, make_interp_spline

    # Far below -1, a few large blocks would give the likelihood a meaningless spike.
    bounds = max(spatial.bounds[0], -spatial.bounds[1]), spatial.bounds[1]
    logits = np.interp(np.linspace(0, 80, 321), np.arange(81), LOGITS * 1.02)
    values = np.asarray(spatial.rough(from_logit(logits, bounds)))
    if len(exact_at):
        errors = spatial.logdets(exact_at) - spatial.rough(exact_at)
        at = np.log((exact_at - bounds[0]) / (bounds[1] - exact_at))[np.isfinite(errors)]
        if len(at) > 2:
            error, inside = CubicSpline(at, errors[np.isfinite(errors)]), logits.clip(at[0], at[-1])
            values = values + error(inside) + error(inside, 1) * np.tanh(logits - inside)
    return Jacobian(bounds, make_interp_spline(logits, values, 5))


def averaged(design: Design) -> SurfaceEstimate:
    """Find the posterior, and give the GLS estimate at its center."""
    standard = Standard.of(design)
    noise = Noise(field_of(design.problem), standard.columns, standard.weights)
    return averaged_over(design, standard, noise)


def averaged_over(
    design: Design, standard: Standard, noise: Noise, lost: Curve | None = None
) -> SurfaceEstimate:
    """The same for any columns. Those of a panel have `lost` a part of ln|A|."""
    spatial = design.lags[0].filter

    def whole(jacobian: Jacobian) -> Jacobian:
        return jacobian if lost is None else jacobian.repeated(noise.copies, lost)

    with progress("Averaging over the surface's range and size"):
        jacobian = _jacobian(spatial, np.zeros(0))
        posterior = SurfacePosterior.of(noise, whole(jacobian))
        if not spatial.is_dense:
            middle, low, high = jacobian.logit(posterior.rho_quantiles([0.5, 0.01, 0.99], jacobian))
            reach = max(high - middle, middle - low, 0.1)
            jacobian = _jacobian(spatial, from_logit(middle + reach * _EXACT_AT, jacobian.bounds))
            posterior = posterior.with_jacobian(noise, whole(jacobian))
    rho, point = posterior.center(jacobian)
    warn_if_at_bound(design, design.lags[0], rho)
    central = noise.at(point[None])
    fits, (kappa, s, sigma2) = Regressions.of(central.products), _usual(design, central)
    squares = fits.squares(np.array([[rho]])).item() * standard.unit**2
    return SurfaceEstimate(
        design=design,
        method="posterior",
        beta=(standard.to_beta @ fits.slopes[0] + standard.shift) @ (1, -rho),
        spatial=spatial_parameters(design, [rho]),
        sigma2=sigma2 * squares / posterior.df,
        kappa=kappa,
        s=s,
        averaging=Averaging(design, standard, noise, jacobian, posterior, float(point[1])),
    )


def _usual(design: Design, variances: Variances) -> tuple[float, float, float]:
    """kappa, s, and sigma2 over v, for the case weights as they were given."""
    typical = float(np.mean(1 / design.problem.case_weights))
    kappa, a, b = (float(part[0]) for part in (variances.kappa, variances.a, variances.b))
    return kappa, b / a * typical if a else math.inf, a / typical
