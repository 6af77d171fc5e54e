"""A layer's geometry, checked and made ready for the builders."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from geospatreg._messages import count, warn
from geospatreg._naming import AreaNames
from geospatreg.errors import DataError, GeometryWarning
from geospatreg.geometry.metric import Metric
from geospatreg.geometry.repair import explaining_failures, made_valid
from geospatreg.geometry.seam import cut_at_seam, in_one_piece, wide_rows
from geospatreg.io.tables.keys import check_unique, id_order

Layer: TypeAlias = gpd.GeoDataFrame | gpd.GeoSeries
# No place has such a coordinate. Programs write the largest float where they have none.
NOWHERE = 1e30


def hash_rows(values: np.ndarray) -> np.ndarray:
    """A well-mixed 64-bit hash of each row of floats."""
    hashed = np.zeros(len(values), np.uint64)
    for column in values.T:
        hashed ^= (column + 0.0).view(np.uint64)  # adding zero turns -0.0 into 0.0
        hashed ^= hashed >> np.uint64(32)
        hashed *= np.uint64(0x9E3779B97F4A7C15)
        hashed ^= hashed >> np.uint64(29)
        hashed *= np.uint64(0xBF58476D1CE4E5B9)
    return hashed


@dataclass(frozen=True)
class Shapes:
    """The rows that have geometry. `left_out` holds the IDs of the others."""

    geometry: np.ndarray
    bounds: np.ndarray
    ids: pd.Index
    left_out: pd.Index
    metric: Metric
    crs: pyproj.CRS | None
    names: AreaNames

    @classmethod
    def of(cls, areas: Layer) -> "Shapes":
        """Check a layer and take its geometry."""
        if not isinstance(areas, gpd.GeoDataFrame | gpd.GeoSeries):
            raise DataError(
                f"This needs a layer with geometry, not a {type(areas).__name__}. Read one with "
                "read_layer(), or give the links yourself with from_pairs() or from_matrix(); on "
                "the command line, with a file in --weights."
            )
        check_unique(areas.index, "the layer")
        geometry, names = areas.geometry.to_numpy(), AreaNames.of(areas)
        bounds = shapely.bounds(geometry).reshape(-1, 4)
        present = ~np.isnan(bounds).any(axis=1)
        if not present.any():
            raise DataError("The layer has no geometry in any row.")
        nowhere = (np.abs(bounds) > NOWHERE).any(axis=1) & present
        if nowhere.any():
            raise DataError(
                f"Coordinates are infinite in {names.some(areas.index[nowhere])}, as after a "
                "failed reprojection. Go back to the original CRS, or drop those rows."
            )
        left_out = areas.index[~present]
        if len(left_out):
            warn(
                f"Left out {count(len(left_out), 'row')} with no geometry: {names.some(left_out)}.",
                GeometryWarning,
            )
            geometry, bounds = geometry[present], bounds[present]
        ids = areas.index[present] if len(left_out) else areas.index
        metric = Metric.of(areas.crs, _total(bounds))
        return cls(geometry, bounds, ids, left_out, metric, areas.crs, names)

    def named(self, rows: np.ndarray) -> str:
        """Some of the rows, for a message."""
        return self.names.some(self.ids[rows])

    @cached_property
    def total_bounds(self) -> np.ndarray:
        """The layer's west, south, east and north."""
        return _total(self.bounds)

    @cached_property
    def rank(self) -> np.ndarray:
        """Each row's place in a tie: smaller shapes first, then by position, then by ID."""
        return _ranked(self.bounds, self.ids)

    def ranks(self, rows: np.ndarray) -> np.ndarray:
        """Numbers that order some rows as `rank` does. A clean map has few ties to sort."""
        if len(rows) > len(self.ids) / 50:
            return self.rank[rows]
        distinct, place = np.unique(rows, return_inverse=True)
        return _ranked(self.bounds[distinct], self.ids[distinct])[place]

    @cached_property
    def uncrossed(self) -> np.ndarray:
        """The geometry, with no edge that jumps across the antimeridian."""
        self._refuse_nans(wide_rows(self.bounds, self.metric))
        return cut_at_seam(self.geometry, self.bounds, self.metric)

    def valid(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Some rows' shapes, uncrossed and made valid, and which of them were invalid."""
        geometry = self.uncrossed[rows]
        invalid = ~shapely.is_valid(geometry)
        self._refuse_nans(rows[invalid])
        return made_valid(geometry, invalid), invalid

    def _refuse_nans(self, rows: np.ndarray) -> None:
        xy, row = shapely.get_coordinates(self.geometry[rows], return_index=True)
        broken = rows[np.unique(row[~np.isfinite(xy).all(axis=1)])]
        if len(broken):
            raise DataError(
                f"Some coordinates of {self.named(broken)} are not numbers. Redraw those shapes, "
                "or drop those rows."
            )

    @explaining_failures()
    def centers(self) -> np.ndarray:
        """The centroids (n, 2), also of areas that lie on both sides of the antimeridian."""
        try:
            xy = _centroids(self.geometry)
        except shapely.errors.GEOSException:
            self._refuse_nans(np.arange(len(self.ids)))
            raise
        # The loops of a ring that crosses itself cancel, and can throw its centroid far off.
        slack = 1e-12 * np.abs(self.total_bounds).max()
        within = (xy >= self.bounds[:, :2] - slack) & (xy <= self.bounds[:, 2:] + slack)
        astray = np.flatnonzero(~within.all(axis=1))
        xy[astray] = _centroids(self.valid(astray)[0])
        for i in wide_rows(self.bounds, self.metric):
            assert self.metric.period is not None
            xy[i] = _centroids(np.array([in_one_piece(self.uncrossed[i], self.metric.period)]))[0]
        return xy


def _centroids(geometry: np.ndarray) -> np.ndarray:
    """(n, 2), with NaN where there is none."""
    xy, row = shapely.get_coordinates(shapely.centroid(geometry), return_index=True)
    every = np.full((len(geometry), 2), np.nan)
    every[row] = xy
    return every


def _ranked(bounds: np.ndarray, ids: pd.Index) -> np.ndarray:
    size = (bounds[:, 2:] - bounds[:, :2]).sum(axis=1)
    return np.argsort(np.lexsort((np.argsort(id_order(ids)), *bounds.T, size)))


def _total(bounds: np.ndarray) -> np.ndarray:
    return np.array(
        [bounds[:, 0].min(), bounds[:, 1].min(), bounds[:, 2].max(), bounds[:, 3].max()]
    )
