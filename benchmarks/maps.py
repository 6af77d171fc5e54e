"""The benchmarks' maps, made once and kept in benchmarks/cache."""

import os
import sys
from pathlib import Path

CACHE = Path(__file__).with_name("cache")
FORMULA = "y ~ x1 + x2 + x3 + x4"


def path(name: str) -> Path:
    """A Voronoi map of this many areas, or "france"."""
    if name == "france":
        return Path(os.environ.get("GEOSPATREG_CORPUS", ""), "france", "communes.gpkg.zip")
    return CACHE / f"voronoi_{name}.gpkg"


def make(n: int) -> None:
    """Random cells in no spatial order, with y from a lag model in which rho is 0.6."""
    import geopandas as gpd
    import numpy as np
    import shapely

    import geospatreg as gsr

    rng, side = np.random.default_rng(n), 300 * np.sqrt(n)
    frame = shapely.box(0, 0, side, side)
    seeds = shapely.multipoints(rng.uniform(0, side, (n, 2)))
    cells = rng.permutation(shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=frame)))
    outer = ~shapely.within(cells, frame)
    cells[outer] = shapely.intersection(cells[outer], frame)
    columns = {f"x{k}": rng.normal(size=n) for k in range(1, 5)}
    areas = gpd.GeoDataFrame(columns, geometry=cells, crs="EPSG:32631").explode(ignore_index=True)
    areas.geometry = areas.translate(350_000, 5_000_000)
    w = gsr.weights.queen(areas)
    areas["y"] = gsr.simulate(FORMULA, areas, w, params=[1, 1, -1, 0.5, 2, 0.6])
    gsr.write_layer(areas, path(str(n)))


if __name__ == "__main__":
    make(int(sys.argv[1]))
