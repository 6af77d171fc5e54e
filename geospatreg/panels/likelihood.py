"""Maximum likelihood for a panel with fixed effects (Lee and Yu 2010).

With Q the transformation, e = Q A2 (A1 y - Z beta) has N = (n - 1)(T - 1) independent values under
both effects. The concentrated log-likelihood is

    -(N / 2) ln(e'e / N) + (T - 1)(ln|A1| - ln(1 - rho) + ln|A2| - ln(1 - lambda)).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from geospatreg._messages import name_some, warn
from geospatreg.errors import DataError, ModelWarning
from geospatreg.linalg.columns import independent, inverse_triangle, orthonormal, triangle_of
from geospatreg.linalg.newton import climb
from geospatreg.linalg.squares import SimultaneousSquares
from geospatreg.models.estimators import doubts
from geospatreg.models.estimators.estimate import Estimate, spatial_parameters
from geospatreg.models.estimators.gaussian import refuse_exact_fit
from geospatreg.models.estimators.search import Search
from geospatreg.models.estimators.surface import Standard
from geospatreg.models.specification.design import Design, Durbin
from geospatreg.models.specification.family import Model
from geospatreg.models.specification.options import listed
from geospatreg.panels.panel_problem import PanelProblem, filled
from geospatreg.panels.within import Gaps, TransformedFilter, times


def _to_lag(problem: PanelProblem, model: Model, durbin: Durbin) -> list[int]:
    """The columns of x whose lags are asked for, by the model or by name."""
    if durbin is None:
        return problem.covariates if model.durbin else []
    if isinstance(durbin, bool):
        return problem.covariates if durbin else []
    named = {j for term in listed(durbin) for j in problem.columns_of(term)}
    return sorted(named & set(problem.covariates))


@dataclass(frozen=True, eq=False)
class PanelDesign:
    """A model's `design` on one map, with the cells of the whole `problem`."""

    problem: PanelProblem
    design: Design

    @classmethod
    def of(cls, problem: PanelProblem, model: Model, durbin: Durbin) -> "PanelDesign":
        """A lag that the fixed effects or the other terms absorb is left out."""
        wanted = _to_lag(problem, model, durbin)
        if wanted:
            x = problem.x.reshape(*problem.shape, -1)
            own, lags = (
                problem.within(part).reshape(problem.n, -1)
                for part in (x[:, :, problem.covariates], times(problem.w.matrix, x[:, :, wanted]))
            )
            kept = [wanted[place] for place in independent(own, lags)]
            if lost := [f"W.{problem.names[j]}" for j in wanted if j not in kept]:
                warn(f"Left out {name_some(lost)}, which the other terms absorb.", ModelWarning)
            wanted = kept
        if model.durbin and not (wanted or model.surface):
            raise DataError(
                f"The {model.name} model lags covariates, and there are none to lag. Add one, or "
                "use another model."
            )
        found = cls(
            problem,
            Design(problem.one_map, model.with_lagged_terms() if wanted else model, tuple(wanted)),
        )
        if found.size <= len(found.kept) + len(found.design.spatial) + 1:
            raise DataError(
                "The fixed effects leave too few values for this model. Use fewer terms."
            )
        return found

    @property
    def kept(self) -> list[int]:
        """The columns of Z that have a coefficient."""
        return [j for j in range(len(self.design.names)) if j not in self.problem.absorbed]

    @property
    def size(self) -> int:
        """N, less the number of missing y."""
        within = self.problem.within
        return within.copies * within.areas - (self.problem.n - self.problem.nobs)

    def regressors(self, x: np.ndarray) -> np.ndarray:
        """Z (areas, periods, kept), for some x."""
        x = x.reshape(*self.problem.shape, -1)
        own = x[:, :, [j for j in range(x.shape[2]) if j not in self.problem.absorbed]]
        if not self.design.lagged:
            return own
        return np.dstack([own, times(self.problem.w.matrix, x[:, :, list(self.design.lagged)])])

    @cached_property
    def y(self) -> np.ndarray:
        """y (areas, periods), with any value in its gaps."""
        return filled(self.problem.y.reshape(self.problem.shape))

    def columns(self) -> np.ndarray:
        """[Z, y, W y], less those means that no lag can bring back."""
        columns = np.dstack(
            [self.regressors(self.problem.x), self.y, self.problem.w.matrix @ self.y]
        )
        if self.problem.within.area_effects:
            columns -= columns.mean(axis=1, keepdims=True)
        if self.problem.within.levels.size:
            columns -= columns.mean(axis=0)
        return columns

    def placed(self, matrix: np.ndarray) -> np.ndarray:
        """Rows for the kept columns, with rows of zeros for the absorbed ones."""
        whole = np.zeros((len(self.design.names), *matrix.shape[1:]))
        whole[self.kept] = matrix
        return whole

    def standard(self, triangle: np.ndarray) -> Standard:
        """From the triangle of the transformed columns. Its `columns` lead from them to its own."""
        k, names = len(self.kept), [self.design.names[j] for j in self.kept]
        r = orthonormal(
            triangle[:, : k + 1],
            [*names, f"{self.problem.response}, once the fixed effects are out,"],
        )[1]
        to_beta, unit = inverse_triangle(triangle[:k, :k]), abs(r[k, k])
        shift = to_beta @ triangle[:k, k:]
        change = np.block([[to_beta, -shift / unit], [np.zeros((2, k)), np.eye(2) / unit]])
        if self.design.lags:
            refuse_exact_fit(self.design, triangle @ change)
        return Standard(change, self.placed(unit * to_beta), self.placed(shift), unit, None)

    @cached_property
    def filters(self) -> list[TransformedFilter]:
        """One for each spatial parameter."""
        made = {
            term.filter: TransformedFilter(term.filter, self.problem.within)
            for term in self.design.spatial
        }
        return [made[term.filter] for term in self.design.spatial]


@dataclass(frozen=True, eq=False, kw_only=True)
class PanelEstimate(Estimate):
    """Its coefficients include zeros for the absorbed terms. It rests on `count` values."""

    count: int

    def criteria(self) -> tuple[float, float]:
        k = self.size - len(self.design.problem.absorbed)
        return 2 * k - 2 * self.llf, math.log(self.count) * k - 2 * self.llf


@dataclass(frozen=True, eq=False)
class Solution:
    """A panel at some estimate, whose coefficients may still be unknown."""

    panel: PanelDesign
    estimate: Estimate

    @cached_property
    def project(self) -> Gaps:
        """Removes the fixed effects, and all that the missing y could account for."""
        problem, estimate = self.panel.problem, self.estimate
        missing = np.isnan(problem.y).reshape(problem.shape)
        b = (
            estimate.a2.matrix @ estimate.a1.matrix
            if problem.has_gaps
            else sparse.csr_array((0, 0))
        )
        return Gaps(problem.within, missing, b)

    def filtered(self, x: np.ndarray) -> np.ndarray:
        """A2 x."""
        return times(self.estimate.a2.matrix, x) if self.estimate.lambdas else x

    @cached_property
    def basis(self) -> tuple[np.ndarray, np.ndarray]:
        """An orthonormal basis (areas, periods, k) of the projected A2 Z, and the way to beta."""
        z = self.project(self.filtered(self.panel.regressors(self.panel.problem.x)))
        flat = z.reshape(self.panel.problem.n, -1)
        to_beta = inverse_triangle(triangle_of(flat))
        return (flat @ to_beta).reshape(z.shape), self.panel.placed(to_beta)

    def signal(self, x: np.ndarray | None = None) -> np.ndarray:
        """Z beta."""
        z = self.panel.regressors(self.panel.problem.x if x is None else x)
        return z @ self.estimate.beta[self.panel.kept]

    @cached_property
    def completed(self) -> np.ndarray:
        """y, where each gap has its mean given all that is known."""
        y = self.panel.y
        if not self.panel.problem.has_gaps:
            return y
        return y - self.project.steps(self.filtered(self.estimate.a1(y) - self.signal()))

    @cached_property
    def unexplained(self) -> np.ndarray:
        """A1 y - Z beta, which holds the fixed effects and the errors."""
        return self.estimate.a1(self.completed) - self.signal()

    @cached_property
    def e(self) -> np.ndarray:
        """The transformed residuals."""
        return self.panel.problem.within(self.filtered(self.unexplained))


def at_values(panel: PanelDesign, values: np.ndarray) -> Solution:
    """Generalized least squares, for given spatial parameters."""
    design, size = panel.design, panel.size
    spatial, method = spatial_parameters(design, values), "ml" if design.spatial else "ols"
    blank = PanelEstimate(
        design=design, method=method, beta=np.zeros(0), spatial=spatial, sigma2=1, count=size
    )
    start = Solution(panel, blank)
    (basis, to_beta), target = start.basis, start.project(start.filtered(blank.a1(panel.y)))
    slopes = np.tensordot(target, basis, 2)
    squares = float(np.sum((target - basis @ slopes) ** 2))
    logdet = sum(f.exact_near(v)[0](v) for f, v in zip(panel.filters, values, strict=True))
    llf = panel.problem.within.copies * logdet - start.project.logdet / 2
    llf -= size / 2 * (math.log(2 * math.pi * squares / size) + 1)
    sigma2 = squares / (size if design.spatial else size - len(slopes))
    found = Solution(
        panel, replace(blank, beta=to_beta @ slopes, sigma2=sigma2, log_likelihood=float(llf))
    )
    vars(found).update(project=start.project, basis=start.basis)  # neither depends on beta
    return found


def height(panel: PanelDesign, shares: np.ndarray) -> float:
    """The log-likelihood, with each spatial parameter as a share of its upper bound."""
    values = shares * [f.bounds[1] for f in panel.filters]
    if any(f.room(v) < 1e-6 * f.bounds[1] for f, v in zip(panel.filters, values, strict=True)):
        return -math.inf
    return at_values(panel, values).estimate.llf


def maximum_likelihood(panel: PanelDesign) -> Solution:
    """With gaps, Newton's method goes on from the peak that the filled panel has."""
    design, within, columns = panel.design, panel.problem.within, panel.columns()
    size = columns.shape[2]
    if design.errors:
        columns = np.dstack([columns, times(design.errors[0].links.matrix, columns)])
    both = triangle_of(within.across(columns).reshape(panel.problem.n, -1))
    own, lagged = both[:, :size], both[:, size:] if design.errors else 0 * both
    change = panel.standard(own).columns
    if not design.spatial:
        return at_values(panel, np.zeros(0))
    squares = SimultaneousSquares.of_triangles(own @ change, lagged @ change, within.areas)
    lag, error = (
        panel.filters[0] if design.lags else None,
        panel.filters[-1] if design.errors else None,
    )
    best, *others = Search(squares, lag, error).peaks()
    values = np.array(doubts.peak_values(design, best))
    if not panel.problem.has_gaps:
        scaled = [replace(peak, height=peak.height * within.copies) for peak in (best, *others)]
        doubts.warn_of_peaks(design, scaled[0], scaled[1:])
        return at_values(panel, values)
    tops = np.array([f.bounds[1] for f in panel.filters])
    summit = climb(lambda shares: height(panel, shares), 0.98 * values / tops, 1, 1e-4)
    doubts.warn_if_flat(design, summit.settled)
    for term, value in zip(design.spatial, summit.point * tops, strict=True):
        doubts.warn_if_at_bound(design, term, value)
    return at_values(panel, summit.point * tops)
