"""What each covariate goes with, in the user's own units, and how that effect varies."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geospatreg.autocorrelation.result import TestResult
from geospatreg.conclusions.contrasts import Contrast, contrasts, near_copies, together
from geospatreg.errors import DataError
from geospatreg.models.answers import LIMITS, Answers
from geospatreg.models.specification import changes
from geospatreg.models.specification.problem import Problem
from geospatreg.models.variables import joint_test, spanning

MOST_CLASSES = 6


def stated_contrasts(fitted: Answers) -> list[Contrast]:
    """The problem's contrasts. Near copies that have no clear effects of their own become one."""
    found = contrasts(fitted.problem)
    for group in near_copies(fitted.problem, found):
        if (signs(effects_of(fitted, group)) == "unclear").all() or _cancel(fitted, group):
            joint = together(fitted.problem, group)
            found = [joint if c is group[0] else c for c in found if c not in group[1:]]
    return found


def _cancel(fitted: Answers, group: list[Contrast]) -> bool:
    """Whether their own effects are dozens of times as uncertain as their joint one."""
    alone, joint = (c.change for c in (group[0], together(fitted.problem, group)))
    errors = fitted.effects_of([alone, joint]).xs("total", level="kind")["se"]
    return bool(len(errors) and errors.iloc[0] > 30 * errors.iloc[1])


def effects_of(fitted: Answers, steps: Sequence[Contrast]) -> pd.DataFrame:
    """Each contrast's effect, with a 95% interval. With no spillover there is only a total."""
    table = fitted.effects_of([replace(c.change, name=c.term) for c in steps])
    terms, kinds = (table.index.get_level_values(level) for level in ("term", "kind"))
    spills = terms.isin(terms[(kinds == "indirect") & (table["se"] > 0)])
    table = table.loc[spills | (kinds == "total"), LIMITS]
    return pd.DataFrame(
        fitted.effects.outcome.difference(table.to_numpy(float)), table.index, LIMITS
    )


def signs(effects: pd.DataFrame) -> pd.Series:
    """Whether each effect is "positive", "negative" or "unclear" by its interval."""
    found = np.select(
        [effects["lower"] > 0, effects["upper"] < 0], ["positive", "negative"], "unclear"
    )
    return pd.Series(found, effects.index)


@dataclass(frozen=True, eq=False)
class Profile:
    """A `contrast`'s effect at values of the variable `by`, which may be its own.

    The tables are by value and kind. `typical` has each class or, for a measurement, its 10th and
    90th percentiles. `varies` tests whether the effect is the same throughout. Its `nearest` kind
    changes sign at the `turns`, each with the share of the areas that lie below.
    """

    contrast: Contrast
    by: str
    curve: pd.DataFrame
    typical: pd.DataFrame
    varies: TestResult | None
    turns: tuple[tuple[float, float], ...] = ()

    @property
    def nearest(self) -> str:
        """The kind of effect that is an area's own."""
        return "direct" if "direct" in self.curve.index.unique("kind") else "total"


def profiles(fitted: Answers, steps: Sequence[Contrast]) -> list[Profile]:
    """For each variable that several terms hold: along its own curve, and by each partner."""
    problem, found = fitted.problem, []
    for contrast in steps:
        for by in _partners(problem, contrast):
            with suppress(DataError):  # the formula may be undefined at some of the values
                found += _profile(fitted, contrast, by)
    return found


def _partners(problem: Problem, contrast: Contrast) -> list[str]:
    if contrast.source is None:
        return []
    held = changes.columns_holding(problem, contrast.source)
    names = dict.fromkeys([contrast.source, *(name for j in held for name in problem.variables[j])])
    classes = {name: len(changes.levels_of(problem, name)) for name in names}
    if contrast.levels:  # with a measurement, the profile is that of the measurement
        return [
            name for name in names if name != contrast.source and 0 < classes[name] <= MOST_CLASSES
        ]
    return [name for name in names if classes[name] <= MOST_CLASSES]


def _profile(fitted: Answers, contrast: Contrast, by: str) -> list[Profile]:
    problem, variable = fitted.problem, str(contrast.source)
    column = problem.x_encoder.source[by]

    def moved(value: Any) -> Contrast:
        if contrast.levels:
            change = changes.of_level(problem, variable, contrast.levels[1], {by: value})
        elif contrast.how == "percent":  # the slope in ln x is x times the slope in x
            own = np.zeros(problem.n)
            own[problem.modelled] = value if by == variable else problem.x_encoder.source[variable]
            slope = changes.of_number(problem, variable, at={by: value})
            change = slope.times_each(own * np.log(1.1))
        else:  # at its own size, since a term that jumps is not in proportion to the step
            change = changes.of_number(problem, variable, contrast.size, {by: value})
        return replace(contrast, change=change.within(contrast.change.applies), term=str(value))

    def effects_at(values: list[Any], steps: list[Contrast]) -> pd.DataFrame:
        table = effects_of(fitted, steps).rename_axis(["at", "kind"])
        return table.rename(index=dict(zip(map(str, values), values, strict=True)), level="at")

    values = spanning(problem, by)
    ends = [moved(values[i]).change.moves for i in (0, len(values) // 2, -1)]
    if all(np.allclose(ends[0], other, rtol=1e-5, atol=0) for other in ends[1:]):
        return []
    steps = [moved(value) for value in values]
    means = np.array([step.change.moves.mean(axis=0) for step in steps])
    varies = joint_test(fitted, steps[0].change.columns, f"the change with {by}", means - means[0])
    curve = effects_at(values, steps)
    profile = Profile(contrast, by, curve, curve, varies)
    if changes.levels_of(problem, by):
        return [profile]
    low_and_high = list(dict.fromkeys(np.quantile(column.to_numpy(float), [0.1, 0.9]).tolist()))
    typical = effects_at(low_and_high, [moved(value) for value in low_and_high])
    crossings = _crossings(curve.xs(profile.nearest, level="kind")["estimate"])
    turns = tuple((x, float((column < x).mean())) for x in crossings)
    return [replace(profile, typical=typical, turns=turns)]


def _crossings(curve: pd.Series) -> list[float]:
    x, y = curve.index.to_numpy(float), curve.to_numpy()
    at = np.flatnonzero(y[:-1] * y[1:] < 0)
    return (x[at] - y[at] * (x[at + 1] - x[at]) / (y[at + 1] - y[at])).tolist()


def joint_tests(fitted: Answers, steps: Sequence[Contrast]) -> dict[str, TestResult]:
    """By variable: the test of all the columns that hold it, or of a group of near copies."""
    columns: dict[str, set[int]] = {}
    for contrast in steps:
        columns.setdefault(contrast.variable, set()).update(contrast.change.columns)
    tests = {
        name: joint_test(fitted, sorted(own), name) for name, own in columns.items() if len(own) > 1
    }
    return {name: test for name, test in tests.items() if test is not None}
