"""Effects by variable, through every term that holds it, for any kind of model."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import compress, product
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, orth

from geospatreg._messages import name_some, warn
from geospatreg.autocorrelation.result import TestResult
from geospatreg.errors import DataError, ModelWarning
from geospatreg.models.answers import LIMITS, Answers
from geospatreg.models.inference.covariance import conditioning
from geospatreg.models.inference.restrictions import wald_test
from geospatreg.models.specification.changes import Change, levels_of, of_level, of_number
from geospatreg.models.specification.problem import Problem

At = Mapping[str, Any]
_POINTS_ON_A_CURVE = 21


def _check_variable(problem: Problem, name: str) -> None:
    if name not in problem.x_encoder.source:
        known = name_some(list(problem.x_encoder.source), 20)
        raise DataError(f"The formula has no variable {name!r}. Choose one of: {known}.")


def changes_of(problem: Problem, variable: str, at: At) -> list[Change]:
    """One more unit of a measurement, or each class in the place of the base class."""
    levels = levels_of(problem, variable)
    if not levels:
        return [of_number(problem, variable, at=at)]
    return [of_level(problem, variable, level, at) for level in levels[1:]]


def _settings(problem: Problem, at: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each combination of the values that are fixed."""
    if not isinstance(at, Mapping):
        raise DataError("Give `at` by variable, as in {'rooms': [5, 7]}.")
    choices = {}
    for name, given in at.items():
        _check_variable(problem, name)
        values = [given] if isinstance(given, str) or not isinstance(given, Iterable) else [*given]
        choices[name] = [_value_of(problem, name, value) for value in values]
        if not values:
            raise DataError(f"`at` has no value for {name}. Give one, or leave {name} out.")
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]


def _value_of(problem: Problem, name: str, value: Any) -> Any:
    """A value as the variable holds it. The command line gives every value as text."""
    column, levels = problem.x_encoder.source[name], levels_of(problem, name)
    number = pd.to_numeric(value, errors="coerce")
    for level in levels:
        if level in (value, number) or str(level) == value:
            return level
    if levels and not (levels == [0, 1] and column.dtype.kind == "f"):
        raise DataError(f"{name} has no class {value!r}. Choose one of: {name_some(levels, 20)}.")
    if not np.isfinite(number):
        raise DataError(f"{name} is a measurement, so `at` needs a number for it, not {value!r}.")
    if not column.min() <= number <= column.max():
        warn(f"No area has {name} as far out as {number:g}, so that is a guess.", ModelWarning)
    return number


def effects_by_variable(
    fitted: Answers, at: At | None = None, variables: Iterable[str] | None = None
) -> pd.DataFrame:
    """By variable, kind and any fixed values: the mean change in the response for one more unit."""
    problem, settings = fitted.problem, _settings(fitted.problem, at or {})
    changes, values = [], []
    absorbed = {name for j in problem.absorbed for name in problem.variables[j]}
    every = [name for name in problem.x_encoder.source if name not in absorbed]
    for variable in every if variables is None else variables:
        try:
            found = [(c, s) for s in settings for c in changes_of(problem, variable, s)]
        except DataError as error:
            if variables is not None or at:
                raise
            warn(f"Left out the effect of {variable}. {error}", ModelWarning)
            continue
        changes += [change for change, _ in found]
        values += [setting for _, setting in found]
    table = fitted.effects_on_response(changes).rename_axis(["variable", "kind"])
    for name in at or ():
        table[name] = np.repeat(
            np.array([v[name] for v in values], object), len(table) // len(values)
        )
    table = table.set_index(list(at), append=True) if at else table
    ranks = [pd.factorize(table.index.get_level_values(level))[0] for level in ("kind", "variable")]
    return table.iloc[np.lexsort(ranks)][[*LIMITS, "se", "p_value"]]


def spanning(problem: Problem, variable: str) -> list[Any]:
    """Values across a variable's range, or else its classes."""
    _check_variable(problem, variable)
    if levels := levels_of(problem, variable):
        return levels
    values = problem.x_encoder.source[variable].to_numpy(float)
    low, high = np.quantile(values, [0.01, 0.99])
    return np.linspace(low, high, _POINTS_ON_A_CURVE).tolist()


def effect_curve(fitted: Answers, variable: str, by: str | None) -> pd.DataFrame:
    """A variable's total effect across its own range, or across that of another."""
    _check_variable(fitted.problem, variable)
    if by is None and levels_of(fitted.problem, variable):
        table = effects_by_variable(fitted, None, [variable]).xs("total", level="kind")
        return pd.concat({variable: table})
    at = {by or variable: spanning(fitted.problem, by or variable)}
    return effects_by_variable(fitted, at, [variable]).xs("total", level="kind")


def joint_test(
    fitted: Answers, columns: Sequence[int], what: str, sums: np.ndarray | None = None
) -> TestResult | None:
    """Wald's (1943) test that R b = 0, from (R b)'(R V R')^-1 R b. None if V is unknown.

    b has the coefficients of some columns of x, and those of their lags. R takes each of them, or
    else the weighted `sums` that are its rows.
    """
    own, covariance = [fitted.problem.names[j] for j in columns], fitted.coefficient_covariance()
    is_lagged = [f"W.{name}" in covariance.index for name in own]
    names = own + [f"W.{name}" for name in compress(own, is_lagged)]
    if sums is None:  # a class of one area has no robust error, and is passed over
        names = [name for name in names if np.isfinite(covariance.loc[name, name])] or names
    matrix = covariance.loc[names, names].to_numpy()
    if conditioning(matrix) < 1e-15 or len(names) >= (fitted.groups or np.inf):
        return None
    sizes = np.sqrt(matrix.diagonal())
    # In standard errors, so that units do not decide how many of the sums are distinct.
    rows = np.eye(len(names)) if sums is None else block_diag(sums, sums[:, is_lagged]) * sizes
    basis = orth(rows.T, 1e-6).T
    values = basis @ (fitted.estimates().loc[names, "estimate"].to_numpy() / sizes)
    statistic = values @ np.linalg.solve(
        basis @ (matrix / np.outer(sizes, sizes)) @ basis.T, values
    )
    null, claim = f"{what} has no effect", f"that {what} matters"
    return wald_test("Joint", null, claim, statistic, len(basis), fitted.nobs, fitted.groups)
