"""A layer's geometry, made ready once for any number of maps."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import shapely
from numpy.lib.stride_tricks import sliding_window_view

from geospatreg._messages import warn
from geospatreg._naming import name_areas
from geospatreg.errors import DataError, GeometryWarning
from geospatreg.geometry.repair import single_parts
from geospatreg.geometry.shapes import NOWHERE, Layer
from geospatreg.io.crs import why_ruled_out
from geospatreg.maps.layout import bounds_of, lay_out
from geospatreg.maps.places import inset_label
from geospatreg.maps.stencil import Stencil

if TYPE_CHECKING:
    from matplotlib.path import Path

# Past this many areas a map is an image, also in SVG and PDF. No outline would show anyway.
VECTOR_UP_TO = 20_000
_PAINTED_FROM = 1_000
_PIXELS = 2200
# An area narrower than this share of the map is a speck, unless there is land around it.
_SPECK = 0.004


class Basemap:
    """Vertices `xy` on the page, sorted by `owner` (a row's position) and then by `ring`.

    A basemap `for_pictures` serves a series of PNG files, and paints many areas from a stencil.
    """

    def __init__(self, areas: Layer, *, for_pictures: bool = False) -> None:
        if not isinstance(areas, gpd.GeoDataFrame | gpd.GeoSeries):
            raise DataError("A map needs a layer with geometry. Read one with read_layer().")
        self.n, geometry = len(areas), areas.geometry.to_numpy()
        parts, owner = single_parts(geometry, np.arange(self.n, dtype=np.int32))
        dimensions = np.where(shapely.is_empty(parts), -1, shapely.get_dimensions(parts))
        if len(nowhere := _parts_nowhere(parts)):
            named = name_areas(areas.index[np.unique(owner[nowhere])], areas)
            warn(
                f"Shapes whose coordinates are infinite or not numbers were not drawn: {named}.",
                GeometryWarning,
            )
            dimensions[nowhere] = -1
        self.dimension = int(dimensions.max(initial=-1))
        if self.dimension < 0:
            raise DataError("The layer has no geometry in any row.")
        parts, owner = parts[dimensions == self.dimension], owner[dimensions == self.dimension]
        self.is_image = self.dimension == 2 and self.n > VECTOR_UP_TO
        self.is_painted = for_pictures and self.dimension == 2 and self.n > _PAINTED_FROM
        self._stencils: dict[tuple[int, int], Stencil] = {}
        if self.dimension == 2:
            # Filling needs holes to run against their shells. A plain polygon is its own ring.
            holed = shapely.get_num_interior_rings(parts) > 0
            rings, parent = shapely.get_rings(
                shapely.orient_polygons(parts[holed]), return_index=True
            )
            plain = parts[~holed] if self.is_image else shapely.orient_polygons(parts[~holed])
            parts, owner = np.r_[plain, rings], np.r_[owner[~holed], owner[holed][parent]]
        order = owner.argsort(kind="stable")
        xy, ring = shapely.get_coordinates(parts[order], return_index=True)
        self.ring = ring.astype(np.int32)
        self.owner = owner[order][self.ring]
        crs = None if why_ruled_out(areas.crs, bounds_of(xy)) else areas.crs
        self.xy, (main, *insets) = lay_out(xy, self.ring, self.owner, crs)
        table = areas if isinstance(areas, gpd.GeoDataFrame) else None
        self.frames = [main, *(replace(f, label=inset_label(f, table)) for f in insets)]
        self.bounds = bounds_of(np.array([f.bounds for f in self.frames]).reshape(-1, 2))
        self.size = float((self.bounds[2:] - self.bounds[:2]).max()) or 1.0
        if self.dimension == 2:  # areas that have all collapsed still need a page to lie on
            self.bounds[2:] += self.size * (self.bounds[2:] == self.bounds[:2])

    @cached_property
    def starts(self) -> np.ndarray:
        """Where each row's vertices begin, and where the last one's end."""
        return np.searchsorted(self.owner, np.arange(self.n + 1))

    @cached_property
    def paths(self) -> list["Path"]:
        """One matplotlib path per row."""
        from matplotlib.path import Path

        codes = np.full(len(self.xy), Path.LINETO, np.uint8)
        if self.dimension == 2:
            codes[np.diff(self.ring, append=-1) != 0] = Path.CLOSEPOLY
        codes[np.diff(self.ring, prepend=-1) != 0] = Path.MOVETO
        cuts = self.starts[1:-1]
        return list(map(Path, np.split(self.xy, cuts), np.split(codes, cuts)))

    @cached_property
    def _moments(self) -> np.ndarray:
        """Each row's weight and weighted center (3, n): by area, or by vertex if it has none."""
        (x, y), same = (self.xy - self.bounds[:2]).T, self.ring[1:] == self.ring[:-1]
        cross = np.r_[(x[:-1] * y[1:] - x[1:] * y[:-1]) * same, 0] / 2
        if self.dimension < 2:
            return np.array([np.bincount(self.owner, v, self.n) for v in (np.ones(len(x)), x, y)])
        terms = (cross, cross * (x + np.roll(x, -1)) / 3, cross * (y + np.roll(y, -1)) / 3)
        return np.array([np.bincount(self.owner, term, self.n) for term in terms])

    @cached_property
    def widths(self) -> np.ndarray:
        """The square root of each area, as a share of the map's size."""
        return np.sqrt(np.abs(self._moments[0])) / self.size

    @cached_property
    def centers(self) -> np.ndarray:
        """Each row's centroid on the page (n, 2); NaN where it has none."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self._moments[1:] / self._moments[0]).T + self.bounds[:2]

    @cached_property
    def specks(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows that are too small to see and lie apart, as islands do, and a point on each."""
        small = np.flatnonzero((self.widths < _SPECK) & np.isfinite(self.centers[:, 0]))
        if self.dimension < 2 or not len(small):
            return small[:0], np.empty((0, 2))
        land = self._raster(*self._shape(_PIXELS // 4)) >= 0
        around = sliding_window_view(np.pad(land, 4), (9, 9))
        place = (self.centers[small] - self.bounds[:2]) / (self.bounds[2:] - self.bounds[:2])
        column, line = (place.clip(0, 1 - 1e-9) * land.shape[::-1]).astype(int).T
        rows = small[around[line, column].mean(axis=(1, 2)) < 0.1]
        # The center of a group of islands may be at sea.
        spots = self.centers[rows]
        for spot, row in zip(spots, rows, strict=True):
            own = self.xy[self.starts[row] : self.starts[row + 1]]
            spot[:] = own[np.abs(own - spot).sum(axis=1).argmin()]
        return rows, spots

    @cached_property
    def pixels(self) -> np.ndarray:
        """The row under each pixel, bottom line first; -1 where there is none."""
        return self._raster(*self._shape(_PIXELS))

    def stencil(self, width: int, height: int) -> Stencil:
        """The shapes at this size in pixels."""
        if (width, height) not in self._stencils:
            rows = self._raster(2 * width, 2 * height)
            self._stencils[width, height] = Stencil.of(rows, self.n, outlined=not self.is_image)
        return self._stencils[width, height]

    def _shape(self, longest: int) -> list[int]:
        extent = self.bounds[2:] - self.bounds[:2]
        return np.ceil(extent * longest / self.size).clip(1).astype(int).tolist()

    def _raster(self, width: int, height: int) -> np.ndarray:
        extent = self.bounds[2:] - self.bounds[:2]
        x, y = ((self.xy - self.bounds[:2]) * (np.array([width, height]) / extent) - 0.5).T
        line = np.ceil(y).astype(np.int32)
        crossed = np.abs(np.diff(line)) * (self.ring[1:] == self.ring[:-1])
        edge, row = _runs(np.minimum(line[:-1], line[1:]), crossed)
        at = x[edge] + (row - y[edge]) / (y[edge + 1] - y[edge]) * (x[edge + 1] - x[edge])
        # Sorted along each line of each area, crossings pair up into the spans inside it.
        column = np.ceil(at).clip(0, width).astype(np.int64)
        keys = np.sort((self.owner[edge].astype(np.int64) * height + row) * (width + 1) + column)
        rest, column = np.divmod(keys, width + 1)
        owner, row = np.divmod(rest[::2], height)
        return _filled(
            row * width + column[::2], row * width + column[1::2], owner, height * width
        ).reshape(height, width)


def _parts_nowhere(parts: np.ndarray) -> np.ndarray:
    placed = np.abs(shapely.get_coordinates(parts)) < NOWHERE
    if placed.all():
        return np.zeros(0, np.intp)
    return shapely.get_coordinates(parts, return_index=True)[1][~placed.all(axis=1)]


def _filled(starts: np.ndarray, ends: np.ndarray, owner: np.ndarray, size: int) -> np.ndarray:
    """Each span's owner from its start to its end, and -1 elsewhere. Later spans lie on top."""
    steps, marks = np.zeros(size + 1, np.int32), (owner + 1).astype(np.int32)
    np.add.at(steps, starts, marks)
    np.subtract.at(steps, ends, marks)
    image = np.cumsum(steps, out=steps)[:size]
    if np.count_nonzero(image) == (ends - starts).sum():  # no spans overlap
        image -= 1
        return image
    span, pixel = _runs(starts, ends - starts)
    image = np.full(size, -1, np.int32)
    image[pixel] = owner[span]
    return image


def _runs(first: np.ndarray, length: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every whole number in some runs, with the run that it is in."""
    run = np.repeat(np.arange(len(length)), length)
    return run, np.arange(len(run)) + (first - np.cumsum(length) + length)[run]
