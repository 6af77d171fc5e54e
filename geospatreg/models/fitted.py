"""A normal model's answers. The public `Fit` wraps them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from geospatreg._messages import collect_warnings
from geospatreg._progress import progress
from geospatreg._types import Json
from geospatreg._version import SEED
from geospatreg.autocorrelation.permutation import Inference
from geospatreg.autocorrelation.result import LEVEL, Tests
from geospatreg.errors import GeospatregError
from geospatreg.models.answers import Answers, ByArea, Description, Effects, Measure
from geospatreg.models.description import describe
from geospatreg.models.effects import impacts, residual_fields
from geospatreg.models.effects.impacts import KINDS, Multipliers
from geospatreg.models.estimators.estimate import Estimate
from geospatreg.models.inference import placebo
from geospatreg.models.inference.by_estimate import covariance_of
from geospatreg.models.inference.covariance import Covariance
from geospatreg.models.inference.diagnostics import diagnose
from geospatreg.models.inference.influence import influence
from geospatreg.models.specification.advice import check_together
from geospatreg.models.specification.changes import Change, change_named, tied_names
from geospatreg.models.specification.design import Design
from geospatreg.models.specification.nesting import is_nested
from geospatreg.models.specification.options import Options
from geospatreg.models.specification.problem import Problem
from geospatreg.models.specification.scales import outcome_of
from geospatreg.models.specification.terms import SpatialTerm

Values = TypeVar("Values", pd.Series, pd.DataFrame)
_ON_IMPACTS = (
    "Where a model has spillover, a coefficient is not the whole effect. The direct impact is the "
    "mean change in an area's response for one more unit of its own covariate, and the indirect "
    "impact is the sum of the changes in all other areas."
)


@dataclass(frozen=True, eq=False)
class Fitted(Answers):
    """An estimate with its covariance. What follows from them is computed once, when asked for."""

    estimate: Estimate
    covariance: Covariance
    options: Options
    _permuted: dict[tuple[int, int | None], pd.DataFrame] = field(default_factory=dict)
    _other_errors: dict[str, "Fitted | None"] = field(default_factory=dict)

    @property
    def design(self) -> Design:
        """The model and its regressors."""
        return self.estimate.design

    @property
    def problem(self) -> Problem:
        return self.estimate.design.problem

    @property
    def model(self) -> str:
        return self.design.model.name

    @property
    def cov(self) -> str:
        return self.options.cov

    @property
    def groups(self) -> int | None:
        return self.covariance.groups

    @cached_property
    def description(self) -> Description:
        return describe(self.estimate, self.covariance, self.options, self.estimates())

    def estimates(self, alpha: float = LEVEL) -> pd.DataFrame:
        table = self.covariance.with_limits(
            self.estimate.params, self.covariance.errors[:-1], alpha
        )
        return table.set_axis(pd.Index(self.design.parameters, object, name="term"))

    def coefficient_covariance(self) -> pd.DataFrame:
        names = self.design.parameters
        return pd.DataFrame(self.covariance.of(np.eye(len(names))), names, names)

    def likelihood_measures(self) -> list[Measure]:
        """The measures that a panel has too."""
        estimate, (aic, bic) = self.estimate, self.estimate.criteria()
        return [
            Measure("sigma2", "Error variance", estimate.sigma2, se=self.covariance.errors[-1]),
            Measure("llf", "Log-likelihood", estimate.llf, ",.2f"),
            Measure("aic", "AIC", aic, ",.2f"),
            Measure("bic", "BIC", bic, ",.2f"),
        ]

    @cached_property
    def measures(self) -> list[Measure]:
        return [
            *self.likelihood_measures(),
            Measure("pseudo_r2", "FIT, fitted", self.squared_correlation("fitted"), ".3f"),
            Measure("pseudo_r2_trend", "FIT, trend", self.squared_correlation("trend"), ".3f"),
            Measure("resid_moran", "Moran's I, residuals", self._residual_moran(), ".3f"),
        ]

    def squared_correlation(self, name: str) -> float:
        """Doreian's (1981) FIT: the squared correlation of y with a field that predicts it."""
        seen = self.problem.observed
        y, prediction = (
            self.problem.y[seen],
            self.fields[name].to_numpy()[seen[self.problem.modelled]],
        )
        if np.ptp(prediction) <= 1e-9 * np.ptp(y) + 1e-13 * np.abs(y).max():
            return 0.0
        return float(np.corrcoef(y, prediction)[0, 1] ** 2)

    def _residual_moran(self) -> float:
        """(n / S0) e'We / e'e for centered residuals (Doreian 1980, eq. A.2). It is no test.

        Here n counts the areas that have neighbors.
        """
        w, e = self.problem.on_observed(self.problem.base).links, self._comparable()
        e = e - e.mean()
        return float((w.counts > 0).sum() / w.matrix.sum() * (e @ (w.matrix @ e)) / (e @ e))

    @cached_property
    def tests(self) -> Tests:
        return self.diagnose(self.problem.errors[0], 0, SEED)

    def diagnose(self, errors: SpatialTerm, permutations: int, seed: int | None) -> Tests:
        """The diagnostics, with error dependence sought along the weights of `errors`."""
        inference = Inference.of("two-sided", permutations, seed)
        with progress(f"Testing the {self.design.model.name} model"):
            return diagnose(self.estimate, self.covariance, self.options, errors, inference)

    @cached_property
    def impacts(self) -> pd.DataFrame:
        """The mean effects of each covariate."""
        return impacts.average(self.estimate, self.covariance)

    @cached_property
    def by_column(self) -> pd.DataFrame:
        """The same by covariate and kind, with limits."""
        table = self.impacts if impacts.settles(self.estimate) else impacts.NONE
        values, errors = (table[[k + p for k in KINDS]].to_numpy().ravel() for p in ("", "_se"))
        rows = pd.MultiIndex.from_product([table.index, KINDS], names=["term", "kind"])
        return self.covariance.with_limits(values, errors, LEVEL).set_axis(rows)

    @cached_property
    def effects(self) -> Effects:
        usual = self.impacts if impacts.settles(self.estimate) else impacts.NONE
        return Effects(
            outcome=outcome_of(self.problem.response, self.problem.y[self.problem.observed]),
            by_column=self.by_column,
            key="impacts",
            usual=usual,
            note=_ON_IMPACTS,
            adds=impacts.has_spillovers(self.estimate) and len(usual) > 0,
            tied=tied_names(self.problem),
        )

    @cached_property
    def _multipliers(self) -> Multipliers:
        return Multipliers(self.estimate)

    def effects_of(self, changes: Sequence[Change]) -> pd.DataFrame:
        changes = changes if impacts.settles(self.estimate) else []
        found: list[tuple[float, float]] = []
        for change in changes:
            (j, *others), moves = change.columns, change.moves[change.applies]
            if (
                others
                or np.ptp(moves)
                or not np.array_equal(change.applies, self.problem.support(j))
            ):
                found += self._multipliers.means(self.on_one_map(change), self.covariance)
            else:  # a multiple of the column's impacts
                own = self.by_column.loc[self.problem.names[j]]
                found += zip(moves[0] * own["estimate"], abs(moves[0]) * own["se"], strict=True)
        values, errors = np.reshape(found, (-1, 2)).T
        return self.covariance.with_limits(values, errors).set_axis(impacts.rows_of(changes))

    def on_one_map(self, change: Change) -> Change:
        """A change with one row for each area. Only a panel's has more."""
        return change

    def change_named(self, name: str, size: float = 1.0) -> Change:
        """`size` more of a term or a variable."""
        return self.on_one_map(change_named(self.problem, name, size))

    def contains(self, smaller: "Fitted", rows: np.ndarray) -> bool:
        """Whether another model is this one with restrictions. Its rows are here at `rows`."""
        return is_nested(smaller.design, self.design, rows)

    def influence(self) -> pd.DataFrame | None:
        classical = self.with_errors("classical")
        is_stand_in = self.estimate.method == "ols" and self.design.model.lag
        if (
            self.estimate.method == "gmm"
            or is_stand_in
            or not classical
            or not np.isfinite(classical.covariance.matrix).all()
        ):
            return None
        return self.on_all_rows(influence(self.estimate, classical.covariance.matrix))

    @cached_property
    def fields(self) -> pd.DataFrame:
        """The residual fields that need no permutations, for the rows that were fitted."""
        return residual_fields.residual_fields(self.estimate)

    @cached_property
    def by_area(self) -> ByArea:
        problem, meanings = self.problem, residual_fields.MEANINGS
        rows = problem.areas.index
        is_whole = self.fields.index.equals(rows)  # then no copy is needed
        return ByArea(
            fields=self.fields.set_axis(rows) if is_whole else self.on_all_rows(self.fields),
            observed=self.on_all_rows(problem.response_by_area).rename("y"),
            meanings=meanings,
            theme=lambda values: residual_fields.theme(values, problem),
            styled=list(meanings)[:3],
            explored=list(meanings)[:6],
            permuted=self._permuted_fields,
        )

    def on_all_rows(self, values: Values) -> Values:
        """Values for every row of the layer, with nulls for those that were left out."""
        return values.reindex(self.problem.areas.index).copy()

    def _comparable(self) -> np.ndarray:
        """The residuals, allowing for the case weights."""
        return (self.estimate.resid() * np.sqrt(self.problem.case_weights))[self.problem.observed]

    def _permuted_fields(self, seed: int, permutations: int | None) -> pd.DataFrame:
        key = seed, permutations
        if key not in self._permuted:
            table = residual_fields.local_fields(self.estimate, self._comparable(), *key)
            self._permuted[key] = table = self.on_all_rows(table)
            if self.problem.is_partial or len(self.problem.outside):
                table["role"] = residual_fields.roles(self.problem)
        return self._permuted[key]

    def details(self) -> Json:
        names, estimate = [term.name for term in self.design.spatial], self.estimate
        bounds = dict(zip(names, estimate.bounds, strict=True))
        return {
            "bounds": bounds,
            "second_peak": estimate.second_peak,
            "exact": self.covariance.exact,
        }

    def placebos(self, draws: int, seed: int) -> np.ndarray | None:
        classical = self.with_errors("classical")
        is_usual = self.options.method == "ml" and self.options.cov in ("classical", "robust")
        if not (is_usual and classical and self.design.model.process.has_innovations):
            return None
        fields = placebo.smooth_fields(self.problem, draws, seed)
        return placebo.one_step(self.estimate, classical.covariance, self.covariance, fields)

    def with_errors(self, cov: str) -> "Fitted | None":
        if cov == self.options.cov:
            return self
        if cov not in self._other_errors:
            self._other_errors[cov] = self._find_errors(cov)
        return self._other_errors[cov]

    def _find_errors(self, cov: str) -> "Fitted | None":
        if self.estimate.method == "gmm" and self.estimate.lambdas:
            return None  # the estimate itself would differ
        try:
            options = replace(self.options, cov=cov, cutoff=None, cluster=None)
            check_together(self.design.model, options, self.design.several)
            with collect_warnings(silent=True), progress(f"Finding {cov} errors"):
                return type(self)(self.estimate, covariance_of(self.estimate, options), options)
        except GeospatregError:
            return None
