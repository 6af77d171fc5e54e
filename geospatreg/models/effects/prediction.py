"""Predictions for changed covariates, and for areas whose y is missing."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from geospatreg._messages import check_option, name_some, warn
from geospatreg.errors import DataError, DataWarning
from geospatreg.io.missing import usable_rows
from geospatreg.linalg.factor import lu
from geospatreg.linalg.filter import SpatialFilter
from geospatreg.linalg.operator import Operator
from geospatreg.models.estimators.estimate import Estimate, Parameter
from geospatreg.models.specification.extras import case_weights
from geospatreg.models.specification.formula import with_text_names
from geospatreg.models.specification.problem import Problem
from geospatreg.weights.matching import match

KINDS = ("trend", "neighbors")


def _values(problem: Problem, side: int, areas: pd.DataFrame) -> pd.DataFrame:
    """One side of the formula, encoded as in the fit, with NaN where a row has a gap."""
    source = problem.sides[side].source(with_text_names(areas), problem.kinds)
    source = source[source.notna().all(axis=1)]
    if len(source) and (undefined := problem.sides[side].undefined(source)):
        source = source[~np.any(list(undefined.values()), axis=0)]
    if not len(source):
        return pd.DataFrame(np.nan, areas.index, list(problem.specs[side].column_names))
    matrix = problem.sides[side].evaluate(source, problem.specs[side])
    values = pd.DataFrame(matrix.to_numpy(float), source.index, matrix.columns).reindex(areas.index)
    return values.where(np.isfinite(values))


def _warn_if_recomputed(problem: Problem) -> None:
    """A term such as I(a - a.mean()) gives a row other values in other company."""
    some = slice(min(len(problem.y) // 2, 1000))
    again = _values(problem, 1, problem.areas.loc[problem.ids[some]]).to_numpy()
    same = np.abs(again - problem.x[some]) <= 1e-9 * np.abs(problem.x).max(axis=0)
    if moved := [
        name for name, kept in zip(problem.names, same.all(axis=0), strict=True) if not kept
    ]:
        warn(
            f"{name_some(moved)} is computed again from the whole new column, which can hide a "
            "change. Use center() or scale(), which remember the fit's values.",
            DataWarning,
        )


def predict(estimate: Estimate, areas: pd.DataFrame, kind: str) -> pd.Series:
    """Predict every area that has covariates. The trend is A1^-1 Z beta.

    "neighbors" takes the residual A2 A1 (y - trend) from each observed y. With P the precision of
    y, the missing ones m get their mean given the observed ones o:
    trend_m - P_mm^-1 P_mo (y - trend)_o.
    """
    check_option("kind", kind, KINDS)
    design, problem = estimate.design, estimate.design.problem
    parts = _with_the_rest(problem, areas)
    x = pd.concat([_values(problem, 1, part) for part in parts])
    x = x[usable_rows(x.isna(), "drop")]
    a1 = _on_rows(estimate.rhos, x.index, lambda w: w)
    for spatial, rho in a1.parts:
        if spatial.room(rho) <= 0:
            raise DataError(
                f"rho = {rho:.4g} is outside the bounds of the weights for these areas."
            )
    z = design.regressors(x.to_numpy(), problem.lags[0].given.subset(x.index))
    result = trend = a1.solver()(z @ estimate.beta)
    if kind == "neighbors":
        y = pd.concat([_values(problem, 0, part) for part in parts]).loc[x.index].to_numpy()[:, 0]
        weights = _case_weights(problem, pd.concat(parts).loc[x.index])
        a2 = _on_rows(
            estimate.lambdas, x.index, lambda w: design.model.process.weighted(w, weights)
        )
        filtered, gap, unknown = a2.matrix @ a1.matrix, y - trend, np.isnan(y)
        if unknown.any():
            rim = design.model.process.precision(filtered, weights)[unknown]
            gap[unknown] = -lu(rim[:, unknown]).solve(rim[:, ~unknown] @ gap[~unknown])
        result = trend + gap - np.where(unknown, 0, filtered @ gap)
    return pd.Series(result, x.index, name=problem.response).reindex(areas.index)


def _with_the_rest(problem: Problem, areas: pd.DataFrame) -> list[pd.DataFrame]:
    """The rows that were given and are on the map, and those of the fit that they leave out."""
    if not isinstance(areas, pd.DataFrame):
        raise DataError(f"Pass a changed copy of the layer, not {type(areas).__name__}.")
    if not len(areas):
        raise DataError("The layer has no rows to predict.")
    if areas is not problem.areas:
        match(problem.lags[0].given, areas)
        _warn_if_recomputed(problem)
    terms = (*problem.lags, *problem.errors)
    placed = np.all([term.given.on_the_map(areas.index) for term in terms], axis=0)
    others = problem.areas.loc[problem.ids[~problem.ids.isin(areas.index)]]
    return [part for part in (areas[placed], others) if len(part)]


def _case_weights(problem: Problem, areas: pd.DataFrame) -> np.ndarray:
    """Each row's case weight. One that has none counts as a typical area."""
    if problem.options.case_weights is None:
        return np.ones(len(areas))
    weights = case_weights(problem.options.case_weights, with_text_names(areas))
    return weights.fillna(np.median(problem.case_weights)).to_numpy()


def _on_rows(
    parameters: Sequence[Parameter],
    ids: pd.Index,
    adapted: Callable[[sparse.csr_array], sparse.csr_array],
) -> Operator:
    """The filter with these parameters, for other rows than the fit's."""
    parts = []
    for parameter in parameters:
        term = parameter.term
        w = adapted((term.links if ids.equals(term.links.ids) else term.given.subset(ids)).matrix)
        if w.nnz:
            parts.append((term.filter if w is term.filter.w else SpatialFilter(w), parameter.value))
    return Operator(len(ids), tuple(parts))
