"""The counts, exposures and covariates of one formula, checked."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from geospatreg._naming import name_areas
from geospatreg.autocorrelation.rates import check_counts
from geospatreg.counts.age_groups import AgeGroups
from geospatreg.counts.count_problem import RangedProblem
from geospatreg.counts.families import Binomial, Family, family_named
from geospatreg.counts.ranges import Ranges
from geospatreg.counts.suppression import warn_if_suppressed
from geospatreg.errors import DataError
from geospatreg.geometry.pairs import pattern
from geospatreg.latent.precision import laplacian
from geospatreg.linalg.columns import inverse_triangle, orthonormal
from geospatreg.models.specification.formula import with_text_names
from geospatreg.models.specification.other_columns import numbers_by_area
from geospatreg.models.specification.problem import Problem


@dataclass(frozen=True, eq=False)
class Counts:
    """y and m (n) are the counts and exposures, both zero where an area is not `observed`.

    Such an area adds nothing to the likelihood, and still has a rate. `exposure` is as given.
    x (n, k) is the formula's columns made orthonormal, and `to_beta` leads from its coefficients to
    theirs. A `hidden` count lies in one of the `ranges` (hidden, 2), and y has its expected value.
    """

    problem: Problem
    family: Family
    exposure: pd.Series
    observed: np.ndarray
    y: np.ndarray
    m: np.ndarray
    x: np.ndarray
    to_beta: np.ndarray
    hidden: np.ndarray
    ranges: np.ndarray

    @classmethod
    def of(cls, problem: Problem) -> "Counts":
        """Refuse what are not counts, and name the areas."""
        options, areas = problem.options, with_text_names(problem.areas)
        family = family_named(options.family or "poisson")
        sizes = numbers_by_area(options.exposure, areas, "exposure").loc[problem.ids]
        counts = pd.Series(problem.y, problem.ids, name=problem.response)
        ranges = np.full((problem.n, 2), np.nan)
        if isinstance(problem, RangedProblem):
            ranges = problem.ranges
            counts = counts.mask(~np.isnan(ranges[:, 0]) & ~(sizes > 0))
        hidden = ~np.isnan(ranges[:, 0]) & counts.notna().to_numpy()
        check_counts(counts.mask(hidden, ranges[:, 1]), sizes)
        if not hidden.any():
            warn_if_suppressed(counts, sizes)
        observed = (counts.notna() & (sizes > 0)).to_numpy()
        y, m = np.where(observed, counts.round(), 0.0), np.where(observed, sizes, 0.0)
        if isinstance(family, Binomial):
            _check_trials(y, m, problem.ids, str(sizes.name))
        if not problem.names:
            raise DataError("A count model needs an intercept or a covariate.")
        # The last column stands for the response, which may well be the same everywhere. It is
        # no seeded normal draw, since a simulated covariate could be the very same one.
        filler = np.sin(np.arange(1.0, observed.sum() + 1) ** 2)
        r = orthonormal(np.column_stack([problem.x[observed], filler]), [*problem.names, ""])[1]
        to_beta = inverse_triangle(r[:-1, :-1])
        if isinstance(family, Binomial):
            ranges = np.minimum(ranges, m[:, None])
        y[hidden] = ranges[hidden].mean(axis=1)
        x = problem.x @ to_beta
        return cls(problem, family, sizes, observed, y, m, x, to_beta, hidden, ranges[hidden])

    @property
    def overall_rate(self) -> float:
        """All events over all exposure."""
        return float(self.y.sum() / self.m.sum())

    def kernel(self, eta: np.ndarray) -> np.ndarray:
        """Each area's ln p(y), but for its `constant`. A hidden count has ln(F(b) - F(a - 1))."""
        own = self.y * eta
        if self.hidden.any():
            own[self.hidden] = self._ranges.at(eta[self.hidden]).log_sum
        return own - self.m * self.family.cumulant(eta)

    @property
    def constant(self) -> np.ndarray:
        """The rest of ln p(y)."""
        return np.where(self.hidden, 0.0, self.family.constant(self.y, self.m))

    def derivatives(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The first derivative of ln p(y) in eta, less the second, and the third.

        Each is a cumulant of y given what is known of it, less the same cumulant given nothing.
        """
        variance, third = (self.m * part for part in self.family.spread(eta))
        y = self.y.copy()
        if self.hidden.any():
            own = self._ranges.at(eta[self.hidden])
            y[self.hidden] = own.mean
            variance[self.hidden] = np.maximum(variance[self.hidden] - own.variance, 0)
            third[self.hidden] -= own.third
        return y - self.m * self.family.rate(eta), variance, -third

    def expected(self, eta: np.ndarray) -> np.ndarray:
        """y, where each hidden count has its mean within its range."""
        y = self.y.copy()
        y[self.hidden] = self._ranges.at(eta[self.hidden]).mean
        return y

    @property
    def ages(self) -> AgeGroups | None:
        """The age groups that the counts are sums over, if any."""
        return self.problem.ages if isinstance(self.problem, RangedProblem) else None

    @cached_property
    def _ranges(self) -> Ranges:
        if self.ages is not None:
            return self.ages.ranges(self.problem.ids[self.hidden])
        least, most = self.ranges.T
        return Ranges.of(least, most, self.family, self.m[self.hidden])

    def laplacian(self) -> sparse.csr_array:
        """L, of the weights before they were standardized."""
        w = self.problem.w
        return laplacian(pattern(w.raw) if w.style == "binary" else w.raw)


def _check_trials(y: np.ndarray, m: np.ndarray, ids: pd.Index, name: str) -> None:
    for rows, fault in (
        (np.abs(m - m.round()) > 1e-8, f"{name} is not a whole number of trials"),
        (y > m, f"The count is above {name}, the number of trials,"),
    ):
        if rows.any():
            raise DataError(f"{fault} in {name_areas(ids[rows])}. Use family='poisson'.")
    if (y == m).all():
        raise DataError("Every trial is an event, so there are no rates to compare.")
