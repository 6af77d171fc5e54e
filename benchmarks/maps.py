"""The benchmarks' maps, made once and kept in benchmarks/cache."""

import os
import sys
from pathlib import Path

import numpy as np
import shapely

CACHE = Path(__file__).with_name("cache")
FORMULA = "y ~ x1 + x2 + x3 + x4"


def path(name: str) -> Path:
    """A Voronoi map of this many areas, or "france" or "ncovr"."""
    if name == "ncovr":
        return Path(os.environ.get("GEOSPATREG_CORPUS", ""), "ncovr", "NAT.shp")
    if name == "france":
        return Path(os.environ.get("GEOSPATREG_CORPUS", ""), "france", "communes.gpkg.zip")
    return CACHE / f"voronoi_{name}.gpkg"


def _cells(rng: np.random.Generator, n: int) -> np.ndarray:
    side = 300 * np.sqrt(n)
    frame = shapely.box(0, 0, side, side)
    seeds = shapely.multipoints(rng.uniform(0, side, (n, 2)))
    cells = shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=frame))
    outer = ~shapely.within(cells, frame)
    cells[outer] = shapely.intersection(cells[outer], frame)
    return cells


def _tiled(rng: np.random.Generator, n: int) -> np.ndarray:
    """Ten by ten copies of a tile that meets itself at its edges, to spare GEOS's memory."""
    side = round(300 * np.sqrt(n / 100))
    seeds = rng.uniform(0, side, (n // 100, 2))
    around = np.vstack([seeds + side * np.array([i, j]) for i in (0, -1, 1) for j in (0, -1, 1)])
    near = (np.abs(around - side / 2) < 0.55 * side).all(axis=1)
    cells = shapely.get_parts(
        shapely.voronoi_polygons(shapely.multipoints(around[near]), ordered=True)
    )
    # On a binary grid, the copies' corners meet exactly.
    tile = shapely.transform(cells[: len(seeds)], lambda xy: np.round(xy * 2**16) / 2**16)
    shifts = [side * np.array([i, j]) for i in range(10) for j in range(10)]
    return np.concatenate([shapely.transform(tile, shift.__add__) for shift in shifts])


def make(n: int) -> None:
    """Random cells in no spatial order, with y from a lag model in which rho is 0.6."""
    import geopandas as gpd

    import geospatreg as gsr

    rng = np.random.default_rng(n)
    cells = rng.permutation(_cells(rng, n) if n <= 1_000_000 else _tiled(rng, n))
    columns = {f"x{k}": rng.normal(size=n) for k in range(1, 5)}
    areas = gpd.GeoDataFrame(columns, geometry=cells, crs="EPSG:32631").explode(ignore_index=True)
    areas.geometry = areas.translate(350_000, 5_000_000)
    w = gsr.weights.queen(areas)
    areas["y"] = gsr.simulate(FORMULA, areas, w, params=[1, 1, -1, 0.5, 2, 0.6])
    CACHE.mkdir(exist_ok=True)
    gsr.write_layer(areas, path(str(n)))


if __name__ == "__main__":
    make(int(sys.argv[1]))
