import numpy as np
import pyproj
import pytest
import shapely
from scipy.spatial.distance import cdist

import geospatreg as gsr
from geospatreg import weights
from geospatreg.errors import GeometryWarning, TooLargeError
from tests.layers import grid, points

XY = np.random.default_rng(0).uniform(0, 1000, (60, 2))
D = cdist(XY, XY) + np.diag(np.full(60, np.inf))


def linked(w):
    return w.sparse.toarray() > 0


def links(w):
    return set(w.to_pairs()[["focal", "neighbor"]].itertuples(index=False))


def test_knn_band_and_inverse_distance():
    assert (linked(weights.knn(points(XY), 4)) == (np.sort(D)[:, 3:4] >= D)).all()
    assert (linked(weights.distance_band(points(XY), 200)) == (D <= 200)).all()
    w = weights.inverse_distance(points(XY), power=2, cutoff=300, style="raw")
    assert w.sparse.toarray() == pytest.approx(D**-2 * (D <= 300))
    assert weights.inverse_distance(points(XY), style="raw").sparse.toarray() == pytest.approx(
        1 / D
    )


def test_gabriel_by_its_definition():
    blocked = (D[:, None, :] ** 2 + D[None, :, :] ** 2 <= D[:, :, None] ** 2).any(axis=2)
    assert (linked(weights.gabriel(points(XY))) == ~blocked).all()


def test_thiessen_links_cells_that_share_an_edge():
    frame = shapely.box(-1e7, -1e7, 1e7, 1e7)
    cells = shapely.voronoi_polygons(shapely.multipoints(XY), extend_to=frame, ordered=True)
    cells = shapely.get_parts(cells)
    touching = shapely.intersects(cells[:, None].copy(), cells) & np.isfinite(D)
    assert (linked(weights.thiessen(points(XY))) == touching).all()


@pytest.mark.parametrize("build", [weights.thiessen, weights.gabriel])
def test_points_on_a_grid_or_a_line(build):
    assert links(build(grid(4))) == links(weights.rook(grid(4)))
    assert build(points([(0, 0), (3, 3), (1, 1), (7, 7)])).to_dict()["pairs"] == 3


def test_a_pair_at_the_threshold_is_linked():
    assert weights.distance_band(grid(3, size=0.1), 0.1).to_dict()["pairs"] == 12


@pytest.mark.parametrize("build", [lambda p: weights.knn(p, 2), weights.thiessen, weights.gabriel])
def test_coincident_points_are_named_and_ties_ignore_row_order(build):
    events = points([(0, 0), (0, 0), (0, 0), (0, 0), (1, 0), (0, 1), (1, 1)], ids=list("abcdefg"))
    with pytest.warns(GeometryWarning, match="coincident points: a, b, c, d"):
        w = build(events)
    assert links(build(events.iloc[::-1])) == links(w)
    assert not len(w.islands)


def test_distances_are_geodesic_across_the_antimeridian_and_the_pole():
    lonlat = np.array([(179.9, 10), (-179.8, 10.2), (0, 89.9), (180, 89.8), (30, -50)])
    found = weights.inverse_distance(points(lonlat, crs="EPSG:4326"), style="raw").to_pairs()
    true = pyproj.Geod(ellps="WGS84").inv(*lonlat[found["focal"]].T, *lonlat[found["neighbor"]].T)[
        2
    ]
    assert (1 / found["weight"]).to_numpy() == pytest.approx(true, rel=1e-8)


def test_huge_requests_are_refused_with_the_limit():
    many = points(np.random.default_rng(0).uniform(0, 1, (20_000, 2))).assign(group=0)
    for request in (
        lambda: weights.inverse_distance(many),
        lambda: weights.distance_band(many, 2),
        lambda: weights.knn(many, 5000),
        lambda: weights.block(many, "group"),
        lambda: weights.knn(many, 8).order(150),
    ):
        with pytest.raises(TooLargeError, match="limit is 50,000,000"):
            request()


def test_bad_arguments():
    with pytest.raises(gsr.GeospatregError, match="most is 59"):
        weights.knn(points(XY), 60)
    with pytest.raises(gsr.GeospatregError, match="row, binary, raw"):
        weights.knn(points(XY), 3, style="W")
