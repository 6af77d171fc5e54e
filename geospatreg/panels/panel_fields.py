"""A panel's fixed effects, predictions and result layer."""

from dataclasses import replace

import numpy as np
import pandas as pd

from geospatreg._messages import collect_warnings
from geospatreg.maps.classes import Classes, classify
from geospatreg.maps.themes import Theme
from geospatreg.models.answers import ByArea
from geospatreg.models.specification.layout import period_text
from geospatreg.panels.likelihood import Solution

_TITLES = {"resid": "Residuals", "fitted": "Fitted values", "surface": "Surface"}


def _steady(solution: Solution) -> np.ndarray:
    """The sum of the area's and the period's effect, in every cell."""
    return solution.unexplained - solution.estimate.a2.solver()(solution.e)


def fixed_effects(solution: Solution) -> tuple[pd.Series | None, pd.Series | None]:
    """Those of the areas and of the periods. With both, the areas' have a mean of zero."""
    problem, steady = solution.panel.problem, _steady(solution)
    periods = None
    if problem.within.levels.size:
        periods = pd.Series(steady.mean(axis=0), list(problem.layout.periods), name="period_effect")
        steady = steady - steady.mean(axis=0)
    areas = pd.Series(steady.mean(axis=1), problem.ids, name="area_effect")
    return areas if problem.within.area_effects else None, periods


def trend(solution: Solution, x: np.ndarray | None = None) -> np.ndarray:
    """A1^-1 (Z beta + the fixed effects), for the panel's own covariates or others."""
    return solution.estimate.a1.solver()(solution.signal(x) + _steady(solution))


def _around_the_mean(effects: pd.Series) -> Classes:
    """With no period effects, the areas' hold the intercept, so zero is not their middle."""
    around_zero = classify(effects - effects.mean(), "diverging")
    breaks = [edge + effects.mean() for edge in around_zero.breaks]
    return replace(classify(effects, breaks=breaks), colors=around_zero.colors)


def by_area(solution: Solution, noise: np.ndarray, surfaces: np.ndarray | None) -> ByArea:
    """One row for each area. A field has the same classes in every period."""
    problem, area_effects = solution.panel.problem, fixed_effects(solution)[0]
    resid = np.where(problem.observed.reshape(problem.shape), noise, np.nan)
    values = {"resid": resid, "fitted": solution.completed - np.nan_to_num(resid)}
    values |= {} if surfaces is None else {"surface": surfaces}
    periods = [period_text(period) for period in problem.layout.periods]
    series = {kind: [f"{kind}_{period}" for period in periods] for kind in values}
    fields = {} if area_effects is None else {"area_effect": area_effects}
    meanings, kinds = dict.fromkeys(fields, "Area effects"), {}
    for kind, names in series.items():
        for name, period, column in zip(names, periods, values[kind].T, strict=True):
            fields[name], meanings[name] = (
                pd.Series(column, problem.ids),
                f"{_TITLES[kind]}, {period}",
            )
            kinds[name] = kind

    def theme(shown: pd.Series) -> Theme:
        name = str(shown.name)
        kind = kinds.get(name, name)
        pooled = pd.Series(values[kind].ravel(), name=kind) if kind in values else shown
        with collect_warnings(silent=True):
            if kind == "area_effect" and not problem.within.levels.size:
                classes = _around_the_mean(pooled)
            else:
                classes = classify(pooled, None if kind in ("fitted", "y") else "diverging")
        return Theme(
            meanings.get(name, f"Mean {problem.response}"),
            _TITLES.get(kind, "Mean" if kind == "y" else "Effect"),
            classes,
        )

    cells = {kind: values[kind].ravel() for kind in ("fitted", "resid")}
    cells["std_resid"] = cells["resid"] / np.sqrt(np.nanmean(resid**2))
    first = [name for name in ("area_effect",) if name in fields]
    return ByArea(
        fields=pd.DataFrame(fields).reindex(problem.areas.index),
        observed=problem.response_by_area.reindex(problem.areas.index).rename("y"),
        meanings=meanings,
        theme=theme,
        styled=[*first, *reversed(series["resid"]), *series.get("surface", ())],
        explored=list(meanings),
        residual=series["resid"][-1],
        cells=pd.DataFrame(cells, problem.row_ids),
        periods=periods,
        series=list(series.values()),
    )
