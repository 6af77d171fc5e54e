"""The areas that weigh most on the answer, and what is odd about each."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geospatreg.models.answers import Answers

_MOST = 3
# In standard deviations, of a column and of a residual.
_ODD_VALUE, _ODD_RESIDUAL = 2.5, 2.0


@dataclass(frozen=True)
class OddValue:
    """An area's `value` in a column of the layer, of which nine areas in ten are within `usual`."""

    column: str
    value: float
    usual: tuple[float, float]


@dataclass(frozen=True)
class OddArea:
    """Its `cook` distance, its odd `values`, its `residual` if that is odd, and its `y`."""

    label: Hashable
    cook: float
    values: tuple[OddValue, ...]
    residual: float | None
    y: tuple[str, float] | None


def is_influential(cook: pd.Series) -> pd.Series:
    """Whether each Cook's distance is above the usual 4 / n, for the n areas that have one."""
    return cook > 4 / max(cook.count(), 1)


def most_influential(fitted: Answers, cook: pd.Series) -> list[OddArea]:
    """The few influential areas with the largest Cook's distances."""
    top = cook[is_influential(cook)].nlargest(_MOST)
    return [_described(fitted, label, float(distance)) for label, distance in top.items()]


def _described(fitted: Answers, label: Hashable, cook: float) -> OddArea:
    problem, source = fitted.problem, fitted.problem.x_encoder.source
    # Of a panel's periods, the one that fits worst.
    rows = problem.rows_of(label)
    residuals = fitted.by_area.observations["std_resid"].loc[problem.row_ids[rows]].to_numpy()
    worst = np.nan_to_num(np.abs(residuals), nan=-1).argmax()
    residual, place = float(residuals[worst]), int(problem.modelled[: rows[worst]].sum())
    coded, row = problem.x_encoder.of_source(source), source.index[place]
    low, middle, high = np.quantile(coded, [0.05, 0.5, 0.95], axis=0)
    spread = np.where(high > low, high - low, np.inf) / 3.3  # the standard deviation, if normal
    scores = np.abs(coded[place] - middle) / spread
    odd = [
        name for j in np.argsort(-scores) if scores[j] > _ODD_VALUE for name in problem.variables[j]
    ]
    columns = [source[name] for name in dict.fromkeys(odd) if source[name].dtype.kind == "f"]
    values = [
        OddValue(str(c.name), c.iloc[place], tuple(c.quantile([0.05, 0.95]))) for c in columns
    ]
    # An interaction can be odd though none of its variables is.
    values = [odd for odd in values if not odd.usual[0] <= odd.value <= odd.usual[1]][:2]
    response = problem.y_encoder.source
    y = (str(response.columns[0]), response.iloc[:, 0].loc[row]) if response.shape[1] == 1 else None
    return OddArea(
        label, cook, tuple(values), residual if abs(residual) > _ODD_RESIDUAL else None, y
    )
