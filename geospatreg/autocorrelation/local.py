"""Local Moran: where the clusters and outliers are."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geospatreg._messages import check_option, check_whole, count
from geospatreg._render import Result, Text, paragraphs, plain, text_table
from geospatreg._types import Axes, Json, Values
from geospatreg._version import SEED
from geospatreg.autocorrelation.conditional import tail_counts
from geospatreg.autocorrelation.permutation import Inference
from geospatreg.autocorrelation.result import LEVEL, tail_p
from geospatreg.autocorrelation.sample import Sample, standardized
from geospatreg.errors import DataError
from geospatreg.geometry.shapes import Layer
from geospatreg.io.fields import attach_fields
from geospatreg.io.paths import PathLike
from geospatreg.io.write import write_output
from geospatreg.maps import charts
from geospatreg.maps.basemap import Basemap
from geospatreg.maps.choropleth import draw_map
from geospatreg.maps.classes import CLUSTERS, cluster_classes
from geospatreg.maps.layers import styled_output
from geospatreg.weights.core import WeightsLike
from geospatreg.weights.links import Links
from geospatreg.weights.matching import match

CORRECTIONS = ("fdr", "none")
_FIELDS = {"statistic": "lisa_i", "p_value": "lisa_p", "q_value": "lisa_q", "cluster": "lisa_class"}


@dataclass(frozen=True, repr=False, eq=False)
class LocalMoran(Result):
    """`table` has each area's `statistic`, `p_value`, `q_value` and `cluster`.

    It also has the `value`, standardized, and its `lag`. Islands and dropped rows hold nulls.
    """

    table: pd.DataFrame
    variable: str
    alpha: float
    correction: str
    alternative: str
    permutations: int
    seed: int
    _links: Links

    @property
    def counts(self) -> dict[str, int]:
        """The number of areas in each class."""
        found = self.table["cluster"].value_counts()
        return {name: int(found.get(name, 0)) for name in CLUSTERS}

    @property
    def _rule(self) -> str:
        return (
            f"false discovery rate {self.alpha:g}"
            if self.correction == "fdr"
            else f"p ≤ {self.alpha:g}, uncorrected"
        )

    @property
    def finding(self) -> str:
        """The counts in a sentence."""
        high, low, high_low, low_high, _ = self.counts.values()
        if not high + low + high_low + low_high:
            p = self.table["p_value"].dropna()
            tails = 2 if self.alternative == "two-sided" else 1
            floor = tails / (self.permutations + 1)
            # Far more areas at the smallest possible p than chance would put there.
            if (p < 1.5 * floor).sum() > 2 + 2 * floor * len(p):
                return (
                    f"{self.permutations:,} permutations are too few to show clusters in "
                    f"{self.variable} ({self._rule}), as p cannot go below {floor:.2g}. Use more."
                )
            return (
                f"No single area stands out in {self.variable} ({self._rule}). Before any "
                f"correction {(p <= LEVEL).sum():,} have p ≤ {LEVEL}, where chance would give "
                f"about {LEVEL * len(p):,.0f}."
            )
        return (
            f"{self.variable} has {count(high, 'area')} in high clusters, {low:,} in low clusters, "
            f"and {count(high_low + low_high, 'outlier')} unlike their neighbors ({self._rule})."
        )

    def _settings(self) -> Json:
        names = ("variable", "alpha", "correction", "alternative", "permutations", "seed")
        return {name: getattr(self, name) for name in names}

    def to_dict(self) -> Json:
        """The settings, the counts, and a row for each area."""
        table = (
            self.table.rename_axis("id").reset_index()
            if self.table.index.nlevels == 1
            else self.table.reset_index()
        )
        return plain(
            {**self._settings(), "finding": self.finding, "counts": self.counts, "table": table}
        )

    def summary(self) -> Text:
        """The counts and the finding."""
        table = text_table([("cluster", "areas"), *((k, f"{v:,}") for k, v in self.counts.items())])
        head = (
            f"Local Moran of {self.variable} ({self.alternative}, {self.permutations:,} "
            "permutations)"
        )
        return Text("\n".join([head, table, paragraphs([self.finding])]))

    def _fields(self, areas: pd.DataFrame) -> pd.DataFrame:
        match(self._links, areas)
        if not areas.index.isin(self.table.index).any():
            raise DataError("The layer's index has none of the tested IDs. Pass the tested layer.")
        return self.table[list(_FIELDS)].rename(columns=_FIELDS)

    def to_layer(self, areas: pd.DataFrame) -> pd.DataFrame:
        """The layer with `lisa_i`, `lisa_p`, `lisa_q` and `lisa_class` added."""
        return attach_fields(areas, self._fields(areas))[0]

    def save(
        self,
        path: PathLike,
        areas: pd.DataFrame,
        *,
        layer: str | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write `to_layer(areas)`, styled as a cluster map."""
        styles = {"lisa_class": ("Clusters", cluster_classes())}
        output = styled_output(areas, self._fields(areas), styles, self._settings())
        write_output(output, path, layer=layer, overwrite=overwrite)

    def plot(self, areas: Layer, ax: Axes | None = None) -> Axes:
        """Draw the cluster map, and return the axes."""
        basemap = Basemap(areas)
        self._fields(areas)
        return draw_clusters(self, basemap, areas.index, ax)

    def scatter(self, ax: Axes | None = None) -> Axes:
        """Draw the Moran scatter plot, and return the axes."""
        table = self.table.dropna(subset="value")
        z, lag = table["value"].to_numpy(), table["lag"].fillna(0).to_numpy()
        return charts.moran_scatter(z, lag, table["cluster"], self.variable, ax)


def draw_clusters(local: LocalMoran, basemap: Basemap, index: pd.Index, ax: Axes | None) -> Axes:
    """Draw the cluster map on a basemap whose rows have this index."""
    title = f"Clusters of {local.variable}\nLocal Moran, {local._rule}"
    clusters = local.table["cluster"].reindex(index)
    return draw_map(basemap, clusters, cluster_classes(), title, "Cluster", ax)


def false_discovery(p: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's (1995) q-values: the least n p_(j) / j over ranks j at or above.

    >>> false_discovery(np.array([0.01, 0.04, 0.03])).round(3).tolist()
    [0.03, 0.04, 0.04]
    """
    order, q = p.argsort()[::-1], np.empty(len(p))
    q[order] = np.minimum.accumulate(p[order] * len(p) / np.arange(len(p), 0, -1))
    return q


def local_moran(
    values: Values,
    w: WeightsLike,
    *,
    alpha: float = LEVEL,
    correction: str = "fdr",
    alternative: str = "two-sided",
    permutations: int = 9999,
    seed: int | None = SEED,
    missing: str = "drop",
) -> LocalMoran:
    """Each area's share of Moran's I, tested by holding it fixed and permuting the others.

    I_i = z_i (Wz)_i, with z standardized to mean 0 and mean square 1 (Anselin 1995).

    An area gets a cluster class if its q-value is at most `alpha`, or its p-value is, with
    correction="none".

    >>> import geospatreg as gsr
    >>> areas = gsr.datasets.load("columbus")
    >>> local = local_moran(areas["CRIME"], gsr.weights.queen(areas))
    >>> local.table[["statistic", "p_value", "q_value", "cluster"]].shape
    (49, 4)
    """
    check_whole("permutations", permutations, 1)
    check_option("correction", correction, CORRECTIONS)
    if not 0 < alpha < 1:
        raise DataError(f"`alpha` must be between 0 and 1, not {alpha!r}.")
    inference = Inference.of(alternative, permutations, seed)
    return local_moran_of(Sample.of(values, w, missing), inference, alpha, correction)


def local_moran_of(
    sample: Sample, inference: Inference, alpha: float = LEVEL, correction: str = "fdr"
) -> LocalMoran:
    """`local_moran`, of values that have been checked."""
    z, matrix, n = standardized(sample.values), sample.w.matrix, len(sample.values)
    inference.check_work(matrix.nnz, 1e12)
    order, ordered = sample.in_canonical_order()
    tails = np.empty((2, n))
    tails[:, order] = tail_counts(z[order], ordered, inference.permutations, inference.seed)
    upper, lower = (np.where(z > 0, tails, tails[::-1]) + 1) / (inference.permutations + 1)
    # At the mean, an area's statistic is zero whatever its neighbors hold.
    p = np.where(np.abs(z) > 1e-12, tail_p(upper, lower, inference.alternative), 1.0)
    lag, linked, q = matrix @ z, sample.w.counts > 0, np.ones(n)
    q[linked] = false_discovery(p[linked])
    low, among_low = z < 0, lag < 0
    # Positions in CLUSTERS: High-High, Low-Low, High-Low, Low-High.
    kind = np.select([~low & ~among_low, low & among_low, ~low & among_low], [0, 1, 2], 3)
    kind[(q if correction == "fdr" else p) > alpha] = len(CLUSTERS) - 1
    numbers = np.where(linked, [z * lag, p, q, lag], np.nan)
    cluster = pd.Categorical.from_codes(np.where(linked, kind, -1), CLUSTERS)
    columns = dict(zip(("statistic", "p_value", "q_value"), numbers, strict=False))
    table = pd.DataFrame(
        columns | {"cluster": cluster, "value": z, "lag": numbers[3]}, sample.w.ids
    )
    return LocalMoran(
        table.reindex(sample.index),
        sample.name,
        alpha,
        correction,
        _links=sample.w,
        **inference.fields(),
    )
