"""The answers of a model whose slopes vary. The public `VaryingFit` wraps them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from geospatreg._messages import collect_warnings
from geospatreg._render import number, p_phrase, p_text
from geospatreg._types import Json
from geospatreg.autocorrelation.result import LEVEL, TestResult, Tests
from geospatreg.io.tables.field_names import unique_names
from geospatreg.maps.classes import classify, residual_classes
from geospatreg.maps.labels import area_names
from geospatreg.maps.themes import Theme
from geospatreg.models.answers import (
    Answers,
    ByArea,
    Description,
    Effects,
    Measure,
    Section,
    picture_of,
    without_spillover,
)
from geospatreg.models.inference.covariance import Covariance
from geospatreg.models.specification.changes import Change, tied_names
from geospatreg.models.specification.problem import Problem
from geospatreg.models.specification.scales import outcome_of
from geospatreg.varying import gwr
from geospatreg.varying.field import VaryingSlopes
from geospatreg.varying.local import Local

_MEASURES = {
    "sigma2": ("Error variance", ""),
    "llf": ("Log-likelihood", ",.2f"),
    "aicc": ("AICc", ",.2f"),
    "parameters": ("Effective parameters", ".1f"),
    "bandwidth": ("Bandwidth", ",.0f"),
}
_ON_GWR = (
    "GWR has no test here, and no map of significance. If neighbors share what is left "
    "unexplained, it finds variation that is not there, and its intervals are too narrow. Use "
    "method='field' to test whether a slope varies."
)
_NO_PROOF = "A test that does not reject is no proof that a slope is the same everywhere."


def _theme(title: str, values: pd.Series) -> Theme:
    """Slopes of one sign get even classes, since quantiles would stretch small differences."""
    name = str(values.name)
    if name == "std_resid":
        return Theme(title, "Residual", residual_classes())
    kind, has_one_sign = name.partition("_")[0], values.min() * values.max() > 0
    with collect_warnings(silent=True):
        classes = classify(values, "equal_interval" if kind == "slope" and has_one_sign else None)
    return Theme(title, {"slope": "Slope", "se": "Standard error"}.get(kind, name), classes)


@dataclass(frozen=True, eq=False)
class FittedSlopes(Answers):
    """`field` is the model that gave the `local` slopes, unless they are GWR's."""

    given: Problem
    field: VaryingSlopes | None = None
    weighted: Local | None = None
    model = "varying"

    @property
    def problem(self) -> Problem:
        return self.given

    @property
    def local(self) -> Local:
        """The slopes."""
        found = self.field.local if self.field else self.weighted
        assert found is not None
        return found

    @property
    def slope_tests(self) -> pd.DataFrame:
        """By term. GWR has only the slopes' spread."""
        if self.field:
            return self.field.tests
        table = self.local.slopes.std().rename_axis("term").to_frame("spread")
        return table.reindex(columns=["statistic", "p_value", "p_without_curve", "spread"])

    @cached_property
    def description(self) -> Description:
        problem, method = self.problem, "field" if self.field else "gwr"
        title = "Slopes that vary smoothly" if self.field else "Geographically weighted regression"
        how = (
            "by restricted maximum likelihood" if self.field else "with an adaptive bisquare kernel"
        )
        record = {"model": self.model, "method": method, "formula": problem.formula}
        return Description(
            label="varying" if self.field else "gwr",
            heading=[
                f"{title}, {how}",
                problem.formula,
                f"{problem.extent}; weights: {problem.w.name}",
            ],
            meaning="it lets slopes differ from place to place",
            record=record | {"varying": list(self.local.slopes)} | problem.described,
            options=["Where a slope varies, its coefficient is its mean over the map."],
            method=[f"Fitted {how}."],
            cautions=[] if self.field else [_ON_GWR],
        )

    def coefficient_covariance(self) -> pd.DataFrame:
        names = list(self.problem.names)
        return pd.DataFrame(self.local.covariance, names, names, copy=True)

    def estimates(self, alpha: float = LEVEL) -> pd.DataFrame:
        covariance = Covariance(self.local.covariance)
        table = covariance.with_limits(self.local.beta, covariance.errors, alpha)
        return table.set_axis(pd.Index(self.problem.names, object, name="term"))

    def effects_of(self, changes: Sequence[Change]) -> pd.DataFrame:
        """The mean over the areas of each one's own slopes times its own change.

        That is the mean slope times the mean change only if the change is the same everywhere.
        """
        if all(change.is_even for change in changes):
            return super().effects_of(changes)
        shares = np.zeros((*self.problem.x.shape, len(changes)))
        for place, change in enumerate(changes):
            moves = np.where(change.applies[:, None], change.moves, 0)
            shares[:, change.columns, place] = moves / change.applies.sum()
        if self.field:
            values, variances = self.field.sums(shares)
        else:
            values, variances = gwr.sums(self.problem, self.local, shares)
        table = Covariance(self.local.covariance).with_limits(values, np.sqrt(variances))
        return without_spillover(changes, table)

    @property
    def measures(self) -> list[Measure]:
        return [
            Measure(key, _MEASURES[key][0], value, _MEASURES[key][1])
            for key, value in self.local.measures.items()
        ]

    @cached_property
    def tests(self) -> Tests:
        return {
            f"varies.{term}": TestResult(
                name=f"Variation in {term}",
                null=f"the slope of {term} is the same everywhere",
                statistic=row["statistic"],
                p_value=row["p_value"],
                finding=self._finding(str(term), row),
                n=self.nobs,
                alternative="greater",
            )
            for term, row in self.slope_tests.dropna(subset="p_value").iterrows()
        }

    def _finding(self, term: str, test: pd.Series) -> str:
        p = p_phrase(test["p_value"])
        if test["p_value"] <= LEVEL:
            return f"The slope of {term} varies over the map ({p}). {self._extremes(term)}"
        if test["p_without_curve"] <= LEVEL:
            advice = "" if term in tied_names(self.problem) else " Try its square in the formula."
            return (
                f"The slope of {term} seems to vary, but a curve explains the pattern as well "
                f"(with squared terms, {p}).{advice}"
            )
        return f"The slope of {term} does not clearly vary ({p})."

    def _extremes(self, term: str) -> str:
        slopes, errors = self.local.slopes[term], self.local.errors[term]
        rows = [slopes.argmax(), slopes.argmin()]
        names = area_names(self.problem.areas, slopes.index[rows])
        high, low = (
            f"{name}, at {number(b, 3)} ({number(b - 1.96 * se, 3)} to {number(b + 1.96 * se, 3)})"
            for name, b, se in zip(names, slopes.iloc[rows], errors.iloc[rows], strict=True)
        )
        if term in tied_names(self.problem):
            return (
                f"It is highest in {high}, and lowest in {low}. That is one term's coefficient, "
                "and not the whole effect, since other terms hold the same variable."
            )
        strong, weak = (high, low) if slopes.mean() > 0 else (low, high)
        other = "weakest" if slopes.min() * slopes.max() > 0 else "furthest the other way"
        return f"For one more unit, it is strongest in {strong}, and {other} in {weak}."

    @cached_property
    def effects(self) -> Effects:
        table = self.estimates().iloc[self.problem.covariates]
        return Effects(
            outcome=outcome_of(self.problem.response, self.problem.y),
            by_column=table.assign(kind="total").set_index("kind", append=True),
            key="varying_slopes",
            usual=self.local.slopes.agg(["min", "median", "max"])
            .T.rename_axis("term")
            .assign(spread=self.slope_tests["spread"] if not self.field else self.field.spreads),
            note="The range of the areas' slopes, and their spread over the map.",
            adds=True,
            tied=tied_names(self.problem),
        )

    @cached_property
    def field_names(self) -> dict[str, str]:
        """What each term is called in the layer, after slope_ and se_."""
        terms = list(self.local.slopes)
        return dict(
            zip(
                terms, unique_names([re.sub(r"\W+", "_", t).strip("_") for t in terms]), strict=True
            )
        )

    @property
    def _shown(self) -> list[str]:
        """The terms whose slopes the report maps."""
        tests = self.slope_tests
        return list(tests.index[~(tests["p_value"] > LEVEL)].drop("Intercept", errors="ignore"))

    @cached_property
    def by_area(self) -> ByArea:
        problem, local = self.problem, self.local
        resid = problem.y - local.fitted
        fields = {
            "fitted": local.fitted,
            "resid": resid,
            "std_resid": resid / np.sqrt(np.mean(resid**2)),
        }
        meanings = {
            "std_resid": "Standardized residuals",
            "fitted": "Fitted values",
            "resid": "Residuals",
        }
        for term, name in self.field_names.items():
            fields[f"slope_{name}"], meanings[f"slope_{name}"] = (
                local.slopes[term],
                f"Slope of {term}",
            )
            fields[f"se_{name}"], meanings[f"se_{name}"] = (
                local.errors[term],
                f"Standard error of the slope of {term}",
            )

        def theme(values: pd.Series) -> Theme:
            title = meanings.get(str(values.name), f"Observed {problem.response}")
            return _theme(title, values)

        shown = [
            f"{part}_{self.field_names[term]}" for term in self._shown for part in ("slope", "se")
        ]
        return ByArea(
            fields=pd.DataFrame(fields, problem.ids).reindex(problem.areas.index),
            observed=problem.response_by_area.reindex(problem.areas.index).rename("y"),
            meanings=meanings,
            theme=theme,
            styled=list(dict.fromkeys([*shown, "std_resid", *list(meanings)[3:]])),
            explored=[*shown, "std_resid", "fitted"],
        )

    def details(self) -> Json:
        return {"tests": self.slope_tests.to_dict("index")}

    def sections(self) -> list[Section]:
        said = [test.finding for test in self.tests.values()]
        if (self.slope_tests["p_value"] > LEVEL).any():
            said.append(_NO_PROOF)
        pictures = []
        for term in self._shown:
            slopes, name = self.local.slopes[term], f"slope_{self.field_names[term]}"
            if not self.field:
                low, high = number(slopes.min(), 3), number(slopes.max(), 3)
                said.append(f"By GWR, the slope of {term} ranges from {low} to {high}.")
            picture = replace(picture_of(self, self.by_area.fields[name]), name=name)
            error = number(self.local.errors[term].median(), 2)
            pictures.append((picture, f"An area's slope has a standard error of about {error}."))
        table = [["Term", "Spread of the slope", "p"]]
        for label, row in self.slope_tests.iterrows():
            table.append([str(label), number(row["spread"], 3), p_text(row["p_value"])])
        section = Section(
            title="Slopes that vary",
            findings=said,
            headlines=said,
            pictures=pictures,
            table_title="Each slope's test" if self.field else "Each slope's spread",
            table=table if self.field else [row[:2] for row in table],
        )
        return [section]
