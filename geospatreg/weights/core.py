"""The Weights value."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from geospatreg._messages import check_option, check_whole, count, name_some, warn
from geospatreg._render import Result, Text, number, plain
from geospatreg.errors import DataError, IslandWarning
from geospatreg.geometry.footprint import Footprint
from geospatreg.geometry.pairs import MOST_LINKS, check_links, pair_matrix, pattern
from geospatreg.geometry.shapes import Layer, Shapes
from geospatreg.io.keys import check_unique
from geospatreg.io.paths import PathLike

if TYPE_CHECKING:
    import geopandas as gpd

# Within Weights, the name `sparse` is a property.
Matrix: TypeAlias = sparse.csr_array
STYLES = ("row", "binary", "raw")


def entries_with_islands(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and values by row, where an empty row has a zero on the diagonal."""
    links, alone = matrix.tocoo(), np.flatnonzero(np.diff(matrix.indptr) == 0)
    order = np.r_[links.row, alone].argsort(kind="stable")
    values = np.r_[links.data, np.zeros(len(alone))]
    return np.r_[links.row, alone][order], np.r_[links.col, alone][order], values[order]


@dataclass(frozen=True, eq=False, repr=False)
class Weights(Result):
    """Who neighbors whom, and how much. Made by the builders in `geospatreg.weights`.

    Weights never change. They carry the layer's index as `ids`, and every use aligns on it.
    """

    _raw: sparse.csr_array
    ids: pd.Index
    style: str
    name: str
    _perimeter: np.ndarray | None = None
    # Rows of the layer that had no geometry, and the shapes of those that did.
    _left_out: pd.Index = field(default_factory=lambda: pd.Index([]))
    _footprint: Footprint | None = None
    # Whether the IDs were passed by the user, found in the data, or only count its rows.
    _labels: Literal["user", "found", "numbers"] = "user"

    def __post_init__(self) -> None:
        check_option("style", self.style, STYLES + ("perimeter",) * (self._perimeter is not None))
        self._raw.sum_duplicates()
        self._raw.eliminate_zeros()

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def _divisors(self) -> np.ndarray:
        """What each row of raw values is divided by."""
        if self.style not in ("row", "perimeter"):
            return np.ones(len(self))
        totals: Any = self._raw.sum(axis=1) if self.style == "row" else self._perimeter
        # An island is scaled as if it had one typical neighbor; only CAR's variance sees this.
        typical = self._raw.data.mean() if self._raw.nnz else 1.0
        return np.where(self._counts > 0, totals, typical)

    @cached_property
    def _counts(self) -> np.ndarray:
        return np.diff(self._raw.indptr)

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        matrix = pattern(self._raw)
        if self.style != "binary":
            matrix.data = self._raw.data / np.repeat(self._divisors, self._counts)
        return matrix

    @property
    def sparse(self) -> sparse.csr_array:
        """A copy of the matrix, with rows and columns in the order of `ids`."""
        return self._matrix.copy()

    @property
    def islands(self) -> pd.Index:
        """The IDs of the areas that have no neighbors."""
        return self.ids[self._counts == 0]

    def restyle(self, style: str) -> Weights:
        """The same links as "row", "binary", "raw" or, for borders, "perimeter" weights."""
        return replace(self, style=style)

    def symmetrize(self) -> Weights:
        """The mean of the matrix and its transpose, as raw weights. Binary weights stay binary."""
        mean = sparse.csr_array((self._matrix + self._matrix.T) / 2)
        style = "binary" if self.style == "binary" else "raw"
        return replace(
            self, _raw=mean, style=style, name=f"{self.name}, symmetrized", _perimeter=None
        )

    def subset(self, ids: Iterable[Any]) -> Weights:
        """These areas alone, in this order, cut from the raw values and standardized again."""
        wanted = ids if isinstance(ids, pd.Index) else pd.Index(list(ids), name=self.ids.name)
        check_unique(wanted, "the data")
        if wanted.equals(self.ids):
            return self
        if len(self._left_out):
            wanted = wanted[~wanted.isin(self._left_out)]
        rows = self.ids.get_indexer(wanted)
        if (rows < 0).any():
            raise DataError(
                f"The weights do not know {count(int((rows < 0).sum()), 'row')}: "
                f"{name_some(list(map(repr, wanted[rows < 0].tolist())))}. Their own IDs are "
                f"{name_some(list(map(repr, self.ids[:3].tolist())))} and so on. Build the "
                "weights from this layer, or give both the same index."
            )
        cut = replace(
            self,
            _raw=self._raw[rows][:, rows],
            ids=wanted,
            _perimeter=None if self._perimeter is None else self._perimeter[rows],
            _footprint=None if self._footprint is None else self._footprint.take(rows),
            _labels="found" if self._labels == "numbers" else self._labels,
        )
        stranded = wanted[(cut._counts == 0) & (self._counts[rows] > 0)]
        if len(stranded):
            warn(
                island_message(stranded, "no neighbors once other rows are left out"), IslandWarning
            )
        return cut

    def order(self, k: int, *, cumulative: bool = False) -> Weights:
        """The areas exactly `k` steps away, or up to `k` steps if `cumulative`."""
        check_whole("k", k, 1)
        links = sparse.csr_array(self._raw.shape)
        for step, ring in enumerate(self._rings(k), 1):
            if cumulative or step == k:
                links = links + ring
        return self._with_links(links, f"{self.name}, order {'1 to ' * cumulative}{k}")

    def _rings(self, most: int) -> Iterable[Matrix]:
        """The pairs at 1, 2, ... steps, until `most` or until there are none."""
        step = pattern(self._raw)
        start = sparse.eye_array(len(self), format="csr")

        def walk(seen: sparse.csr_array, scale: float) -> Iterable[sparse.csr_array]:
            ring = seen
            for _ in range(most):
                reached = pattern(ring @ step)
                ring = reached - reached.multiply(seen)
                seen = seen + ring
                check_links(seen.nnz * scale, f"Order {most}", "Ask for a lower order.")
                if not ring.nnz:
                    return
                yield ring

        if len(self) ** 2 > MOST_LINKS:
            sample = start[:: len(self) // 100]
            for _ in walk(sample, len(self) / sample.shape[0]):
                pass
        return walk(start, 1)

    def _with_links(self, links: Matrix, name: str) -> Weights:
        style = "row" if self.style in ("row", "perimeter") else "binary"
        return replace(self, _raw=links, style=style, name=name, _perimeter=None)

    def lag(self, values: Any) -> Any:
        """The weighted sum of each area's neighbors' values. Islands get zero.

        A Series or DataFrame is aligned by index; an array is taken in the order of `ids`.
        """
        if not isinstance(values, pd.Series | pd.DataFrame):
            check_length(values, self)
            return self._matrix @ np.asarray(values, dtype=float)
        w = self._matched(values).subset(values.index)
        known = values.loc[w.ids].astype(float)
        known.iloc[:] = w._matrix @ known.to_numpy()
        return known.reindex(values.index)

    def link_islands(self, areas: Layer) -> Weights:
        """Link each island to the nearest area, both ways.

        The new link is as strong as that area's weakest, so it never outweighs a real one.
        """
        from geospatreg.geometry.nearest import nearest_areas

        if self._counts.all() or len(self) < 2:
            return self
        self, geometry = self._with_geometry(areas)
        islands = np.flatnonzero(self._counts == 0)
        nearest = nearest_areas(Shapes.of(geometry), islands)
        i, j = np.unique(np.sort([islands, nearest], axis=0), axis=1)
        weakest = np.full(len(self), np.inf)
        np.minimum.at(weakest, self._raw.tocoo().row, self._raw.data)
        values = np.minimum(weakest[i], weakest[j])
        values[np.isinf(values)] = np.median(self._raw.data) if self._raw.nnz else 1.0
        new = pair_matrix(np.r_[i, j], np.r_[j, i], np.r_[values, values], len(self))
        raw = self._raw + new - new.multiply(pattern(self._raw))
        return replace(self, _raw=raw, name=f"{self.name}, islands linked")

    def _matched(self, rows: pd.DataFrame | pd.Series) -> Weights:
        from geospatreg.weights.matching import match

        return match(self, rows)

    def _with_geometry(self, areas: Layer) -> tuple[Weights, gpd.GeoSeries]:
        w = self._matched(areas)
        absent = w.ids[~w.ids.isin(areas.index)]
        if len(absent):
            raise DataError(
                f"The layer lacks {name_some(absent)}, which the weights have. Cut them to the "
                "layer first: w.subset(areas.index)."
            )
        return w, areas.geometry.loc[w.ids]

    def to_dict(self) -> dict[str, Any]:
        """The figures of `summary()`."""
        from scipy.sparse.csgraph import connected_components

        links = pattern(self._raw)
        both_ways = links.multiply(links.T).nnz
        return plain(
            {
                "name": self.name,
                "style": self.style,
                "areas": len(self),
                "links": links.nnz,
                "pairs": links.nnz - both_ways // 2,
                "one_way_links": links.nnz - both_ways,
                "min_neighbors": self._counts.min(),
                "mean_neighbors": self._counts.mean(),
                "max_neighbors": self._counts.max(),
                "components": connected_components(links, directed=False)[0],
                "islands": self.islands,
            }
        )

    def summary(self) -> Text:
        """Counts of links, neighbors, islands and connected components."""
        f = self.to_dict()
        one_way = f" ({f['one_way_links']:,} one way only)" if f["one_way_links"] else ""
        islands = f"{len(f['islands']):,} ({name_some(f['islands'])})" if f["islands"] else "none"
        return Text(
            f"Weights: {self.name}, {self.style} style\n"
            f"{count(f['areas'], 'area')}, {count(f['pairs'], 'linked pair')}{one_way}, "
            f"{count(f['components'], 'connected component')}\n"
            f"Neighbors per area: {f['min_neighbors']} to {f['max_neighbors']}, "
            f"mean {number(f['mean_neighbors'], 3)}. Islands: {islands}"
        )

    def to_pairs(self) -> pd.DataFrame:
        """One row per directed link: `focal`, `neighbor`, `weight`."""
        links, ids = self._matrix.tocoo(), self.ids.to_flat_index()
        return pd.DataFrame(
            {"focal": ids[links.row], "neighbor": ids[links.col], "weight": links.data}
        )

    def to_links(self, areas: Layer) -> gpd.GeoDataFrame:
        """One line per linked pair, between centroids.

        Its fields are `focal`, `neighbor`, `weight`, `reverse` (the weight the other way) and
        `raw` (the builder's own value, such as metres of border).
        """
        from geospatreg.weights.lines import link_layer

        return link_layer(*self._with_geometry(areas))

    def plot(self, areas: Layer, ax: Any = None) -> Any:
        """Draw the links over the map, and return the axes."""
        from geospatreg.maps.choropleth import draw_links

        w, geometry = self._with_geometry(areas)
        return draw_links(geometry, w._matrix, f"Weights: {self.name}", ax)

    def to_libpysal(self) -> Any:
        """A `libpysal.graph.Graph`. Its `to_W()` gives the older class."""
        from libpysal.graph import Graph

        # libpysal takes its order from the levels, and marks an island by a zero link to itself.
        i, j, values = entries_with_islands(self._matrix)
        index = pd.MultiIndex([self.ids.to_flat_index()] * 2, [i, j], names=["focal", "neighbor"])
        kind = {"row": "R", "binary": "B"}.get(self.style, "O")
        return Graph(pd.Series(values, index, name="weight"), kind, is_sorted=True)

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a .gal (links only), .gwt, .swm or .csv file."""
        from geospatreg.weights.files import write

        write(self, path, overwrite)


def check_length(values: Any, w: Weights) -> None:
    """Refuse an array that cannot be in the weights' order."""
    if np.ndim(values) == 0 or len(values) != len(w):
        raise DataError(
            f"There are {np.size(values):,} values for {count(len(w), 'area')}. Pass a column of "
            "the layer, such as areas['price'], which is matched by its index."
        )


def island_message(ids: pd.Index, lacking: str = "no neighbors") -> str:
    """The warning for areas without neighbors."""
    return (
        f"{count(len(ids), 'area has', 'areas have')} {lacking}: {name_some(ids)}. Islands are "
        "kept, with a spatial lag of zero. To link each to its nearest area, use --link-islands "
        "(link_islands)."
    )


def announced(w: Weights) -> Weights:
    """New weights, after the one warning about their islands."""
    if len(w.islands):
        warn(island_message(w.islands), IslandWarning)
    return w


def built(
    shapes: Shapes, raw: sparse.csr_array, style: str, name: str, perimeter: Any = None
) -> Weights:
    """Weights that a builder made from a layer."""
    return announced(
        Weights(
            raw,
            shapes.ids,
            style,
            name,
            perimeter,
            shapes.left_out,
            Footprint(shapes.geometry.copy(), shapes.crs),
        )
    )
