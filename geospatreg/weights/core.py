"""The public Weights value."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from geospatreg._messages import check_whole, count
from geospatreg._naming import name_areas
from geospatreg._render import Result, Text, number, plain
from geospatreg._types import Axes, Json, Values
from geospatreg.errors import DataError
from geospatreg.geometry.footprint import Footprint
from geospatreg.geometry.nearest import nearest_areas
from geospatreg.geometry.pairs import components, pair_matrix, pattern
from geospatreg.geometry.shapes import Layer, Shapes
from geospatreg.io.origins import derived
from geospatreg.io.paths import PathLike
from geospatreg.io.writing.output import Output
from geospatreg.maps.choropleth import draw_links
from geospatreg.weights.entries import entries_with_islands, libpysal_links
from geospatreg.weights.files import write_links
from geospatreg.weights.lines import link_lines
from geospatreg.weights.links import Links, warn_of_islands
from geospatreg.weights.matching import match

if TYPE_CHECKING:
    from libpysal.graph import Graph
    from libpysal.weights import W

# Within Weights, the name `sparse` is a property.
Matrix: TypeAlias = sparse.csr_array


@dataclass(frozen=True, eq=False, repr=False)
class Weights(Result):
    """Who neighbors whom, and how much. Made by the builders in `geospatreg.weights`.

    Weights never change. They carry the layer's index as `ids`, and every use aligns on it.
    """

    _links: Links

    def __len__(self) -> int:
        return len(self._links)

    @property
    def ids(self) -> pd.Index:
        """The areas, as the layer's index names them."""
        return self._links.ids

    @property
    def style(self) -> str:
        """How the raw values are scaled: "row", "binary", "raw" or "perimeter"."""
        return self._links.style

    @property
    def name(self) -> str:
        """The kind of weights, in words."""
        return self._links.name

    @property
    def sparse(self) -> Matrix:
        """A copy of the matrix, with rows and columns in the order of `ids`."""
        return self._links.matrix.copy()

    @property
    def islands(self) -> pd.Index:
        """The IDs of the areas that have no neighbors."""
        return self._links.islands

    def restyle(self, style: str) -> Weights:
        """The same links as "row", "binary", "raw" or, for borders, "perimeter" weights."""
        return Weights(replace(self._links, style=style))

    def symmetrize(self) -> Weights:
        """The mean of the matrix and its transpose, as raw weights. Binary weights stay binary."""
        w = self._links
        mean = sparse.csr_array((w.matrix + w.matrix.T) / 2)
        style = "binary" if w.style == "binary" else "raw"
        return Weights(
            replace(w, raw=mean, style=style, name=f"{w.name}, symmetrized", perimeter=None)
        )

    def subset(self, ids: Iterable[Hashable]) -> Weights:
        """These areas alone, in this order, cut from the raw values and standardized again."""
        cut = self._links.subset(ids)
        return self if cut is self._links else Weights(cut)

    def order(self, k: int, *, cumulative: bool = False) -> Weights:
        """The areas exactly `k` steps away, or up to `k` steps if `cumulative`."""
        check_whole("k", k, 1)
        pairs = sparse.csr_array((len(self), len(self)))
        for step, ring in enumerate(self._links.rings(k), 1):
            if cumulative or step == k:
                pairs = pairs + ring
        orders = f"1 to {k}" if cumulative else k
        return Weights(self._links.with_pairs(pairs, f"{self.name}, order {orders}"))

    def lag(self, values: Values | pd.DataFrame) -> pd.Series | pd.DataFrame | np.ndarray:
        """The weighted sum of each area's neighbors' values. Islands get zero.

        A Series or DataFrame is aligned by index; an array is taken in the order of `ids`.
        """
        if not isinstance(values, pd.Series | pd.DataFrame):
            check_length(values, self._links)
            return self._links.matrix @ np.asarray(values, dtype=float)
        w = match(self._links, values).subset(values.index)
        known = values.loc[w.ids].astype(float)
        known.iloc[:] = w.matrix @ known.to_numpy()
        return known.reindex(values.index)

    def link_islands(self, areas: Layer) -> Weights:
        """Link each island to the nearest area, both ways.

        The new link is as strong as that area's weakest, so it never outweighs a real one.
        """
        if not len(self.islands) or len(self) < 2:
            return self
        w, geometry = _with_geometry(self._links, areas)
        # Given weights may have areas with no shape. Those are nearest to nothing.
        shapes = Shapes.of(geometry)
        placed = w.ids.get_indexer(shapes.ids)
        islands = np.flatnonzero(w.counts[placed] == 0)
        if not len(islands) or len(placed) < 2:
            return self
        i, j = np.unique(np.sort(placed[[islands, nearest_areas(shapes, islands)]], 0), axis=1)
        weakest = np.full(len(w), np.inf)
        np.minimum.at(weakest, w.raw.tocoo().row, w.raw.data)
        values = np.minimum(weakest[i], weakest[j])
        values[np.isinf(values)] = np.median(w.raw.data) if w.raw.nnz else 1.0
        new = pair_matrix(np.r_[i, j], np.r_[j, i], np.r_[values, values], len(w))
        raw = w.raw + new - new.multiply(pattern(w.raw))
        return Weights(replace(w, raw=raw, name=f"{w.name}, islands linked"))

    def to_dict(self) -> Json:
        """The figures of `summary()`."""
        links, counts = pattern(self._links.raw), self._links.counts
        both_ways = links.multiply(links.T).nnz
        return plain(
            {
                "name": self.name,
                "style": self.style,
                "areas": len(self),
                "links": links.nnz,
                "pairs": links.nnz - both_ways // 2,
                "one_way_links": links.nnz - both_ways,
                "min_neighbors": counts.min(),
                "mean_neighbors": counts.mean(),
                "max_neighbors": counts.max(),
                "components": components(links),
                "islands": self.islands,
            }
        )

    def summary(self) -> Text:
        """Counts of links, neighbors, islands and connected components."""
        f = self.to_dict()
        one_way = f" ({f['one_way_links']:,} one way only)" if f["one_way_links"] else ""
        named = name_areas(self.islands, self._links)
        islands = f"{len(self.islands):,} ({named})" if len(self.islands) else "none"
        return Text(
            f"Weights: {self._links.description}\n"
            f"{count(f['areas'], 'area')}, {count(f['pairs'], 'linked pair')}{one_way}, "
            f"{count(f['components'], 'connected component')}\n"
            f"Neighbors per area: {f['min_neighbors']} to {f['max_neighbors']}, "
            f"mean {number(f['mean_neighbors'], 3)}. Islands: {islands}"
        )

    def to_pairs(self) -> pd.DataFrame:
        """One row per directed link: `focal`, `neighbor`, `weight`."""
        links, ids = self._links.matrix.tocoo(), self.ids.to_flat_index()
        return pd.DataFrame(
            {"focal": ids[links.row], "neighbor": ids[links.col], "weight": links.data}
        )

    def to_links(self, areas: Layer) -> gpd.GeoDataFrame:
        """One line per linked pair, between centroids.

        Its fields are `focal`, `neighbor`, `weight`, `reverse` (the weight the other way) and
        `raw` (the builder's own value, such as metres of border).
        """
        return links_output(self, areas).with_shapes().rows

    def plot(self, areas: Layer, ax: Axes | None = None) -> Axes:
        """Draw the links over the map, and return the axes."""
        w, geometry = _with_geometry(self._links, areas)
        return draw_links(geometry, w.matrix, f"Weights: {self.name}", ax)

    def to_libpysal(self) -> Graph:
        """A `libpysal.graph.Graph`. Its `to_W()` gives the older class."""
        from libpysal.graph import Graph

        # libpysal takes its order from the levels, and marks an island by a zero link to itself.
        i, j, values = entries_with_islands(self._links.matrix)
        index = pd.MultiIndex([self.ids.to_flat_index()] * 2, [i, j], names=["focal", "neighbor"])
        kind = {"row": "R", "binary": "B"}.get(self.style, "O")
        return Graph(pd.Series(values, index, name="weight"), kind, is_sorted=True)

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a .gal (links only), .gwt, .swm or .csv file."""
        write_links(self._links, path, overwrite)


if TYPE_CHECKING:
    WeightsLike: TypeAlias = Weights | Graph | W
else:
    WeightsLike = Weights


def as_links(w: WeightsLike | Links) -> Links:
    """The inner value of whatever an argument for weights may hold."""
    if isinstance(w, Links):
        return w
    if isinstance(w, Weights):
        return w._links
    if any(kind.__module__.startswith("libpysal") for kind in type(w).__mro__):
        return announced(libpysal_links(w, None, None))._links
    raise DataError(
        f"Expected weights, not {type(w).__name__}. Build them with weights.queen(areas), or "
        "convert a matrix with weights.from_matrix()."
    )


def check_length(values: Values, w: Links) -> None:
    """Refuse an array that cannot be in the weights' order."""
    if np.shape(values)[:1] != (len(w),):
        raise DataError(
            f"There are {np.size(values):,} values for {count(len(w), 'area')}. Pass a column of "
            "the layer, such as areas['price'], which is matched by its index."
        )


def links_output(w: Weights, areas: Layer, metadata: Json | None = None) -> Output:
    """The layer of `to_links`, for a writer."""
    rows, segments = link_lines(*_with_geometry(as_links(w), areas))
    return Output(derived(rows, areas), metadata=metadata, segments=segments)


def _with_geometry(w: Links, areas: Layer) -> tuple[Links, gpd.GeoSeries]:
    if Footprint.of(areas) is None:
        raise DataError(
            "To link islands or draw links, the areas need shapes, and this table has none. Use "
            "the layer, with the table joined to it."
        )
    w = match(w, areas)
    absent = w.ids[~w.ids.isin(areas.index)]
    if len(absent):
        raise DataError(
            f"The layer lacks {name_areas(absent, w)}, which the weights have. Cut them to the "
            "layer first: w.subset(areas.index)."
        )
    return w, areas.geometry.loc[w.ids]


def announced(links: Links) -> Weights:
    """New weights, after the one warning about their islands."""
    warn_of_islands(links, links.islands)
    return Weights(links)


def built(
    shapes: Shapes, raw: Matrix, style: str, name: str, perimeter: np.ndarray | None = None
) -> Weights:
    """Weights that a builder made from a layer."""
    footprint = Footprint(shapes.geometry.copy(), shapes.crs)
    links = Links(raw, shapes.ids, style, name, perimeter, shapes.left_out, footprint)
    return announced(replace(links, names=shapes.names))
