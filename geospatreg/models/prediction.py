"""Predictions for changed covariates, and for areas whose y is missing."""

import numpy as np
import pandas as pd
from scipy import sparse

from geospatreg._messages import check_option
from geospatreg.errors import DataError
from geospatreg.io.numbers import usable_rows
from geospatreg.linalg.factor import lu
from geospatreg.linalg.filter import SpatialFilter
from geospatreg.models.design import Problem
from geospatreg.models.estimate import Estimate
from geospatreg.weights.align import placed_rows

KINDS = ("trend", "neighbors")


def _values(problem: Problem, side: int, areas: pd.DataFrame) -> pd.DataFrame:
    """One side of the formula, encoded as in the fit, with NaN where a row has a gap."""
    source = problem.sides[side].source(areas)
    source = source[source.notna().all(axis=1)]
    if not len(source):
        return pd.DataFrame(np.nan, areas.index, list(problem.specs[side].column_names))
    matrix = problem.sides[side].evaluate(source, problem.specs[side])
    values = pd.DataFrame(matrix.to_numpy(float), source.index, matrix.columns).reindex(areas.index)
    return values.where(np.isfinite(values))


def predict(fitted: Estimate, areas: pd.DataFrame, kind: str) -> pd.Series:
    """Predict every area that has covariates."""
    check_option("kind", kind, KINDS)
    if not isinstance(areas, pd.DataFrame):
        raise DataError(f"Pass a changed copy of the layer, not {type(areas).__name__}.")
    design, problem = fitted.design, fitted.design.problem
    rows = areas[placed_rows(problem.given[0], areas) & placed_rows(problem.given[1], areas)]
    x = _values(problem, 1, rows)
    x = x[usable_rows(x.isna(), "drop")]
    w1, w2 = (w.subset(x.index) for w in problem.given)
    first = problem.filters[0] if w1.ids.equals(problem.w1.ids) else SpatialFilter(w1._matrix)
    if fitted.rho and first.room(fitted.rho) <= 0:
        raise DataError(
            f"rho = {fitted.rho:.4g} is outside the bounds of the weights for these areas."
        )
    signal = design.regressors(x.to_numpy(), w1) @ fitted.beta
    result = trend = first.solver(fitted.rho)(signal)
    if kind == "neighbors":
        y = _values(problem, 0, rows.loc[x.index]).to_numpy()[:, 0]
        filtered = SpatialFilter(w2._matrix).matrix(fitted.lam) @ first.matrix(fitted.rho)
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
