"""The ways in which the labels of some weights can name a layer's rows, and the choice of one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse

from geospatreg._messages import warn
from geospatreg.errors import DataError, DataWarning
from geospatreg.geometry.closeness import Closeness, Judge, looks_like_a_map
from geospatreg.geometry.footprint import Footprint
from geospatreg.geometry.pairs import pair_matrix

# Who vouches for a reading: the user in this very call; a field's name that matches; a header
# that says the labels count rows, though not that these are in the same order; or nobody.
Warrant = Literal["user", "name", "header", "none"]


@dataclass(frozen=True, eq=False)
class Reading:
    """The layer's row for each label, or -1. `words` says how it was found."""

    words: str
    rows: np.ndarray
    warrant: Warrant = "none"

    def placed(self, links: sparse.csr_array, n: int) -> sparse.csr_array:
        """Links between labels as links between the layer's n rows."""
        entries = links.tocoo()
        i, j = self.rows[entries.row], self.rows[entries.col]
        known = (i >= 0) & (j >= 0)
        return pair_matrix(i[known], j[known], entries.data[known], n)


def column_named(layer: pd.DataFrame, field: object) -> str | None:
    """The column that a weights file means. ArcGIS writes capitals, and a shapefile cuts names."""
    if not isinstance(field, str) or not layer.columns.is_unique:
        return None
    if field in layer.columns:
        return field
    for length in (None, 10):
        alike = [c for c in layer.columns if str(c).upper()[:length] == field.upper()[:length]]
        if len(alike) == 1:
            return alike[0]
    return None


def choose(
    readings: Sequence[Reading],
    links: sparse.csr_array,
    footprint: Footprint | None,
    source: str,
    fix: str,
) -> Reading:
    """The reading that puts linked areas close together, else the one that is vouched for.

    `readings` come in order of preference. Anything else is refused, with the `fix`.
    """
    distinct: list[Reading] = []
    for reading in sorted(readings, key=lambda r: r.warrant == "none"):
        if not any(np.array_equal(reading.rows, kept.rows) for kept in distinct):
            distinct.append(reading)
    chosen, measures = distinct[0], {}
    if footprint is not None:
        judge, n = Judge(footprint), len(footprint.geometry)
        measures = {r: judge.closeness(r.placed(links, n)) for r in distinct}
    winners = [
        reading
        for reading, measure in measures.items()
        if all(measure.beats(other) for other in measures.values() if other is not measure)
    ]
    if winners and winners[0] is not chosen and chosen.warrant != "none":
        warn(
            f"The labels of {source} were read as {winners[0].words}, and not as {chosen.words}, "
            "because only then do linked areas lie close together.",
            DataWarning,
        )
    if winners:
        chosen = winners[0]
    elif len(distinct) > 1 and chosen.warrant == "none":
        why = "there is no geometry to" if footprint is None else "the geometry does not"
        raise DataError(
            f"The labels of {source} can be read as {chosen.words} or as {distinct[1].words}, and "
            f"{why} show which is right. {fix}"
        )
    if footprint is not None:
        _check_on_map(chosen, measures[chosen], chosen.placed(links, n), judge, source, fix)
    return chosen


def _check_on_map(
    reading: Reading,
    measure: Closeness,
    placed: sparse.csr_array,
    judge: Judge,
    source: str,
    fix: str,
) -> None:
    """Refuse links that belong on this map in another order, and doubt those of some other map."""
    if measure.all_touch or not measure.far:
        return
    misfit = f"Read as {reading.words}, {source} link areas that lie far apart"
    cause = "as when rows were sorted or renumbered after the weights were made"
    by_number = reading.warrant in ("header", "none")
    is_cut = bool((reading.rows < 0).any())
    if is_cut:
        # With rows gone there is no whole graph to compare, so its shape has to do.
        shuffled = (measure.torn or not measure.local) and looks_like_a_map(placed)
        shuffled &= by_number
    else:
        shuffled = judge.is_shuffled_copy(placed)
    if shuffled and reading.warrant != "user":
        raise DataError(f"{misfit}, {cause}. {fix}")
    if shuffled:
        warn(f"{misfit}. They are this map's neighbors in another order, {cause}.", DataWarning)
    elif by_number and not measure.local and looks_like_a_map(placed):
        warn(
            f"{misfit}, so the map cannot confirm that they meet the right rows. {fix}", DataWarning
        )
