"""Moran's I as neighbors grow more distant."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geospatreg._messages import check_option, check_whole, name_some
from geospatreg._progress import progress
from geospatreg._render import Result, Text, frame_text, number, paragraphs, plain
from geospatreg._threads import stop_if_abandoned
from geospatreg._types import Axes, Json, Values
from geospatreg._version import SEED
from geospatreg.autocorrelation.located import check_pairs, located
from geospatreg.autocorrelation.moments import Sums
from geospatreg.autocorrelation.overall import ASSUMPTIONS, moran_numbers, moran_of
from geospatreg.autocorrelation.permutation import Inference, quadratic
from geospatreg.autocorrelation.result import LEVEL, normal_p
from geospatreg.autocorrelation.sample import FEWEST_AREAS, Sample, numeric, standardized
from geospatreg.autocorrelation.series import COLUMNS, adjusted
from geospatreg.errors import DataError, TooLargeError
from geospatreg.geometry.pairs import pair_matrix
from geospatreg.geometry.points import TIE, Points
from geospatreg.geometry.shapes import Layer
from geospatreg.weights.core import WeightsLike

# By default, distance bands stop before they hold more pairs than this.
_DEFAULT_PAIRS = 20_000_000
_MOST_CELLS = 100_000_000


@dataclass(frozen=True, repr=False, eq=False)
class Correlogram(Result):
    """`table` has Moran's I at each step, with its `pairs` and Holm's `p_adjusted`.

    A step with too few pairs to test has NaN for its statistic and 1 for its p-values.
    """

    table: pd.DataFrame
    variable: str
    unit: str | None = None

    @property
    def finding(self) -> str:
        """Where the variable is clustered, and where dispersed."""
        table = self.table[self.table["p_adjusted"] <= LEVEL]
        if self.unit is None:
            steps = table.index.astype(str)
        else:
            steps = pd.Index([f"{a:,g} to {b:,g}" for a, b in table[["lower", "upper"]].to_numpy()])
        if "bearing" in table:
            steps = pd.Index(
                [f"{s} ({b:g}°)" for s, b in zip(steps, table["bearing"], strict=True)]
            )
        place = "order " if self.unit is None else ""
        parts = [
            f"{word} at {place}{name_some(steps[rows], 6)}"
            for word, rows in (("clustered", table["z"] > 0), ("dispersed", table["z"] < 0))
            if rows.any()
        ]
        found = f"is {', and '.join(parts)}" if parts else "shows no clear pattern at any step"
        unit = f"; distances in {self.unit}" if self.unit else ""
        return f"{self.variable} {found} (Holm-adjusted p ≤ {LEVEL}{unit})."

    def _flat(self) -> pd.DataFrame:
        return self.table.reset_index(drop=self.unit is not None)

    def to_dict(self) -> Json:
        """The table and the finding."""
        about = {"variable": self.variable, "unit": self.unit, "finding": self.finding}
        return plain({**about, "table": self._flat()})

    def summary(self) -> Text:
        """The table and the finding."""
        table = self._flat().dropna(axis=1, how="all")
        for edge in {"lower", "upper", "bearing"} & set(table):
            table[edge] = [number(v) if v % 1 else f"{v:,.0f}" for v in table[edge]]
        return Text(
            f"Correlogram of {self.variable}\n{frame_text(table, 0)}\n{paragraphs([self.finding])}"
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the correlogram, and return the axes."""
        from geospatreg.maps import charts

        x, label = self.table.index.to_numpy(float), "Steps between areas"
        if self.unit is not None:
            x = (self.table["lower"] + self.table["upper"]).to_numpy() / 2
            in_km = self.unit == "m" and x.max() > 3000
            x, label = (x / 1000, "Distance (km)") if in_km else (x, f"Distance ({self.unit})")
        return charts.correlogram(self.table, x, label, self.variable, ax)


def _table(rows: list[dict[str, Any]], pairs: ArrayLike) -> pd.DataFrame:
    table = adjusted(pd.DataFrame(rows, columns=COLUMNS, dtype=float))
    if table["z"].isna().all():
        raise DataError("No step has enough pairs to test. Use wider weights or distance bands.")
    return table.fillna({"p_value": 1.0, "p_adjusted": 1.0}).assign(pairs=np.asarray(pairs, int))


def correlogram(
    values: Values,
    w: WeightsLike,
    *,
    max_order: int = 6,
    assumption: str = "randomization",
    ranks: bool = False,
    alternative: str = "two-sided",
    permutations: int = 0,
    seed: int | None = SEED,
    missing: str = "drop",
) -> Correlogram:
    """Moran's I among the areas exactly 1, 2, ... steps apart, until `max_order` or none are left.

    Each step is `moran` with the weights of that order (Odland 1988, section 6.1).

    Order 1 uses the weights as they are. Later orders weight their neighbors equally.
    """
    check_whole("max_order", max_order, 1)
    check_option("assumption", assumption, ASSUMPTIONS)
    inference = Inference.of(alternative, permutations, seed)
    sample = Sample.of(values, w, missing, kind="ranks" if ranks else "numbers")
    sample = sample.with_neighbors_together()
    rows: list[dict[str, Any]] = []
    pairs = []
    with progress("Correlogram", max_order) as advance:
        for ring in sample.w.rings(max_order):
            stop_if_abandoned()
            step = sample.w.with_pairs(ring, "") if rows else sample.w
            pairs.append((ring + ring.T).nnz // 2)
            try:
                testable = (step.counts > 0).sum() >= FEWEST_AREAS
                rows.append(
                    moran_of(replace(sample, w=step), inference, assumption).to_dict()
                    if testable
                    else {}
                )
            except DataError:
                rows.append({})
            advance(1)
    table = _table(rows, pairs).set_axis(pd.RangeIndex(1, len(rows) + 1, name="order"))
    return Correlogram(table, sample.name)


def _edges(points: Points, bins: int | Sequence[float]) -> np.ndarray:
    if not isinstance(bins, Iterable):
        check_whole("bins", bins, 1)
        n = len(points)
        i, j = np.random.default_rng(0).integers(n, size=(2, 100_000))
        share = min(0.5, _DEFAULT_PAIRS / (n * (n - 1) / 2))
        reach = np.quantile(points.distances(i[i != j], j[i != j]), share)
        if not reach:
            raise DataError("Most points coincide, so there is no default distance. Give `bins`.")
        return np.array(
            [float(f"{k * float(f'{reach / bins:.2g}'):.12g}") for k in range(bins + 1)]
        )
    edges = np.asarray(bins, float)
    if len(edges) < 2 or not (edges[0] >= 0 and (np.diff(edges) > 0).all()):
        raise DataError(
            f"`bins` must be a count, or rising edges such as [0, 5000, 10000], not {bins!r}."
        )
    return edges


def _bearings(directions: int | Sequence[float] | None) -> np.ndarray:
    if not isinstance(directions, Iterable):
        sectors = 1 if directions is None else directions
        check_whole("directions", sectors, 1)
        return np.arange(sectors) * 180 / sectors
    bearings = np.unique(np.asarray(directions, float) % 180)
    if not len(bearings) or not np.isfinite(bearings).all():
        raise DataError("`directions` must be a count, or bearings in degrees such as [0, 90].")
    return bearings


def distance_correlogram(
    areas: Layer,
    column: str | pd.Series,
    *,
    bins: int | Sequence[float] = 10,
    directions: int | Sequence[float] | None = None,
    style: str = "binary",
    assumption: str = "randomization",
    alternative: str = "two-sided",
    permutations: int = 0,
    seed: int | None = SEED,
    missing: str = "drop",
) -> Correlogram:
    """Moran's I among the pairs of centroids in each band (lower, upper], in metres.

    Each band is `moran` with w_ij = 1 for its pairs. Odland (1988, section 6.2) does so for the
    lags of a grid.

    `bins` is a list of edges, or a count of equal bands up to about the median distance.
    `directions` is a list of bearings, clockwise from north, or a count of equal sectors; each
    pair goes to the nearest bearing. `style` is "binary" or "row".
    """
    check_option("style", style, ("binary", "row"))
    check_option("assumption", assumption, ASSUMPTIONS)
    inference = Inference.of(alternative, permutations, seed)
    points, values, name = located(areas, column, numeric, missing)
    edges, bearings, z, n = (
        _edges(points, bins),
        _bearings(directions),
        standardized(values),
        len(values),
    )
    cells = (len(edges) - 1) * len(bearings)
    if cells * n > _MOST_CELLS:
        raise TooLargeError(
            f"With {n:,} areas the limit is {_MOST_CELLS // n:,} bands and directions in all."
        )
    inference.check_work(check_pairs(points, edges[-1], "Use shorter bands."))

    def batches() -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        for i, j, distances in points.pairs_within(edges[-1]):
            band = np.searchsorted(edges * (1 + TIE), distances) - 1
            cell = np.maximum(band, 0) if edges[0] == 0 else band
            if len(bearings) > 1:
                turn = np.abs((points.bearings(i, j)[:, None] - bearings + 90) % 180 - 90)
                # Coincident points have no direction.
                cell = np.where(distances > 0, cell * len(bearings) + turn.argmin(axis=1), -1)
            for c in np.unique(cell[cell >= 0]):
                yield c, i[cell == c], j[cell == c]

    degree, strength = np.zeros((cells, n)), np.zeros((cells, n))
    cross, s1, draws = np.zeros(cells), np.zeros(cells), np.zeros((cells, permutations))
    with progress("Correlogram"):
        for c, i, j in batches() if style == "row" else ():
            degree[c] += np.bincount(np.r_[i, j], minlength=n)
        pairs = np.zeros(cells, int)
        for c, i, j in batches():
            both = 1 / degree[c, i] + 1 / degree[c, j] if style == "row" else np.full(len(i), 2.0)
            strength[c] += np.bincount(i, both, n) + np.bincount(j, both, n)
            pairs[c] += len(i)
            s1[c] += both @ both
            cross[c] += both @ (z[i] * z[j])
            if permutations:
                half = pair_matrix(i, j, both, n)
                draws[c] += inference.draws(partial(quadratic, half), z, len(i))
    rows = []
    for c in range(cells):
        sums = Sums(
            strength[c].sum() / 2, s1[c], strength[c] @ strength[c], int((strength[c] > 0).sum())
        )
        try:
            row = (
                moran_numbers(z, cross[c], sums, assumption) if sums.linked >= FEWEST_AREAS else {}
            )
        except DataError:
            row = {}
        if row:
            row |= {
                "p_value": normal_p(row["z"], alternative),
                "p_permutation": inference.p(cross[c], draws[c]),
            }
        rows.append(row)
    where = {"lower": edges[:-1].repeat(len(bearings)), "upper": edges[1:].repeat(len(bearings))}
    if len(bearings) > 1:
        where["bearing"] = np.tile(bearings, len(edges) - 1)
    table = pd.concat([pd.DataFrame(where), _table(rows, pairs)], axis=1)
    return Correlogram(table, name, points.shapes.metric.unit_name)
