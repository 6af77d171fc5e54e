import re
import warnings

import numpy as np
import pyproj
import pytest
import shapely
from shapely import box

import geospatreg as gsr
from geospatreg.errors import GeometryWarning, IslandWarning
from geospatreg.geometry.survey import survey
from geospatreg.weights import border, cliff_ord, queen, rook
from tests.layers import CORPUS, grid, layer, points, read_corpus, voronoi


def lengths(areas, **options):
    pairs = border(areas, style="raw", **options).to_pairs()
    return {(i, j): length for i, j, length in pairs.itertuples(index=False) if i < j}


def test_grid():
    assert queen(grid(3)).to_dict()["pairs"] == 20
    assert rook(grid(3)).to_dict()["pairs"] == 12
    assert set(lengths(grid(3)).values()) == {100}


def test_t_junctions_have_their_true_length():
    areas = layer(box(0, 0, 10, 10), box(10, -3, 20, 4), box(10, 4, 20, 8))
    assert lengths(areas) == pytest.approx({(0, 1): 4, (0, 2): 4, (1, 2): 10})


def test_a_slanted_t_junction_survives_rounding():
    wide = shapely.affinity.rotate
    shapes = box(0, 0, 10, 10), box(10, 1, 20, 4)
    areas = layer(*(wide(s, 31.7, origin=(-5e5, -4e6)) for s in shapes))
    assert lengths(areas) == pytest.approx({(0, 1): 3})


@pytest.mark.parametrize(
    "other",
    [
        box(10, 10, 20, 20),
        "POLYGON ((10 5, 20 0, 20 10, 10 5))",
        "POLYGON ((10 2, 20 0, 20 10, 10 8, 15 5, 10 2))",
    ],
)
def test_meeting_at_points_is_queen_but_not_rook(other):
    areas = layer(box(0, 0, 10, 10), other)
    assert queen(areas).sparse.nnz == 2
    assert rook(areas).sparse.nnz == 0


def test_enclaves_parts_repeated_vertices_z_and_negative_zero():
    areas = layer(
        box(-10, 0, 0, 10).difference(box(-6, 4, -4, 6)),
        shapely.MultiPolygon([box(-6, 4, -4, 6), box(-10, 10, -7, 12)]),
        "POLYGON Z ((-0 0 1, 5 0 2, 5 10 3, -0 10 4, -0 10 4, -0 0 1))",
    )
    assert lengths(areas) == pytest.approx({(0, 1): 11, (0, 2): 10})
    assert border(areas, style="perimeter").sparse[0, 1] == pytest.approx(11 / 48)


def test_overlaps_and_invalid_areas_are_linked_named_and_left_alone():
    bowtie = "POLYGON ((19 0, 30 10, 30 0, 19 10, 19 0))"
    areas = layer(box(0, 0, 10, 10), box(9, 0, 19, 10), bowtie, ids=list("abc"))
    before = areas.geometry.to_wkb()
    with pytest.warns(GeometryWarning, match=r"invalid \(c\).*overlaps \(a/b\)"):
        found = lengths(areas)
    assert set(found) == {("a", "b"), ("b", "c")}
    assert found["b", "c"] == pytest.approx(10)
    assert areas.geometry.to_wkb().equals(before)


def test_an_area_inside_another_is_its_neighbor():
    assert rook(layer(box(0, 0, 10, 10), box(4, 4, 6, 6))).sparse.nnz == 2


def test_identical_areas_are_named_and_ties_ignore_row_order():
    areas = layer(box(0, 0, 1, 1), box(1, 0, 2, 1), box(1, 0, 2, 1), ids=list("abc"))
    with pytest.warns(GeometryWarning, match=r"identical geometry \(b/c\)"):
        first = lengths(areas)
    assert lengths(areas.iloc[::-1]) == pytest.approx(first)
    assert len(first) == 3


def test_near_misses_suggest_a_tolerance_that_works():
    areas = grid(4)
    areas.geometry = areas.buffer(-0.2, join_style="mitre")
    with pytest.warns(GeometryWarning, match="Near misses.*24 pairs.*--tolerance"):
        assert queen(areas).sparse.nnz == 0
    tolerance = survey(areas)["suggested_tolerance"]
    found = lengths(areas, tolerance=tolerance)
    assert sorted(found.values())[-24:] == pytest.approx([99.6] * 24, rel=0.01)
    assert queen(areas, tolerance=0.6).to_dict()["pairs"] == 42


@pytest.mark.parametrize("seed", range(4))
def test_a_tolerance_recovers_shifted_and_revertexed_borders(seed):
    clean, rng, shift = voronoi(250, seed), np.random.default_rng(seed), 1.5
    tolerance, dirty = 3 * shift, clean.copy()
    angles, sizes = rng.uniform(0, 2 * np.pi, len(clean)), rng.uniform(0, shift, len(clean))
    dirty.geometry = [
        shapely.affinity.translate(
            shape.segmentize(rng.uniform(20, 400)), r * np.cos(a), r * np.sin(a)
        )
        for shape, a, r in zip(clean.geometry, angles, sizes, strict=True)
    ]
    true, found = lengths(clean), lengths(dirty, tolerance=tolerance)
    assert all(pair in found for pair, b in true.items() if b > 10 * tolerance)
    assert all(pair in true for pair, b in found.items() if b > 3 * tolerance)
    long = {pair: b for pair, b in true.items() if b > 100 * tolerance}
    assert len(long) > 200
    assert {pair: found[pair] for pair in long} == pytest.approx(long, rel=0.02)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
def test_lengths_are_on_the_ellipsoid(crs):
    areas = layer(box(10, 60, 11, 61), box(11, 60, 12, 61), crs="EPSG:4326").to_crs(crs)
    true = pyproj.Geod(ellps="WGS84").inv(11, 60, 11, 61)[2]
    assert lengths(areas)[0, 1] == pytest.approx(true, rel=1e-9)


def test_feet_become_metres():
    assert lengths(grid(1, 2).set_crs(2263, allow_override=True))[0, 1] == pytest.approx(30.48006)


def test_the_antimeridian_is_no_boundary():
    geod = pyproj.Geod(ellps="WGS84")
    cut = layer(box(179, 0, 180, 1), box(-180, 0, -179, 1), crs="EPSG:4326")
    assert lengths(cut)[0, 1] == pytest.approx(geod.inv(180, 0, 180, 1)[2])
    jumps = "POLYGON ((179 0, -179 0, -179 1, 179 1, 179 0))"
    uncut = layer(jumps, box(-179, 0, -178, 1), box(0, 0, 1, 1), crs="EPSG:4326")
    assert lengths(uncut) == pytest.approx({(0, 1): geod.inv(0, 0, 0, 1)[2]})


def test_sectors_of_a_pole():
    areas = layer(box(0, 89, 90, 90), box(90, 89, 180, 90), crs="EPSG:4326")
    assert lengths(areas)[0, 1] == pytest.approx(pyproj.Geod(ellps="WGS84").inv(0, 89, 0, 90)[2])


def test_no_crs_warns_only_where_lengths_matter():
    areas = grid(2, size=1).set_crs(None, allow_override=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        queen(areas)
    with pytest.warns(GeometryWarning, match="no CRS.*lon/lat"):
        assert lengths(areas)[0, 1] == 1


def test_rows_without_geometry_are_left_out():
    areas = layer(box(0, 0, 1, 1), None, box(1, 0, 2, 1), "POLYGON EMPTY")
    with pytest.warns(GeometryWarning, match="2 rows with no geometry: 1, 3"):
        assert queen(areas).ids.tolist() == [0, 2]


def test_islands_are_named_once():
    with pytest.warns(IslandWarning, match="far") as caught:
        queen(layer(box(0, 0, 1, 1), box(1, 0, 2, 1), box(9, 9, 10, 10), ids=["a", "b", "far"]))
    assert len(caught) == 1


def test_points_get_advice():
    with pytest.raises(gsr.GeospatregError, match="thiessen or knn"):
        queen(points([(0, 0), (1, 1)]))


def test_styles_and_cliff_ord():
    areas = layer(box(0, 0, 10, 10), box(10, 0, 40, 10), box(0, 10, 5, 20))
    assert border(areas).sparse.toarray()[0] == pytest.approx([0, 2 / 3, 1 / 3])
    shares = border(areas, style="perimeter")
    assert (shares.sparse[0, 1], shares.sparse[1, 0]) == pytest.approx((1 / 4, 1 / 8))
    assert shares.symmetrize().sparse[1, 0] == pytest.approx(3 / 16)
    assert cliff_ord(areas, a=2, b=0.5, style="raw").sparse[0, 1] == pytest.approx(20**-2 * 0.5)


def test_borders_equal_the_intersection_of_boundaries():
    areas = voronoi(200)
    found, rims = lengths(areas), areas.boundary.to_numpy()
    assert found == pytest.approx({(i, j): rims[i].intersection(rims[j]).length for i, j in found})
    assert lengths(areas.sample(frac=1, random_state=0)) == pytest.approx(found)


def test_survey_of_a_grid():
    facts = survey(grid(5))
    assert facts["resolution"] == pytest.approx(100)
    assert facts["outer_boundary_share"] == pytest.approx(16 / 25)
    assert (facts["components"], facts["near_misses"], facts["overlaps"]) == (1, [], [])


@pytest.mark.parametrize("name", CORPUS)
def test_real_layers(corpus, name):
    areas, (_, size, pairs, islands) = read_corpus(corpus, name), CORPUS[name]
    touching = queen(areas, tolerance=0)
    assert (len(areas), touching.to_dict()["pairs"], len(touching.islands)) == (
        size,
        pairs,
        islands,
    )
    shares = border(areas, style="perimeter")
    assert 0.85 * pairs < shares.to_dict()["pairs"] <= queen(areas).to_dict()["pairs"]
    assert (shares.sparse.data > 0).all()
    assert np.quantile(shares.sparse.sum(axis=1), 0.95) < 1.02


def test_a_tolerance_does_not_turn_a_corner_into_a_border():
    areas = layer(box(0, 0, 10, 10), box(10, 10, 20, 20))
    assert (queen(areas, tolerance=1).sparse.nnz, rook(areas, tolerance=1).sparse.nnz) == (2, 0)


def test_the_parts_of_a_collection_count_once():
    parts = shapely.GeometryCollection([box(0, 0, 10, 10), box(5, 0, 10, 10)])
    assert border(layer(parts, box(10, 0, 20, 10)), style="perimeter").sparse[0, 1] == 0.25


def test_an_edge_right_around_the_globe():
    areas = layer(box(-180, -60, 180, 0), box(-180, 0, 180, 60), crs="EPSG:4326")
    assert lengths(areas)[0, 1] == pytest.approx(2 * np.pi * 6378137)


def test_a_gap_that_changes_no_link_is_no_near_miss(recwarn):
    areas = grid(5)
    areas.loc[12, "geometry"] = areas.geometry[12] - box(299.8, 210, 301, 260)
    for build in (queen, rook, border):
        build(areas)
    assert not recwarn.list


@pytest.mark.parametrize("name", ["wales", "tokyo"])
@pytest.mark.parametrize("build", [queen, border])
def test_the_suggested_tolerance_settles_the_near_misses(corpus, name, build, recwarn):
    areas = read_corpus(corpus, name)
    before = build(areas).sparse.nnz
    (tolerance,) = re.findall(r"--tolerance (\S+)", str([str(w.message) for w in recwarn]))
    recwarn.clear()
    assert build(areas, tolerance=float(tolerance)).sparse.nnz > before
    assert not [w for w in recwarn if "Near misses" in str(w.message)]
