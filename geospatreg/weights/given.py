"""Weights that the user supplies: groups, a matrix, a table of pairs, libpysal's, or a file."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from geospatreg._messages import check_column, count, name_some
from geospatreg._naming import AreaNames
from geospatreg.errors import DataError
from geospatreg.geometry.footprint import Footprint
from geospatreg.geometry.pairs import check_links
from geospatreg.io.paths import PathLike
from geospatreg.io.tables.keys import match_keys
from geospatreg.io.tables.kinds import Labels
from geospatreg.weights.core import Weights, announced
from geospatreg.weights.entries import (
    Ids,
    as_ids,
    from_entries,
    labelled,
    libpysal_links,
    pair_table,
)
from geospatreg.weights.files import read_links
from geospatreg.weights.links import Links

if TYPE_CHECKING:
    from libpysal.graph import Graph
    from libpysal.weights import W


def block(areas: pd.DataFrame, column: str, *, style: str = "row") -> Weights:
    """Link all areas that have the same value in a column, as Doreian did for parish types.

    Areas with no value, which includes blank text and marks such as #N/A, are islands.
    """
    check_column(areas.columns, column)
    group, _ = pd.factorize(Labels.of(areas[column]).read(areas[column]))
    rows = np.flatnonzero(group >= 0)
    sizes = np.bincount(group[rows])
    check_links(float(sizes @ (sizes - 1)), f"Blocks of {column!r}", "Use smaller groups.")
    member = sparse.csr_array((np.ones(len(rows)), (rows, group[rows])), (len(areas), len(sizes)))
    raw = sparse.csr_array(member @ member.T - sparse.diags_array((group >= 0).astype(float)))
    links = Links(raw, as_ids(areas), style, f"blocks of {column}", footprint=Footprint.of(areas))
    return announced(replace(links, names=AreaNames.of(areas)))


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


def from_matrix(
    matrix: ArrayLike | sparse.sparray | pd.DataFrame, *, ids: Ids | None = None, style: str = "raw"
) -> Weights:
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
    w = from_entries(entries.row, entries.col, values, index, style, "given matrix")
    return announced(labelled(w, ids))


def from_pairs(
    pairs: pd.DataFrame | Iterable[tuple],
    *,
    ids: Ids | None = None,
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
        back = sparse.csr_array(w.raw.T)
        w = Links(w.raw + back - back.multiply(w.raw != 0), index, style, w.name)
    return announced(replace(w, labels="found") if ids is None else labelled(w, ids))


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


def from_libpysal(w: "Graph | W", *, ids: Ids | None = None, style: str | None = None) -> Weights:
    """Weights from a libpysal `Graph` or `W`, with the same values unless `style` is given.

    `ids` names its rows, in its own order. Without that, labels 0, 1, 2, ... are taken as
    mere row numbers, as in `from_matrix`.
    """
    return announced(libpysal_links(w, ids, style))


def read(
    path: PathLike, *, ids: Ids | None = None, id: str | None = None, style: str | None = None
) -> Weights:
    """Read a GAL, GWT, SWM or CSV file.

    `ids` is the layer, or its index. The file's labels may be the values of one of its columns,
    or row numbers from 0 or 1; where both fit, the geometry decides. `id` settles it instead: the
    column's name, "index" or "ROW_NUMBER". Values are kept as they are, unless `style` is given;
    a GAL file has none, and is row-standardized.
    """
    return announced(read_links(path, ids, id, style))
