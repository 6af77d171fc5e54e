"""The differences in the covariates that effects are stated for."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from geospatreg.errors import DataError
from geospatreg.models.specification import changes
from geospatreg.models.specification.changes import Change
from geospatreg.models.specification.problem import Problem
from geospatreg.models.specification.scales import arguments_of, bare, classified, outcome_of

_SHARE_NAMES = re.compile("share|prop|frac|pct|perc|turnout|anteil|part_", re.IGNORECASE)
Step = Literal["units", "percent", "points", "sd", "level"]


@dataclass(frozen=True, eq=False)
class Contrast:
    """A `change` in a `variable`, which the tables call `term`.

    `how` says what it is: `size` units or points, 10 percent, one standard deviation, or from one
    of two `levels` to the other. `source` is the layer's column, if it is followed through several
    terms. The columns that it cannot be told from move `along` with it.
    """

    term: str
    variable: str
    change: Change
    how: Step = "units"
    size: float = 1.0
    levels: tuple[Any, Any] | None = None
    regime: str | None = None
    source: str | None = None
    along: tuple[str, ...] = ()


def contrasts(problem: Problem) -> list[Contrast]:
    """One for each column that can vary alone, and one for each variable of the others."""
    tied, found = set(changes.tied_columns(problem)), []
    for copy in range(problem.copies):
        columns = [j for j in problem.covariates if problem.origin(j)[0] == copy]
        own = {j: [_alone(problem, j)] for j in columns if j not in tied}
        covered: set[str] = set()
        # A variable's own column speaks for it before any product or ratio that holds it.
        for j in sorted(
            tied & set(columns), key=lambda j: (len(problem.variables[problem.origin(j)[1]]), j)
        ):
            with suppress(DataError):  # a term such as a.rank() cannot be followed
                own[j] = [c for c in _followed(problem, j, covered) if c.change.applies.any()]
        regime = problem.regimes.labels[copy] if problem.regimes else None
        found += [replace(contrast, regime=regime) for j in sorted(own) for contrast in own[j]]
    return found


def _alone(problem: Problem, j: int) -> Contrast:
    k = problem.origin(j)[1]
    name, group, names = problem.spec.column_names[k], str(problem.terms[k]), problem.variables[k]
    values, term = problem.x[problem.support(j), j], problem.names[j]
    unit = changes.of_column(problem, j)
    if level := re.fullmatch(r"\[T\.(.*)\]", name[len(group) :], re.DOTALL):
        variable = bare(classified(group))
        categories = problem.spec.encoder_state.get(group, (None, {}))[1].get("categories", [])
        base = next(
            (c for c in categories if f"{group}[T.{c}]" not in problem.spec.column_names),
            "the base",
        )
        return Contrast(term, variable, unit, "level", levels=(base, level[1]))
    if np.isin(values, (0, 1)).all():
        return Contrast(term, bare(name), unit, "level", levels=(0, 1))
    if len(scaled := arguments_of(name, "scale", "standardize")) == 1:
        return Contrast(term, bare(scaled[0]), unit, "sd")
    is_transform = len(names) == 1 and bare(name) != names[0] and not _is_plain_log(name)
    if is_transform and k not in problem.stepped(names[0]):
        with suppress(DataError):
            how, size = _step(
                names[0], problem.x_encoder.source[names[0]].to_numpy(float), robust=True
            )
            whole = changes.of_number(problem, names[0], size, exact=True)
            if whole.columns == problem.in_every_regime([k]):
                return Contrast(term, names[0], whole.within(problem.support(j)), how, size)
    return _of_column(problem, j, changes.of_column)


def _is_plain_log(name: str) -> bool:
    inside = outcome_of(name)
    return inside.log_base is not None and not inside.shift


def _of_column(problem: Problem, j: int, make: Callable[..., Any]) -> Contrast:
    """A sensible step in a column's own unit. `make` turns it into a change."""
    name = problem.spec.column_names[problem.origin(j)[1]]
    inside = outcome_of(name)
    if inside.log_base is not None and not inside.shift:
        change = make(problem, j, math.log(1.1) / inside.log_base)
        return Contrast(problem.names[j], inside.name, change, "percent", 10)
    how, size = _step(name, problem.x[problem.support(j), j])
    return Contrast(problem.names[j], bare(name), make(problem, j, size), how, size)


def _followed(problem: Problem, j: int, covered: set[str]) -> Iterator[Contrast]:
    """For the variables of a tied column that no other contrast has `covered`."""
    k, rows = problem.origin(j)[1], problem.support(j)
    names = [name for name in problem.variables[k] if name not in covered]
    covered.update(names)
    column = problem.spec.column_names[k]
    prefix = problem.names[j].removesuffix(column)  # that of a regime
    is_own_unit = _is_plain_log(column) or len(problem.variables[k]) > 1
    if names and is_own_unit and changes.through_column(problem, j) is not None:
        source = names[0] if len(problem.variables[k]) == 1 else None
        yield replace(_of_column(problem, j, changes.through_column), source=source)
        return
    for name in names:
        if levels := changes.levels_of(problem, name):
            for level in levels[1:]:
                change = changes.of_level(problem, name, level).within(rows)
                yield Contrast(
                    prefix + change.name, name, change, "level", 1, (levels[0], level), source=name
                )
        else:
            how, size = _step(name, problem.x_encoder.source[name].to_numpy(float))
            change = changes.of_number(problem, name, size).within(rows)
            yield Contrast(prefix + name, name, change, how, size, source=name)


def _step(name: str, values: np.ndarray, *, robust: bool = False) -> tuple[Step, float]:
    """One unit, unless that is far more or far less than areas usually differ by."""
    low, high = np.quantile(values, [0.02, 0.98])
    # A few huge values, or one slip of a decimal, must not set the step.
    spread = float(values.std())
    usual = float(
        np.subtract(*np.quantile(values, [0.75, 0.25])) if robust else values.clip(low, high).std()
    )
    spread = (usual if usual and (robust or spread > 3 * usual) else spread) or 1.0
    size = 1.0 if 0.3 <= spread < 30 else 10.0 ** math.floor(math.log10(spread))
    # Not all that lies between 0 and 1 is a share.
    looks_like_one = _SHARE_NAMES.search(name) or "/" in name or (low < 0.1 and high > 0.8)
    if values.min() >= 0 and values.max() <= 1 and looks_like_one and size >= 0.001:
        return "points", min(size, 0.1)
    return "units", size


def near_copies(problem: Problem, found: list[Contrast]) -> list[list[Contrast]]:
    """Groups of measurements that nearly determine each other, given the other covariates."""
    plain = {c.change.columns[0]: c for c in found if len(c.change.columns) == 1 and not c.levels}
    columns = problem.covariates
    if len(plain) < 2 or problem.regimes:
        return []
    correlations = np.corrcoef(problem.x[problem.observed][:, columns].T)
    inverse = np.linalg.pinv(np.nan_to_num(correlations), 1e-15, hermitian=True)
    inflation = np.abs(inverse.diagonal())
    is_tight = np.abs(inverse) > 0.7 * np.sqrt(np.outer(inflation, inflation))
    is_tight &= np.minimum.outer(inflation, inflation) > 10
    groups: list[list[int]] = []
    for a, j in enumerate(columns):
        if j in plain:
            group = next((g for g in groups if any(is_tight[a, columns.index(i)] for i in g)), None)
            if group is None:
                groups.append(group := [])
            group.append(j)
    return [[plain[j] for j in group] for group in groups if len(group) > 1]


def together(problem: Problem, group: list[Contrast]) -> Contrast:
    """The first one's step, with the others moving as they do with it across the areas."""
    first, columns = group[0], [contrast.change.columns[0] for contrast in group]
    covariances = np.cov(problem.x[problem.observed][:, columns].T)[0]
    change = replace(
        first.change, columns=columns, moves=first.change.moves * covariances / covariances[0]
    )
    return replace(first, change=change, along=tuple(c.variable for c in group[1:]))


def carried_over(stated: list[Contrast], problem: Problem) -> list[Contrast]:
    """The same contrasts for a refit, which may have other rows and lack some classes."""
    own, found = {contrast.term: contrast for contrast in contrasts(problem)}, []
    by_variable = {contrast.variable: contrast for contrast in own.values()}
    for contrast in stated:
        again = own.get(contrast.term)
        if again is None or again.levels != contrast.levels:
            continue
        if contrast.along:
            again = together(problem, [again, *(by_variable[name] for name in contrast.along)])
        change = again.change.times_each(contrast.size / again.size)
        found.append(replace(contrast, change=change))
    return found
