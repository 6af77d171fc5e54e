"""Match weights to the rows that they are used with."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geospatreg._messages import name_some
from geospatreg.errors import DataError
from geospatreg.weights.core import Weights
from geospatreg.weights.given import from_libpysal
from geospatreg.weights.shapes import check_unique, hash_rows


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
    if w._marks is not None and isinstance(rows, gpd.GeoDataFrame):
        _refuse_renumbered(w, rows)
    return ~rows.index.isin(w._left_out) if len(w._left_out) else np.ones(len(rows), bool)


def _refuse_renumbered(w: Weights, areas: gpd.GeoDataFrame) -> None:
    assert w._marks is not None
    if areas.active_geometry_name not in areas.columns:
        return
    marks = hash_rows(shapely.bounds(areas.geometry.to_numpy()).reshape(-1, 4))
    at = w.ids.get_indexer(areas.index)
    moved = (at >= 0) & (marks != w._marks[at])
    # A reprojected or edited shape matches nothing; a renumbered one matches another ID.
    if moved.any() and (swapped := np.isin(marks[moved], w._marks)).any():
        raise DataError(
            f"Rows {name_some(areas.index[moved][swapped])} are not the areas that had those IDs "
            "when the weights were built, as after reset_index() or merge(). Build the weights "
            "again, or keep a lasting index with read_layer(id=...)."
        )
