"""Match weights to the rows that they are used with."""

from typing import Any

import numpy as np
import pandas as pd

from geospatreg.errors import DataError
from geospatreg.weights.core import Weights
from geospatreg.weights.given import from_libpysal
from geospatreg.weights.shapes import check_unique, refuse_renumbered


def as_weights(w: Any) -> Weights:
    """Weights from whatever an argument may hold."""
    if isinstance(w, Weights):
        return w
    if any(kind.__module__.startswith("libpysal") for kind in type(w).__mro__):
        return from_libpysal(w)
    raise DataError(
        f"Expected weights, not {type(w).__name__}. Build them with weights.queen(areas), or "
        "convert a matrix with weights.from_matrix()."
    )


def placed_rows(w: Weights, rows: pd.DataFrame | pd.Series) -> np.ndarray:
    """Which rows are on the weights' map. Refuses rows that were renumbered since."""
    check_unique(rows.index, "the data")
    refuse_renumbered(w.ids, w._marks, rows)
    return ~rows.index.isin(w._left_out) if len(w._left_out) else np.ones(len(rows), bool)
