"""Lines of two points as one array, since millions of shapely lines would take a gigabyte."""

import struct
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyproj
import shapely

from geospatreg.io.origins import derived


@dataclass(frozen=True, eq=False)
class Segments:
    """Each line's `ends` (lines, 2, 2). A line with a NaN among them is missing."""

    ends: np.ndarray
    crs: pyproj.CRS | None

    @property
    def are_whole(self) -> bool:
        """Whether there are some, and none is missing."""
        return len(self.ends) > 0 and not np.isnan(self.ends).any()

    def layer(self, rows: pd.DataFrame) -> gpd.GeoDataFrame:
        """The rows, each with its line."""
        lines, placed = np.full(len(self.ends), None), ~np.isnan(self.ends).any(axis=(1, 2))
        lines[placed] = shapely.linestrings(self.ends[placed])
        return derived(gpd.GeoDataFrame(rows, geometry=lines, crs=self.crs), rows)

    def wkb(self) -> pa.Array:
        """Whole lines as WKB.

        >>> ends = np.array([[(0, 1), (2.5, 3)]])
        >>> expected = shapely.to_wkb(shapely.LineString(ends[0]), byte_order=1)
        >>> Segments(ends, None).wkb()[0].as_py() == expected
        True
        """
        records = np.empty(len(self.ends), [("head", "V9"), ("xy", "<f8", 4)])
        records["head"] = struct.pack("<BII", 1, 2, 2)  # little-endian, a line, two points
        records["xy"] = self.ends.reshape(-1, 4)
        starts = np.arange(len(records) + 1, dtype=np.int64) * records.itemsize
        buffers = [None, pa.py_buffer(starts), pa.py_buffer(records.view(np.uint8))]
        return pa.Array.from_buffers(pa.large_binary(), len(records), buffers)
