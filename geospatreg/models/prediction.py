"""Predictions for changed covariates, and for areas whose y is missing."""

import numpy as np
import pandas as pd
from scipy import sparse

from geospatreg._messages import check_option, name_some, warn
from geospatreg.errors import DataError, DataWarning
from geospatreg.io.missing import usable_rows
from geospatreg.linalg.factor import lu
from geospatreg.linalg.filter import SpatialFilter
from geospatreg.models.design import Problem
from geospatreg.models.estimate import Estimate
from geospatreg.models.formula import with_text_names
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
    again = _values(problem, 1, problem.areas.loc[problem.w1.ids[some]]).to_numpy()
    same = np.abs(again - problem.x[some]) <= 1e-9 * np.abs(problem.x).max(axis=0)
    if moved := [
        name for name, kept in zip(problem.names, same.all(axis=0), strict=True) if not kept
    ]:
        warn(
            f"{name_some(moved)} is computed again from the whole new column, which can hide a "
            "change. Use center() or scale(), which remember the fit's values.",
            DataWarning,
        )


def predict(fitted: Estimate, areas: pd.DataFrame, kind: str) -> pd.Series:
    """Predict every area that has covariates."""
    check_option("kind", kind, KINDS)
    if not isinstance(areas, pd.DataFrame):
        raise DataError(f"Pass a changed copy of the layer, not {type(areas).__name__}.")
    design, problem = fitted.design, fitted.design.problem
    if not len(areas):
        raise DataError("The layer has no rows to predict.")
    if areas is not problem.areas:
        match(problem.given[0], areas)
        _warn_if_recomputed(problem)
    rows = areas[
        problem.given[0].on_the_map(areas.index) & problem.given[1].on_the_map(areas.index)
    ]
    others = problem.areas.loc[problem.w1.ids[~problem.w1.ids.isin(areas.index)]]

    def everywhere(side: int) -> pd.DataFrame:
        return pd.concat([_values(problem, side, part) for part in (rows, others) if len(part)])

    x = everywhere(1)
    x = x[usable_rows(x.isna(), "drop")]
    w1, w2 = (w.subset(x.index) for w in problem.given)
    first = problem.filters[0] if w1.ids.equals(problem.w1.ids) else SpatialFilter(w1.matrix)
    if fitted.rho and first.w.nnz and first.room(fitted.rho) <= 0:
        raise DataError(
            f"rho = {fitted.rho:.4g} is outside the bounds of the weights for these areas."
        )
    signal = design.regressors(x.to_numpy(), w1) @ fitted.beta
    result = trend = first.solver(fitted.rho if first.w.nnz else 0)(signal)
    if kind == "neighbors":
        y = everywhere(0).loc[x.index].to_numpy()[:, 0]
        filtered = SpatialFilter(w2.matrix).matrix(fitted.lam) @ first.matrix(fitted.rho)
        gap, unknown = y - trend, np.isnan(y)
        if unknown.any():
            # The conditional mean given the observed areas, from the sparse precision matrix.
            precision = (
                filtered if design.model == "car" else sparse.csr_array(filtered.T @ filtered)
            )
            rim = precision[unknown]
            gap[unknown] = -lu(rim[:, unknown]).solve(rim[:, ~unknown] @ gap[~unknown])
        result = trend + gap - np.where(unknown, 0, filtered @ gap)
    return pd.Series(result, x.index, name=problem.response).reindex(areas.index)
