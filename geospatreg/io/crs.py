"""A layer's CRS: placeholders, labels that its coordinates rule out, and the user's own."""

from typing import TypeAlias

import geopandas as gpd
import numpy as np
import pyproj

from geospatreg._messages import warn
from geospatreg.errors import DataError, GeometryWarning

CrsLike: TypeAlias = pyproj.CRS | str | int


def is_known(crs: pyproj.CRS | None) -> bool:
    """GeoPackage has no way to say "none", so writers use placeholders."""
    return crs is not None and not crs.name.lower().startswith("undefined")


def why_ruled_out(crs: pyproj.CRS | None, bounds: np.ndarray) -> str | None:
    """A sentence, if coordinates within these bounds cannot be in this CRS."""
    if crs is None or not is_known(crs) or not crs.is_geographic or not crs.axis_info:
        return None
    degrees = np.degrees(crs.axis_info[0].unit_conversion_factor)
    x, y = np.abs(np.reshape(bounds, (2, 2))).max(axis=0) * degrees
    if not (y > 90.001 or x > 720):
        return None
    reach = f"y reaches {y:g}" if y > 90.001 else f"x reaches {x:g}"
    swapped = " Its x and y may be swapped." if x <= 90 and y <= 180 else ""
    return f"The layer is labelled as lon/lat ({crs.name}), but its {reach}.{swapped}"


def settle_crs(areas: gpd.GeoDataFrame, declared: CrsLike | None) -> gpd.GeoDataFrame:
    """The layer without a false label, and with the declared CRS if it has none."""
    fault = None
    if areas.crs is not None and areas.crs.is_geographic and len(areas):
        fault = why_ruled_out(areas.crs, areas.total_bounds)
    if fault or (areas.crs is not None and not is_known(areas.crs)):
        areas = areas.set_crs(None, allow_override=True)
    if declared is None:
        if fault:
            warn(
                f"{fault} The label was dropped, so lengths are in the layer's own units. Declare "
                "its true CRS with --crs (crs=).",
                GeometryWarning,
            )
        return areas
    try:
        crs = pyproj.CRS.from_user_input(declared)
    except pyproj.exceptions.CRSError:
        raise DataError(
            f"Unknown CRS {declared!r}. Give a code such as EPSG:4326, or WKT."
        ) from None
    if areas.crs is None:
        if len(areas) and why_ruled_out(crs, areas.total_bounds):
            raise DataError(
                f"The coordinates are too large for {crs.name}. Declare a projected CRS."
            )
        return areas.set_crs(crs)
    if not areas.crs.equals(crs, ignore_axis_order=True):
        raise DataError(
            f"The layer already has a CRS ({areas.crs.name}), and `crs` only declares a missing "
            "one. Leave it out; in Python, reproject with to_crs() or relabel with set_crs()."
        )
    return areas
