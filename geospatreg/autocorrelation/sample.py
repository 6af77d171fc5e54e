"""A column matched to its weights, with the rows that cannot be used left out."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from geospatreg._messages import count
from geospatreg._naming import naming
from geospatreg._types import Values
from geospatreg.errors import DataError
from geospatreg.io.tables.keys import id_order
from geospatreg.io.tables.kinds import Labels, Numbers, as_numbers, decide
from geospatreg.io.tables.missing import usable_rows
from geospatreg.weights.core import WeightsLike, as_links, check_length
from geospatreg.weights.links import Links
from geospatreg.weights.matching import match

FEWEST_AREAS = 4
_REORDERED_FROM = 20_000


def label(values: pd.Series) -> str:
    """What to call a column in a sentence."""
    return "The variable" if values.name is None else str(values.name)


def matched(values: Values, w: WeightsLike | Links) -> tuple[pd.Series, Links]:
    """A column and its weights, labelled alike. An array is in the order of the weights."""
    if isinstance(values, pd.Series):
        return values, match(as_links(w), values)
    w = as_links(w)
    if np.ndim(values) > 1:
        raise DataError("Pass one column, such as areas['price'], not a table.")
    check_length(values, w)
    return pd.Series(values, w.ids), replace(w, labels="user")


def beside(column: pd.Series, other: Values, name: str) -> pd.Series:
    """A second column as numbers, on the first one's rows. An array is in their order."""
    if isinstance(other, str) or np.ndim(other) != 1:
        raise DataError(f"Pass `{name}` as one column, such as areas['POP'].")
    if not isinstance(other, pd.Series):
        if np.size(other) != len(column):
            raise DataError(f"`{name}` has {np.size(other):,} values, for {len(column):,} areas.")
        other = pd.Series(other, column.index)
    if not other.index.is_unique or not other.index.isin(column.index).any():
        raise DataError(f"`{name}` cannot be matched to the values. Give both the same index.")
    return numeric(other).reindex(column.index).rename(name if other.name is None else other.name)


def is_categorical(values: pd.Series) -> bool:
    """Whether a column holds classes: unordered labels, or only two different values."""
    if getattr(values.dtype, "ordered", False):
        return False
    return values.nunique() == 2 or (values.notna().any() and as_numbers(values) is None)


def numeric(values: pd.Series, *, ranks: bool = False) -> pd.Series:
    """A column as floats. Ordered categories need `ranks`."""
    if ranks and getattr(values.dtype, "ordered", False):
        return values.cat.codes.where(values.notna()).astype(float).rename(values.name)
    if values.isna().all():
        return pd.Series(np.nan, values.index, name=values.name)
    kind = decide(values)
    if not isinstance(kind, Numbers):
        raise DataError(
            f"{label(values)} holds categories, such as {values.dropna().iloc[0]!r}. Test them "
            "with join counts (--test joins). If they have an order, code them as numbers and "
            "test their ranks."
        )
    return kind.read(values)


def check_varies(values: np.ndarray, name: str) -> None:
    """Refuse a column that has nothing to test."""
    if len(values) < FEWEST_AREAS:
        raise DataError(
            f"{name} has values for {count(len(values), 'area')}, which is too few areas. A test "
            f"needs at least {FEWEST_AREAS}."
        )
    if np.ptp(values) <= 1e-14 * np.abs(values).max():
        raise DataError(f"{name} is the same in every area, so it has no pattern to test.")


def standardized(values: np.ndarray) -> np.ndarray:
    """Values with mean zero and mean square one."""
    z = values - values.mean()
    z /= np.abs(z).max()
    z -= z.mean()
    return z / np.sqrt(np.mean(z * z))


@dataclass(frozen=True)
class Sample:
    """Values and their weights. For classes, `values` are positions in `classes`."""

    name: str
    values: np.ndarray
    w: Links
    index: pd.Index
    classes: pd.Index | None = None
    # A second column on the same rows, for a bivariate test.
    other: pd.Series | None = None

    @classmethod
    def of(
        cls, values: Values, w: WeightsLike | Links, missing: str, *, kind: str = "numbers"
    ) -> "Sample":
        """Take a column as "numbers", "ranks" or "classes"."""
        column, w = matched(values, w)
        name, index, classes = label(column), column.index, None
        column = column[w.on_the_map(index)]
        if kind == "classes":
            column = Labels.of(column).read(column)
        else:
            column = numeric(column, ranks=kind == "ranks")
        with naming(w):
            column = column[usable_rows(column.isna().to_frame(name), missing)]
        if kind == "classes":
            codes, classes = pd.factorize(column.astype(object))
            order = id_order(classes)
            numbers, classes = np.argsort(order)[codes], classes[order]
            if len(classes) == 1:
                raise DataError(f"{name} has the single class {classes[0]!r}. A test needs two.")
        else:
            numbers = (column.rank() if kind == "ranks" else column).to_numpy()
        return cls.checked(name, numbers, w.subset(column.index), index, classes)

    @classmethod
    def checked(
        cls,
        name: str,
        numbers: np.ndarray,
        w: Links,
        index: pd.Index,
        classes: pd.Index | None = None,
    ) -> "Sample":
        """Values in the order of their weights. Those with nothing to test are refused."""
        check_varies(numbers, name)
        if (w.counts > 0).sum() < FEWEST_AREAS:
            raise DataError(
                f"Under these weights ({w.name}), "
                f"{count(int((w.counts > 0).sum()), 'area has', 'areas have')} "
                f"neighbors, and a test needs {FEWEST_AREAS}. Use wider weights, or close gaps "
                "with a tolerance."
            )
        return cls(name, numbers, w, index, classes)

    def in_canonical_order(self) -> tuple[np.ndarray, sparse.csr_array]:
        """Positions by value and then by ID, and the weights in that order.

        A seed then draws alike in any row order.
        """
        by_id = id_order(self.w.ids)
        order = by_id[self.values[by_id].argsort(kind="stable")]
        matrix = self.w.matrix[order][:, order]
        matrix.sort_indices()
        return order, matrix

    def with_neighbors_together(self) -> "Sample":
        """On a large map, the rows in an order that makes products of the weights faster."""
        if len(self.values) < _REORDERED_FROM // 4:
            return self
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        near = reverse_cuthill_mckee(self.w.raw)
        other = None if self.other is None else self.other.iloc[near]
        return replace(
            self, values=self.values[near], w=self.w.subset(self.w.ids[near]), other=other
        )

    def for_permuting(self) -> tuple[np.ndarray, sparse.csr_array]:
        """An order of the rows that does not depend on the given one, and the weights in it."""
        order, matrix = self.in_canonical_order()
        if len(order) >= _REORDERED_FROM:
            from scipy.sparse.csgraph import reverse_cuthill_mckee

            # Neighbors close in memory make each of the many products faster.
            near = reverse_cuthill_mckee(matrix)
            order, matrix = order[near], matrix[near][:, near]
        return order, matrix
