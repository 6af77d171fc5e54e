"""A panel model's answers, where they differ from those of a cross-section."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from geospatreg._messages import collect_warnings
from geospatreg._types import Json
from geospatreg.autocorrelation.result import LEVEL, Tests
from geospatreg.models.answers import ByArea, Description, Measure, Section, picture_of
from geospatreg.models.estimators.surface import SurfaceEstimate
from geospatreg.models.fitted import Fitted
from geospatreg.models.inference import rivals
from geospatreg.models.specification.changes import Change
from geospatreg.models.specification.options import Options
from geospatreg.models.specification.terms import SpatialTerm
from geospatreg.models.surface_answers import FittedSurface
from geospatreg.panels import covariances, panel_fields, panel_tests
from geospatreg.panels.likelihood import Solution
from geospatreg.panels.panel_problem import PanelProblem
from geospatreg.panels.panel_surface import SurfaceSolution

_FIXED = {"both": "each area and each period", "area": "each area", "time": "each period"}
_ON_AREA_EFFECTS = (
    "An area's effect is what stays the same in it over all periods, and the covariates do not "
    "explain. Red is above the mean of all areas."
)
_ON_R2 = (
    "Within R2 is the squared correlation, once the fixed effects are out, of y with the fitted "
    "values, which use the neighbors' y, or with the trend, which does not."
)
_ON_SURFACE_R2 = "The surface model's fitted values use each area's own y too."


@dataclass(frozen=True, eq=False)
class FittedPanel(Fitted):
    """Its `estimate` is on one map, and its `solution` has the cells."""

    solution: Solution = field(kw_only=True)

    @classmethod
    def of(cls, solution: Solution, options: Options) -> "FittedPanel":
        """With the covariance that the options ask for."""
        is_clustered, estimate = options.cov == "cluster", solution.estimate
        if isinstance(solution, SurfaceSolution):
            covariance = solution.covariance(clustered=is_clustered)
            return FittedPanelSurface(solution.estimate, covariance, options, solution=solution)
        if is_clustered:
            covariance = covariances.scores(solution).covariance(solution.panel.problem.groups)
        else:
            covariance = covariances.classical(solution)
        return cls(estimate, covariance, options, solution=solution)

    @property
    def problem(self) -> PanelProblem:
        return self.solution.panel.problem

    @cached_property
    def description(self) -> Description:
        own, problem = super().description, self.problem
        fixed = self.options.fixed or "both"
        title, formula, rest = own.heading
        said = [
            f"Fixed effects for {_FIXED[fixed]}.",
            *(t for t in own.options if problem.has_gaps or "Missing y" not in t),
        ]
        on_fit = [_ON_R2, *([_ON_SURFACE_R2] if self.design.model.surface else [])]
        return replace(
            own,
            heading=[title, formula, f"{problem.extent};{rest.partition(';')[2]}"],
            options=said,
            symbols=[*on_fit, *(text for text in own.symbols if not text.startswith("FIT"))],
            record=own.record | {"periods": list(problem.layout.periods), "fixed": fixed},
            cautions=(),
        )

    def _estimated(self) -> list[str]:
        return [
            name for j, name in enumerate(self.design.parameters) if j not in self.problem.absorbed
        ]

    def estimates(self, alpha: float = LEVEL) -> pd.DataFrame:
        return super().estimates(alpha).loc[self._estimated()]

    def coefficient_covariance(self) -> pd.DataFrame:
        return super().coefficient_covariance().loc[self._estimated(), self._estimated()]

    @cached_property
    def measures(self) -> list[Measure]:
        n, periods = self.problem.shape
        fitted, trend = map(self.squared_correlation, ("fitted", "trend"))
        return [
            *self.likelihood_measures(),
            Measure("pseudo_r2", "Within R2, fitted", fitted, ".3f"),
            Measure("pseudo_r2_trend", "Within R2, trend", trend, ".3f"),
            Measure("n_areas", "Areas", n, ",.0f"),
            Measure("n_periods", "Periods", periods, ",.0f"),
        ]

    def squared_correlation(self, name: str) -> float:
        """Of y with a prediction, once the fixed effects are out of both."""
        problem, solution = self.problem, self.solution
        predicted = (
            solution.completed - self.noise if name == "fitted" else panel_fields.trend(solution)
        )
        y, prediction = (
            problem.within(v).ravel()[problem.observed] for v in (solution.completed, predicted)
        )
        return (
            float(np.corrcoef(y, prediction)[0, 1] ** 2)
            if prediction.std() > 1e-9 * y.std()
            else 0.0
        )

    def diagnose(self, errors: SpatialTerm, permutations: int, seed: int | None) -> Tests:
        tests = panel_tests.serial(self.solution)
        if self.design.model.surface:
            return tests
        if self.estimate.spatial:
            return rivals.spatial_wald(self.estimate, self.covariance) | tests
        is_clustered = self.cov == "cluster" or self.problem.has_gaps
        return panel_tests.lagrange(self.solution, clustered=is_clustered) | tests

    def on_one_map(self, change: Change) -> Change:
        return self.problem.folded(change)

    def contains(self, smaller: Fitted, rows: np.ndarray) -> bool:
        large, small = self.design, smaller.design
        terms = {term.name: term.links for term in large.spatial}
        is_same = (
            isinstance(smaller, FittedPanel)
            and smaller.solution.panel.size == self.solution.panel.size
        )
        is_same = is_same and all(
            term.links.same_values(terms.get(term.name, self.problem.w)) for term in small.spatial
        )
        needed = set(smaller.estimates().index)
        if small.errors and not (small.lags or large.errors):  # the common factor
            needed = (needed - {"lambda"}) | {"rho", *(f"W.{name}" for name in needed - {"lambda"})}
        return is_same and needed <= set(self.estimates().index)

    def _influence(self) -> tuple[np.ndarray, np.ndarray]:
        scores = covariances.scores(self.solution)
        return scores.pulls(1.0), scores.leverage

    def influence(self) -> pd.DataFrame | None:
        """One Newton step for leaving out all of an area's periods."""
        classical = self.with_errors("classical")
        if classical is None or not np.isfinite(classical.covariance.matrix).all():
            return None
        (pulls, leverage), names = self._influence(), self._estimated()
        changes = pd.DataFrame(-pulls, self.problem.ids, self.design.parameters)[names]
        covariance = classical.coefficient_covariance().to_numpy()
        scaled = changes.to_numpy() / (sizes := np.sqrt(covariance.diagonal()))
        cook = np.sum(scaled @ np.linalg.inv(covariance / np.outer(sizes, sizes)) * scaled, axis=1)
        own = pd.DataFrame(
            {"leverage": leverage, "cook": cook / max(len(names), 1)}, self.problem.ids
        )
        return self.on_all_rows(pd.concat([own, changes], axis=1))

    @property
    def surfaces(self) -> np.ndarray | None:
        """Each period's surface, in a model that has them."""
        return None

    @property
    def noise(self) -> np.ndarray:
        """The residuals (areas, periods)."""
        return self.solution.e - (0 if self.surfaces is None else self.surfaces)

    @cached_property
    def by_area(self) -> ByArea:
        return panel_fields.by_area(self.solution, self.noise, self.surfaces)

    def details(self) -> Json:
        absorbed = [self.problem.names[j] for j in self.problem.absorbed]
        periods = panel_fields.fixed_effects(self.solution)[1]
        return Fitted.details(self) | {"absorbed": absorbed, "period_effects": periods}

    def placebos(self, draws: int, seed: int) -> np.ndarray | None:
        return None

    def sections(self) -> list[Section]:
        if not self.problem.within.area_effects:
            return []
        picture = picture_of(self, self.by_area.fields["area_effect"])
        findings = [test.finding for name, test in self.tests.items() if name == "serial"]
        pictures = [(replace(picture, name="area_effects"), _ON_AREA_EFFECTS)]
        return [Section(title="Area effects", findings=findings, pictures=pictures)]

    def _find_errors(self, cov: str) -> "FittedPanel":
        with collect_warnings(silent=True):
            cov = "classical" if cov == "classical" else "cluster"
            if cov == self.cov:
                return self
            return FittedPanel.of(self.solution, replace(self.options, cov=cov, cluster=None))


@dataclass(frozen=True, eq=False)
class FittedPanelSurface(FittedPanel, FittedSurface):
    """Its intervals come from the posterior."""

    solution: SurfaceSolution = field(kw_only=True)
    estimate: SurfaceEstimate

    def likelihood_measures(self) -> list[Measure]:
        """Clustering does not reach the error variance, whose standard error would be too small."""
        variance, *rest = super().likelihood_measures()
        return [replace(variance, se=None) if self.cov == "cluster" else variance, *rest]

    @property
    def surfaces(self) -> np.ndarray:
        return self.solution.surfaces

    def _influence(self) -> tuple[np.ndarray, np.ndarray]:
        return self.solution.influence[1:]

    def details(self) -> Json:
        return super().details() | {"surface": {"kappa": self.estimate.kappa, "s": self.estimate.s}}
