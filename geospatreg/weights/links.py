"""Weights as the package uses them: a plain value, which the public `Weights` wraps."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse

from geospatreg._messages import check_option, count, name_some, warn
from geospatreg._naming import AreaNames, name_areas
from geospatreg.errors import DataError, IslandWarning
from geospatreg.geometry.footprint import Footprint
from geospatreg.geometry.pairs import MOST_LINKS, check_links, neighbor_counts, pattern
from geospatreg.io.tables.keys import check_unique

STYLES = ("row", "binary", "raw")

_DENSE_RINGS_UP_TO = 5_000


@dataclass(frozen=True, eq=False)
class Links:
    """The builder's `raw` values (n, n) between the areas `ids`, and the style that makes W."""

    raw: sparse.csr_array
    ids: pd.Index
    style: str
    name: str
    perimeter: np.ndarray | None = None
    # Rows of the layer that had no geometry, and the shapes of those that did.
    left_out: pd.Index = field(default_factory=lambda: pd.Index([]))
    footprint: Footprint | None = None
    # Whether the IDs were passed by the user, found in the data, or only count its rows.
    labels: Literal["user", "found", "numbers"] = "user"
    names: AreaNames = field(default_factory=AreaNames)

    def __post_init__(self) -> None:
        styles = STYLES if self.perimeter is None else (*STYLES, "perimeter")
        check_option("style", self.style, styles)
        self.raw.sum_duplicates()
        self.raw.eliminate_zeros()

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def counts(self) -> np.ndarray:
        """Each area's number of neighbors."""
        return neighbor_counts(self.raw)

    @cached_property
    def divisors(self) -> np.ndarray:
        """What each row of raw values is divided by."""
        if self.style == "row":
            totals = self.raw.sum(axis=1)
        elif self.style == "perimeter" and self.perimeter is not None:
            # An area that has collapsed has no perimeter, and a link only by link_islands().
            totals = np.where(self.perimeter > 0, self.perimeter, self.raw.sum(axis=1))
        else:
            return np.ones(len(self))
        # An island is scaled as if it had one typical neighbor; only CAR's variance sees this.
        typical = self.raw.data.mean() if self.raw.nnz else 1.0
        return np.where(self.counts > 0, totals, typical)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """W itself."""
        matrix = pattern(self.raw)
        if self.style != "binary":
            matrix.data = self.raw.data / np.repeat(self.divisors, self.counts)
        return matrix

    @property
    def islands(self) -> pd.Index:
        """The IDs of the areas that have no neighbors."""
        return self.ids[self.counts == 0]

    @property
    def description(self) -> str:
        """The kind and the style, in words."""
        return f"{self.name}, {self.style} style"

    def has_even_rows(self, *, with_islands: bool) -> bool:
        """Whether all rows have the same sum, so that the lag of a constant is a constant."""
        sums = self.matrix.sum(axis=1)
        if not with_islands:
            sums = sums[self.counts > 0]
        return bool(np.ptp(sums) <= 1e-9 * sums.max())

    def same_values(self, other: "Links") -> bool:
        """Whether other weights for these areas hold the same values."""
        if self is other:
            return True
        difference = self.matrix - other.subset(self.ids).matrix
        return bool(abs(difference).max() <= 1e-13 * self.matrix.max())

    def on_the_map(self, index: pd.Index) -> np.ndarray:
        """Which rows had geometry when the weights were made."""
        if not len(self.left_out):
            return np.ones(len(index), bool)
        return ~index.isin(self.left_out)

    def subset(self, ids: Iterable[Hashable]) -> "Links":
        """These areas alone, in this order, cut from the raw values and standardized again."""
        wanted = ids if isinstance(ids, pd.Index) else pd.Index(list(ids), name=self.ids.name)
        check_unique(wanted, "the data")
        if wanted.equals(self.ids):
            return self
        if len(self.left_out):
            wanted = wanted[self.on_the_map(wanted)]
        rows = self.ids.get_indexer(wanted)
        if (rows < 0).any():
            # Labels that fail to match are shown as they are, so that 1 differs from '1'.
            unknown = name_some(list(map(repr, wanted[rows < 0].tolist())))
            raise DataError(
                f"The weights do not know {count(int((rows < 0).sum()), 'row')}: "
                f"{unknown}. Their own IDs are "
                f"{name_some(list(map(repr, self.ids[:3].tolist())))} and so on. Build the "
                "weights from this layer, or give both the same index."
            )
        cut = replace(
            self,
            raw=self.raw[rows][:, rows],
            ids=wanted,
            perimeter=None if self.perimeter is None else self.perimeter[rows],
            footprint=None if self.footprint is None else self.footprint.take(rows),
            labels="found" if self.labels == "numbers" else self.labels,
        )
        stranded = wanted[(cut.counts == 0) & (self.counts[rows] > 0)]
        warn_of_islands(self, stranded, "no neighbors once other rows are left out")
        return cut

    def rings(self, most: int) -> Iterator[sparse.csr_array]:
        """The pairs at 1, 2, ... steps, until `most` or until there are none."""
        step = pattern(self.raw)
        start = sparse.eye_array(len(self), format="csr")
        if len(self) <= _DENSE_RINGS_UP_TO and step.nnz > 25 * len(self):
            return _dense_rings(step, most)

        def walk(start: sparse.csr_array, scale: float) -> Iterator[sparse.csr_array]:
            ring = seen = start.astype(bool)
            linked = step.astype(bool)
            for _ in range(most):
                ring = (ring @ linked) > seen
                seen = seen + ring
                check_links(seen.nnz * scale, f"Order {most}", "Ask for a lower order.")
                if not ring.nnz:
                    return
                yield pattern(ring)

        if len(self) ** 2 > MOST_LINKS:
            # A walk from a sample of areas refuses too many pairs before they are made.
            sample = start[:: len(self) // 100]
            for _ in walk(sample, len(self) / sample.shape[0]):
                pass
        return walk(start, 1)

    def with_pairs(self, pairs: sparse.csr_array, name: str) -> "Links":
        """Other pairs of the same areas, weighted equally."""
        style = "row" if self.style in ("row", "perimeter") else "binary"
        return replace(self, raw=pairs, style=style, name=name, perimeter=None)


def _dense_rings(step: sparse.csr_array, most: int) -> Iterator[sparse.csr_array]:
    """`Links.rings` for wide weights. Each area's reach is a row of bits."""
    n, linked = step.shape[0], np.diff(step.indptr) > 0
    reach = np.packbits(np.eye(n, 64 * -(-n // 64), dtype=bool), axis=1).view(np.uint64)
    for _ in range(most):
        # One more step reaches all that the neighbors reached.
        further = reach.copy()
        for area in np.flatnonzero(linked):
            neighbors = step.indices[step.indptr[area] : step.indptr[area + 1]]
            further[area] |= np.bitwise_or.reduce(reach[neighbors])
        ring = np.unpackbits((further & ~reach).view(np.uint8), axis=1, count=n).view(bool)
        starts, reach = np.r_[0, ring.sum(axis=1).cumsum()], further
        if not starts[-1]:
            return
        columns = np.flatnonzero(ring) % n
        yield sparse.csr_array((np.ones(len(columns)), columns, starts), (n, n))


def warn_of_islands(w: Links, ids: pd.Index, lacking: str = "no neighbors") -> None:
    """The warning for areas without neighbors, if there are any."""
    if len(w) == 1:
        warn(
            "There is only one area, which is too few for it to have neighbors. Use a layer with "
            "a row for each area.",
            IslandWarning,
        )
    elif len(ids):
        warn(
            f"{count(len(ids), 'area has', 'areas have')} {lacking}: {name_areas(ids, w)}. "
            "Islands are kept, with a spatial lag of zero. To link each to its nearest area, use "
            "--link-islands (link_islands).",
            IslandWarning,
        )
