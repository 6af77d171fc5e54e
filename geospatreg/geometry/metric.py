"""Lengths, areas and distances in true metres, whatever the layer's coordinates."""

from dataclasses import dataclass

import numpy as np
import pyproj

from geospatreg._messages import warn
from geospatreg.errors import DataError, GeometryWarning
from geospatreg.io.crs import is_known, why_ruled_out

# Below this many degrees, the local radii of curvature give a geodesic to a part in 1e8.
_SHORT_DEGREES = 0.02


@dataclass(frozen=True)
class Metric:
    """How to measure in a CRS. With a `geod`, on its ellipsoid; else `unit` per coordinate."""

    known: bool = False
    unit: float = 1.0
    geod: pyproj.Geod | None = None
    unproject: pyproj.Transformer | None = None
    # The x range of one turn around the globe, where the layer can wrap.
    period: float | None = None
    # Why the CRS was set aside, if the coordinates rule it out.
    false_label: str | None = None

    @classmethod
    def of(cls, crs: pyproj.CRS | None, bounds: np.ndarray) -> "Metric":
        """The metric for a layer with these total bounds."""
        if crs is None or not is_known(crs) or not crs.axis_info:
            return cls()
        if fault := why_ruled_out(crs, bounds):
            return cls(false_label=fault)
        unit = crs.axis_info[0].unit_conversion_factor
        if crs.is_geographic:
            degrees = round(float(np.degrees(unit)), 12)
            return cls(True, degrees, crs.get_geod(), period=360 / degrees)
        plain = crs.sub_crs_list[0] if crs.is_compound else crs.source_crs if crs.is_bound else crs
        operation = plain.coordinate_operation if plain is not None else None
        method = operation.method_name if operation else ""
        if method.startswith(("Mercator", "Popular Visualisation", "Equidistant Cylindrical")):
            geod = crs.get_geod()
            unproject = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
            per_unit = unproject.transform(1e3, 0)[0] - unproject.transform(0, 0)[0]
            return cls(True, 1.0, geod, unproject, period=360e3 / per_unit)
        return cls(True, unit)

    @property
    def unit_name(self) -> str:
        """What lengths are measured in."""
        return "m" if self.known else "layer units"

    def warn_if_unknown(self, bounds: np.ndarray) -> None:
        """Say that lengths are in the layer's own units."""
        if self.known:
            return
        if self.false_label:
            raise DataError(
                f"{self.false_label} Lengths need its true CRS: declare that with set_crs()."
            )
        message = "The layer has no CRS, so lengths and distances are in its own units."
        if (np.abs(bounds) <= (360, 90, 360, 90)).all():
            message += (
                " Its coordinates look like lon/lat, where a degree east is shorter than a degree "
                "north. If they are, declare that with --crs EPSG:4326 (crs=)."
            )
        warn(message, GeometryWarning)

    def lonlat(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Degrees east and north of points (m, 2). Needs a `geod`."""
        if self.unproject is not None:
            return self.unproject.transform(xy[:, 0], xy[:, 1])
        return xy[:, 0] * self.unit, np.clip(xy[:, 1] * self.unit, -90, 90)

    def _per_degree(self, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        assert self.geod is not None
        phi = np.radians(lat)
        squeeze = 1 - self.geod.es * np.sin(phi) ** 2
        across = self.geod.a * np.pi / 180 / np.sqrt(squeeze)
        return across * np.cos(phi), across * (1 - self.geod.es) / squeeze

    def lengths(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The lengths of segments between points (m, 2)."""
        if self.geod is None:
            step = end - start
            return self.unit * np.sqrt(np.einsum("ij,ij->i", step, step))
        (lon0, lat0), (lon1, lat1) = self.lonlat(start), self.lonlat(end)
        east, north = self._per_degree((lat0 + lat1) / 2)
        lengths = np.hypot(east * (lon1 - lon0), north * (lat1 - lat0))
        far = np.maximum(np.abs(lon1 - lon0), np.abs(lat1 - lat0)) > _SHORT_DEGREES
        lengths[far] = self.geod.inv(lon0[far], lat0[far], lon1[far], lat1[far])[2]
        return lengths

    def scales(self, xy: np.ndarray) -> np.ndarray:
        """Metres per unit of x and of y at each point: (m, 2)."""
        if self.geod is None:
            return np.full(xy.shape, self.unit)
        lon, lat = self.lonlat(xy)
        # A pole would give a scale of zero.
        scales = np.column_stack(self._per_degree(np.clip(lat, -89.99, 89.99)))
        if self.unproject is None:
            return scales * self.unit
        lon1, lat1 = self.lonlat(xy + 1.0)
        return scales * np.column_stack([(lon1 - lon) % 360, lat1 - lat])

    def in_space(self, xy: np.ndarray) -> np.ndarray:
        """Points in metres: (m, 2) on the plane, or (m, 3) around the ellipsoid's center."""
        if self.geod is None:
            return xy * self.unit
        lon, lat = np.radians(self.lonlat(xy))
        radius = self.geod.a / np.sqrt(1 - self.geod.es * np.sin(lat) ** 2)
        ring = radius * np.cos(lat)
        return np.column_stack(
            [ring * np.cos(lon), ring * np.sin(lon), radius * (1 - self.geod.es) * np.sin(lat)]
        )

    def area_of(self, start: np.ndarray, end: np.ndarray) -> float:
        """The area enclosed by the directed edges of whole rings."""
        if self.geod is None:
            (x0, y0), (x1, y1) = (start - start[0]).T, (end - start[0]).T
            return abs(float((x0 - x1) @ (y0 + y1))) / 2 * self.unit**2
        (lon0, lat0), (lon1, lat1) = self.lonlat(start), self.lonlat(end)

        def height(lat: np.ndarray) -> np.ndarray:
            """y in the cylindrical equal-area projection, to first order in flattening."""
            assert self.geod is not None
            sine = np.sin(np.radians(lat))
            return self.geod.b**2 * sine * (1 + 2 / 3 * self.geod.es * sine**2)

        mean = (height(lat0) + 4 * height((lat0 + lat1) / 2) + height(lat1)) / 6
        return abs(float(np.radians(lon1 - lon0) @ mean))
