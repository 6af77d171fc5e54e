"""Fit the models of one kind to one problem, and say which to use."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import numpy as np
import pandas as pd

from geospatreg.autocorrelation.result import TestResult, rejects
from geospatreg.conclusions.choice import Choice, Fits, choose
from geospatreg.conclusions.contrasts import Contrast
from geospatreg.conclusions.effects import (
    MOST_CLASSES,
    Profile,
    effects_of,
    joint_tests,
    profiles,
    signs,
    stated_contrasts,
)
from geospatreg.conclusions.optional import optional
from geospatreg.errors import DataError
from geospatreg.models.answers import Answers
from geospatreg.models.inference.assumptions import is_binary
from geospatreg.models.inference.lagrange import favored
from geospatreg.models.kind import Kind
from geospatreg.models.normal_fit import Fit
from geospatreg.models.result import ModelResult, answers_of
from geospatreg.models.spare_weights import warn_if_spare
from geospatreg.models.specification.design import Durbin
from geospatreg.models.specification.problem import Problem
from geospatreg.models.specification.request import Request

# In standard errors. A claim that is lost matters more than one that was never made.
_LEAST_LOSS, _LEAST_GAIN = 0.7, 1.5


@dataclass(frozen=True, eq=False)
class Conclusion:
    """The `fits` as they were asked for, and the `baseline` whose tests the choice starts from.

    The `surface` model is not among the fits. Where there is one, the effects come from it.
    """

    fits: Mapping[str, ModelResult]
    baseline: Answers
    surface: ModelResult | None = None

    @property
    def all_fits(self) -> dict[str, ModelResult]:
        """The fits, and then the surface model."""
        return {**self.fits, **({self.surface.model: self.surface} if self.surface else {})}

    @cached_property
    def answers(self) -> dict[str, Answers]:
        """The inner values of them all."""
        return {name: answers_of(fit) for name, fit in self.all_fits.items()}

    @property
    def problem(self) -> Problem:
        """The data and the weights."""
        return next(iter(self.answers.values())).problem

    @cached_property
    def uneven(self) -> TestResult | None:
        """Breusch and Pagan's test, if it rejects in the favored model or in the largest."""
        first = self.answers.get(favored(self.baseline.tests), self.baseline)
        largest = max(
            (self.answers[name] for name in self.fits), key=lambda fitted: len(fitted.estimates())
        )
        tests = (fitted.tests for fitted in (first, largest))
        return next((own["breusch_pagan"] for own in tests if rejects(own, "breusch_pagan")), None)

    @property
    def needs_robust(self) -> bool:
        """Whether classical errors were asked for, and do not hold."""
        is_classical = self.baseline.cov == "classical"
        return is_classical and (self.uneven is not None or is_binary(self.problem))

    def trusted(self, model: str) -> Answers:
        """A model with the intervals that the findings use."""
        fitted = self.answers[model]
        is_surface = model not in self.fits and self._widens_surface
        return (fitted.with_errors("robust") if self.needs_robust or is_surface else None) or fitted

    @cached_property
    def _widens_surface(self) -> bool:
        """Whether robust errors widen an effect of the surface model by more than chance would.

        Breusch and Pagan's test misses the few noisy areas that matter most on a small map.
        """
        fitted = self.answers[self.leader]
        robust = fitted.with_errors("robust") if fitted.cov == "classical" else None
        if robust is None:
            return False
        ratios = robust.effects.by_column["se"] / fitted.effects.by_column["se"]
        return bool((ratios > 1 + max(1.5 / math.sqrt(fitted.nobs), 0.05)).any())

    def trusted_fit(self, model: str) -> ModelResult:
        """The same as a public result."""
        return replace(self.all_fits[model], _fitted=self.trusted(model))

    @cached_property
    def choice(self) -> Choice:
        """The model to use, and why. Without LM tests to start from, it is the first."""
        if "lm_lag" not in self.baseline.tests:
            return Choice(next(iter(self.fits)))
        robust = self.baseline.with_errors("robust") if self.needs_robust else None
        # Only normal models have those tests.
        fits, trusted = cast(Fits, self.fits), cast(Callable[[str], Fit], self.trusted_fit)
        return choose(self.baseline.tests, robust.tests if robust else None, fits, trusted)

    @property
    def chosen(self) -> Answers:
        """That model, with the intervals that the findings use."""
        return self.trusted(self.choice.model)

    @property
    def leader(self) -> str:
        """The model that the effects come from."""
        return self.surface.model if self.surface else self.choice.model

    @property
    def leading(self) -> Answers:
        """That model, with the intervals that the findings use."""
        return self.trusted(self.leader)

    @cached_property
    def contrasts(self) -> list[Contrast]:
        """The step in each covariate that effects are given for."""
        return stated_contrasts(self.leading)

    @cached_property
    def effects(self) -> dict[str, pd.DataFrame]:
        """Each model's effects."""
        return {name: effects_of(self.trusted(name), self.contrasts) for name in self.answers}

    @cached_property
    def profiles(self) -> list[Profile]:
        """How the effects of curves and interactions vary."""
        return profiles(self.leading, self.told)

    @cached_property
    def joint_tests(self) -> dict[str, TestResult]:
        """The tests of the variables that move several columns."""
        return joint_tests(self.leading, self.contrasts)

    @cached_property
    def told(self) -> list[Contrast]:
        """The contrasts that the findings state one by one: all but those of many classes."""
        sizes = Counter((contrast.variable, contrast.regime) for contrast in self.contrasts)
        known = self.effects[self.leader].index.unique("term")
        return [
            c
            for c in self.contrasts
            if sizes[c.variable, c.regime] < MOST_CLASSES and c.term in known
        ]

    @cached_property
    def cook(self) -> pd.Series | None:
        """Each area's Cook's distance in that model, if it has them."""
        table = self.leading.influence()
        return None if table is None else table["cook"]

    def shifts(self, old: pd.DataFrame, new: pd.DataFrame) -> dict[tuple[str, str], str]:
        """The stated effects that get another sign, or have "moved" outside their first interval.

        An interval that only slips past zero is no change of mind.
        """
        was, now, told, found = signs(old), signs(new), {c.term for c in self.told}, {}
        for row in old.dropna().index.intersection(new.dropna().index, sort=False):
            (_, lower, upper), after = old.loc[row], new.loc[row, "estimate"]
            change = abs(
                _clarity(old.loc[row], self.leading) - _clarity(new.loc[row], self.leading)
            )
            least = _LEAST_GAIN if was[row] == "unclear" else _LEAST_LOSS
            if row[0] in told and was[row] != now[row] and change > least:
                found[row] = now[row]
            elif row[0] in told and not lower <= after <= upper:
                found[row] = "moved"
        return found

    @property
    def is_skewed(self) -> bool:
        """Whether y is positive with a long tail, which its residuals still have."""
        y = self.problem.y[self.problem.observed]
        is_raw = self.leading.effects.outcome.log_base is None and y.min() > 0
        return (
            is_raw
            and rejects(self.leading.tests, "jarque_bera")
            and np.mean(((y - y.mean()) / y.std()) ** 3) > 2
        )

    def overclaims(self) -> list[tuple[str, str]]:
        """The terms and kinds whose clear sign in the chosen model the surface model lacks."""
        theirs = self.effects[self.choice.model]
        shifts = self.shifts(theirs, self.effects[self.leader])
        return [
            row for row, to in shifts.items() if to != "moved" and signs(theirs)[row] != "unclear"
        ]

    def disagreements(self) -> dict[str, list[Contrast]]:
        """For each other spatial model, the contrasts whose total effect is plainly another."""
        totals = {
            model: table.xs("total", level="kind")
            for model, table in self.effects.items()
            if len(table) and (model == self.choice.model or dependence(self.answers[model]).size)
        }
        if self.choice.model not in totals:
            return {}
        ours, apart = totals[self.choice.model], {}
        for model, theirs in totals.items():
            gaps = (theirs["lower"] > ours["upper"]) | (theirs["upper"] < ours["lower"])
            apart[model] = [c for c in self.told if gaps.get(c.term)]
        return {model: terms for model, terms in apart.items() if terms}

    def doubts(self) -> dict[str, TestResult]:
        """The tests that speak against the model that the effects come from."""
        names = ["lm_error", "hausman", "anselin_kelejian", "overidentification"]
        names += ["common_factor"] if self.leader == "error" else []
        tests = self.leading.tests
        return {name: tests[name] for name in names if rejects(tests, name)}

    @property
    def cancels(self) -> bool:
        """Whether that model's rho and lambda have opposite signs, and are not small."""
        values = dependence(self.leading)["estimate"]
        is_rho = values.index.str.startswith("rho")
        return any(rho * lam < -0.04 for rho in values[is_rho] for lam in values[~is_rho])


def _clarity(limits: pd.Series, fitted: Answers) -> float:
    """An effect over its standard error, as its interval gives that on the model's own scale."""
    estimate, lower, upper = fitted.effects.outcome.effect(limits.to_numpy())
    return float(1.96 * estimate / (estimate - lower if estimate > 0 else upper - estimate))


def dependence(fitted: Answers) -> pd.DataFrame:
    """The estimates of a model's rhos and lambdas."""
    table = fitted.estimates()
    return table.loc[[term.partition(".")[0] in ("rho", "lambda") for term in table.index]]


@dataclass(frozen=True)
class Plan:
    """The models to fit. If they are the `defaults`, one that fails is left out with a warning."""

    kind: Kind
    models: Sequence[str]
    durbin: Durbin
    defaults: bool

    def check(self, request: Request) -> None:
        """Refuse a request that these models cannot take."""
        self.kind.check(request, [self.kind.compares[0], *self.models])

    def fit(self, problem: Problem, model: str, noted: Sequence[str] = ()) -> ModelResult:
        """One model, with the warnings that were `noted` before."""
        return self.kind.fit(problem, model, self.durbin, noted, among_several=True)

    def conclude(
        self,
        problem: Problem,
        noted: Sequence[str] = (),
        on_fit: Callable[[Answers], None] = lambda fitted: None,
    ) -> Conclusion:
        """Fit them all, the baseline first. `on_fit` is shown each one."""
        warn_if_spare(problem, [self.kind.compares[0], *self.models])
        baseline, fits = self.fit(problem, self.kind.compares[0], noted), {}
        on_fit(answers_of(baseline))
        for model in self.models:
            step = partial(self.fit, problem, model, noted)
            if model == baseline.model:
                fits[model] = baseline
            elif result := optional(f"the {model} model", step) if self.defaults else step():
                fits[model] = result
                on_fit(answers_of(result))
        if not fits:
            raise DataError("None of the models can be fitted with these weights.")
        surface = fits.pop(self.kind.surface or "", None)
        return Conclusion(fits or {baseline.model: baseline}, answers_of(baseline), surface)
