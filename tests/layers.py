"""Small made-up layers."""

import geopandas as gpd
import numpy as np
import shapely

UTM = "EPSG:32631"


def layer(*shapes, crs=UTM, ids=None, **columns):
    shapes = [shapely.from_wkt(s) if isinstance(s, str) else s for s in shapes]
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=crs).set_axis(ids or range(len(shapes)))


def grid(rows, columns=None, size=100.0):
    cells = [(x, y) for y in range(rows) for x in range(columns or rows)]
    return layer(
        *(shapely.box(x * size, y * size, (x + 1) * size, (y + 1) * size) for x, y in cells)
    )


def voronoi(n, seed=0, size=1000.0):
    """Random cells about `size` metres wide, in no spatial order, with covariates a and b."""
    rng, side = np.random.default_rng(seed), size * np.sqrt(n)
    frame = shapely.box(0, 0, side, side)
    points = shapely.multipoints(rng.uniform(0, side, (n, 2)))
    cells = shapely.get_parts(shapely.voronoi_polygons(points, extend_to=frame))
    cells = rng.permutation(shapely.intersection(cells, frame))
    return layer(*cells, a=rng.normal(size=n), b=rng.uniform(size=n))


def points(xy, **options):
    return layer(*shapely.points(np.asarray(xy, float)), **options)
