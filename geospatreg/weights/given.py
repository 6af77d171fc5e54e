"""Weights that the user supplies: groups, a matrix, a table of pairs, or libpysal's."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from geospatreg._messages import check_column, count, name_some, warn
from geospatreg.errors import DataError, DataWarning
from geospatreg.geometry.footprint import Footprint
from geospatreg.geometry.pairs import check_links, pair_matrix
from geospatreg.io.keys import check_unique, match_keys
from geospatreg.io.kinds import as_numbers
from geospatreg.weights.core import Weights, announced


def as_ids(ids: Iterable[Any]) -> pd.Index:
    """A unique index, from a list of IDs or from a layer's own index."""
    if isinstance(ids, pd.DataFrame | gpd.GeoSeries):
        ids = ids.index
    index = pd.Index(ids if hasattr(ids, "dtype") else list(ids))
    check_unique(index, "the IDs")
    return index


def block(areas: pd.DataFrame, column: str, *, style: str = "row") -> Weights:
    """Link all areas that have the same value in a column, as Doreian did for parish types.

    Areas with no value are islands.
    """
    check_column(areas.columns, column)
    group, _ = pd.factorize(areas[column])
    rows = np.flatnonzero(group >= 0)
    sizes = np.bincount(group[rows])
    check_links(float(sizes @ (sizes - 1)), f"Blocks of {column!r}", "Use smaller groups.")
    member = sparse.csr_array((np.ones(len(rows)), (rows, group[rows])), (len(areas), len(sizes)))
    raw = sparse.csr_array(member @ member.T - sparse.diags_array((group >= 0).astype(float)))
    return announced(
        Weights(raw, as_ids(areas), style, f"blocks of {column}", _footprint=Footprint.of(areas))
    )


def from_entries(
    i: np.ndarray, j: np.ndarray, values: np.ndarray, ids: pd.Index, style: str, name: str
) -> Weights:
    """Weights from positions and values that have not been checked."""
    bad = ~(np.isfinite(values) & (values >= 0))
    if bad.any():
        k = bad.argmax()
        raise DataError(
            f"The weight from {ids[i[k]]} to {ids[j[k]]} is {values[k]}. Weights must be finite "
            "and not negative; use 0 for no link."
        )
    own = (i == j) & (values > 0)
    if own.any():
        warn(f"Dropped the link from an area to itself for {name_some(ids[i[own]])}.", DataWarning)
    keep = (i != j) & (values > 0)
    i, j, values = i[keep], j[keep], values[keep]
    raw = pair_matrix(i, j, values, len(ids))
    if raw.nnz < len(i):
        k = pd.DataFrame({"i": i, "j": j}).duplicated().argmax()
        raise DataError(
            f"The link from {ids[i[k]]} to {ids[j[k]]} is given more than once. Keep one row for "
            "each direction, summing the weights if they are flows."
        )
    return Weights(raw, ids, style, name)


def _labelled(w: Weights, ids: Iterable[Any] | None) -> Weights:
    """New weights, with a record of where their IDs came from. `ids` is the user's argument."""
    if ids is not None:
        return announced(w._matched(ids) if isinstance(ids, pd.DataFrame | gpd.GeoSeries) else w)
    counts_rows = w.ids.name is None and w.ids.equals(pd.RangeIndex(len(w)))
    return announced(replace(w, _labels="numbers" if counts_rows else "found"))


def _by_labels(table: pd.DataFrame, ids: pd.Index | None) -> tuple[pd.DataFrame, pd.Index]:
    """A square table with its rows and columns in the order of `ids`, or of its own labels."""

    def order(wanted: pd.Index, labels: pd.Index) -> np.ndarray:
        found = match_keys(wanted, labels)
        if len(np.unique(found[found >= 0])) == len(labels) == len(wanted):
            return found
        if isinstance(labels, pd.RangeIndex):
            return np.arange(len(labels))
        raise DataError(
            f"The matrix is labelled {name_some(labels, 3)}, which does not match "
            f"{name_some(wanted[found < 0] if (found < 0).any() else wanted, 3)}. Relabel it, or "
            "pass matrix.to_numpy() to match by position."
        )

    # A table that was read from a file often has labels on one side only.
    unlabelled = [isinstance(axis, pd.RangeIndex) for axis in table.axes]
    labels = table.columns if unlabelled == [True, False] else table.index
    if unlabelled == [False, False]:
        table = table.iloc[:, order(labels, table.columns)]
    if ids is None:
        counts_rows = labels.astype(str).equals(pd.RangeIndex(len(labels)).astype(str))
        return table, pd.RangeIndex(len(labels)) if counts_rows and any(unlabelled) else labels
    rows = np.arange(len(labels)) if all(unlabelled) else order(ids, labels)
    return table.iloc[rows, rows], ids


def from_matrix(matrix: Any, *, ids: Iterable[Any] | None = None, style: str = "raw") -> Weights:
    """Weights from a square array, sparse matrix or DataFrame. Row i lists i's neighbors.

    `ids` labels the rows, and may be the layer itself. A DataFrame's own labels serve by default.
    With no labels at all, each use checks against the geometry which row is which.

    >>> from_matrix([[0, 2], [1, 0]], ids=["a", "b"]).lag([10, 20]).tolist()
    [40.0, 10.0]
    """
    labels = None if ids is None else as_ids(ids)
    if isinstance(matrix, pd.DataFrame) and matrix.shape[0] == matrix.shape[1]:
        matrix, labels = _by_labels(matrix, labels)
    try:
        entries = sparse.coo_array(matrix if sparse.issparse(matrix) else np.asarray(matrix, float))
    except (TypeError, ValueError) as error:
        raise DataError(f"The matrix must hold only numbers ({error}).") from None
    index = as_ids(pd.RangeIndex(entries.shape[0]) if labels is None else labels)
    if entries.shape != (len(index), len(index)):
        raise DataError(
            f"The matrix has shape {entries.shape}, for {count(len(index), 'ID')}. It needs one "
            "row and one column for each."
        )
    entries = entries.tocsr().tocoo()
    values = entries.data.astype(float)
    return _labelled(
        from_entries(entries.row, entries.col, values, index, style, "given matrix"), ids
    )


def from_pairs(
    pairs: Any,
    *,
    ids: Iterable[Any] | None = None,
    symmetric: bool = False,
    style: str = "raw",
) -> Weights:
    """Weights from rows of focal ID, neighbor ID and, optionally, weight.

    `pairs` is a DataFrame or a list of tuples. Columns named `focal`, `neighbor` and `weight`
    are used if present, else the first two or three. `ids` lists all areas, islands too. With
    `symmetric`, a link given one way only is added the other way.

    >>> from_pairs([("a", "b", 5), ("b", "c", 1)], symmetric=True).to_dict()["links"]
    4
    """
    table = pair_table(pd.DataFrame(pairs))
    ends = pd.concat([table["focal"], table["neighbor"]])
    index = as_ids(ends.unique() if ids is None else ids)
    i, j = np.split(positions(ends, index, "The pairs"), 2)
    w = from_entries(i, j, table["weight"].to_numpy(), index, style, "given pairs")
    if symmetric:
        back = sparse.csr_array(w._raw.T)
        w = Weights(w._raw + back - back.multiply(w._raw != 0), index, style, w.name)
    return announced(replace(w, _labels="found")) if ids is None else _labelled(w, ids)


def pair_table(table: pd.DataFrame) -> pd.DataFrame:
    """A user's table of pairs under the names `focal`, `neighbor` and `weight`."""
    if {"focal", "neighbor"} <= set(table.columns):
        table = table[[name for name in ("focal", "neighbor", "weight") if name in table]]
    if table.shape[1] not in (2, 3):
        raise DataError(
            f"A table of pairs has two or three columns, and this one has {table.shape[1]}. Name "
            "the ones to use focal, neighbor and weight."
        )
    weight = as_numbers(table.iloc[:, 2]) if table.shape[1] == 3 else 1.0
    if weight is None:
        raise DataError(f"The weights in column {table.columns[2]!r} are not numbers.")
    return pd.DataFrame({"focal": table.iloc[:, 0], "neighbor": table.iloc[:, 1], "weight": weight})


def positions(wanted: pd.Series, ids: pd.Index, source: str) -> np.ndarray:
    """Where each wanted ID stands in `ids`. Unknown ones are an error."""
    codes, distinct = pd.factorize(wanted, use_na_sentinel=False)
    found = match_keys(distinct, ids)
    if (found < 0).any():
        raise DataError(
            f"{source} name {count(int((found < 0).sum()), 'area')} that the layer lacks: "
            f"{name_some(distinct[found < 0])}. The layer's IDs are {name_some(ids, 3)}. Name "
            "the right ID column with --id (id=)."
        )
    return found[codes]


def from_libpysal(w: Any, *, ids: Iterable[Any] | None = None, style: str | None = None) -> Weights:
    """Weights from a libpysal `Graph` or `W`, with the same values unless `style` is given.

    `ids` names its rows, in its own order. Without that, labels 0, 1, 2, ... are taken as
    mere row numbers, as in `from_matrix`.
    """
    if hasattr(w, "adjacency"):
        # A Graph's `sparse` is not always in the order of its IDs, so its labels are used.
        links, labels, transform = w.adjacency, as_ids(w.unique_ids.rename(None)), w.transformation
        i, j = (labels.get_indexer(links.index.get_level_values(end)) for end in (0, 1))
        values = links.to_numpy(float)
    else:
        entries, labels, transform = sparse.coo_array(w.sparse), as_ids(w.id_order), w.transform
        i, j, values = entries.row, entries.col, entries.data.astype(float)
    style = style or {"R": "row", "B": "binary"}.get(transform.upper(), "raw")
    index = labels if ids is None else as_ids(ids)
    if not labels.equals(pd.RangeIndex(len(labels))) and labels.isin(index).all():
        index = labels  # they are these IDs already, in an order of their own
    elif len(index) != len(labels):
        raise DataError(f"There are {len(index):,} IDs for {count(len(labels), 'area')}.")
    return _labelled(from_entries(i, j, values, index, style, "libpysal"), ids)
