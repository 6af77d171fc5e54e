"""Small made-up layers."""

import geopandas as gpd
import numpy as np
import shapely

import geospatreg as gsr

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


# The large real layers: file, areas, pairs that intersect, islands.
CORPUS = {
    "ncovr": ("NAT.shp", 3085, 9084, 0),
    "poland": ("pol_pres15.gpkg", 2495, 7121, 0),
    "us_counties": ("cb_2018_us_county_5m.shp", 3233, 9308, 17),
    "world": ("naturalearth_lowres.shp", 177, 314, 21),
    "wales": ("GB_2024_Wales_50m.gpkg", 32, 68, 1),
    "tokyo": ("tokyomet262.shp", 262, 668, 0),
    "ny8": ("NY8_utm18.shp", 281, 812, 0),
    "olinda": ("olinda1.shp", 470, 1370, 0),
    "tainan": ("10_tn-village.shp", 752, 2254, 0),
    "martinique": ("mtq.gpkg", 34, 71, 0),
    "france": ("communes.gpkg.zip", 35357, 105416, 15),
}


def read_corpus(folder, name, **options):
    return gsr.read_layer(folder / name / CORPUS[name][0], **options)


def with_response(areas, w, seed=0, **params):
    """The layer with y drawn from a spatial model of a and b."""
    params = {"Intercept": 1, "a": 2, "b": -1, "rho": 0.5} | params
    return areas.assign(y=gsr.simulate("y ~ a + b", areas, w, params=params, seed=seed))
