import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from matplotlib import pyplot
from matplotlib.colors import to_hex
from shapely import box

import geospatreg as gsr
from geospatreg.maps import basemap, choropleth, save_figure, side_by_side
from geospatreg.maps.basemap import Basemap
from geospatreg.maps.choropleth import draw_panels, panel_axes
from geospatreg.maps.classes import NO_DATA_COLOR, SCHEMES, classify
from geospatreg.maps.drawing import scale_bar
from tests.layers import UTM, grid, layer, points, read_corpus, voronoi


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def color_at(ax, xy):
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    return [to_hex(image[int(y), int(x)] / 255) for x, y in ax.transData.transform(xy)]


def test_residuals_diverge_around_zero_with_counts_and_no_data():
    areas = grid(1, 5).assign(std_resid=[-3, 0, 0.5, 2.6, None])
    _, given = pyplot.subplots()
    ax = choropleth(areas, "std_resid", ax=given)
    assert ax is given
    assert color_at(ax, areas.centroid.get_coordinates()) == [
        "#2166ac",
        "#f7f7f7",
        "#f7f7f7",
        "#b2182b",
        NO_DATA_COLOR,
    ]
    assert [labels(ax)[i] for i in (0, 3, 7)] == [
        "> 2.5 SD  (1)",
        "−0.5 to 0.5 SD  (2)",
        "No data  (1)",
    ]


@pytest.mark.parametrize("as_image", [False, True])
def test_every_area_gets_its_color_and_holes_stay_empty(as_image, monkeypatch):
    monkeypatch.setattr(basemap, "VECTOR_UP_TO", 0 if as_image else 1000)
    ring = shapely.Polygon(box(-900, 0, 0, 900).exterior, [box(-600, 300, -300, 600).exterior])
    areas = pd.concat([grid(6), layer(ring, None)], ignore_index=True).assign(v=np.arange(38) % 4)
    ax, classes = choropleth(areas, "v"), classify(areas["v"])
    places = [*grid(6).centroid.get_coordinates().to_numpy(), (-800, 100), (-450, 450)]
    assert color_at(ax, places) == [*np.array(classes.colors)[areas["v"][:37]], "#ffffff"]


@pytest.mark.parametrize(
    "scheme", sorted(set(SCHEMES) - {"categories", "diverging", "natural_breaks"})
)
def test_schemes_are_mapclassifys(scheme):
    import mapclassify

    values = pd.Series(np.random.default_rng(0).lognormal(size=120))
    theirs = mapclassify.classify(values, scheme, k=5).yb
    assert (
        pd.factorize(classify(values, scheme).codes(values))[0] == pd.factorize(theirs)[0]
    ).all()


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1234.5678, 2345.678, 98765.4], ("1,235 to 2,346", "2,346 to 98,765")),
        ([1.0001, 1.0002, 1.0004], ("1.0001 to 1.0002", "1.0002 to 1.0004")),
        ([2.2e-12, 3.14159e-9, 0.5], ("2.2e−12 to 3.14e−09", "3.14e−09 to 0.5")),
        ([1e6, 2.5e7, 3.77e11], ("1 million to 25 million", "25 million to 377 billion")),
        ([3.5, 3.5, 3.5], ("3.5",)),
    ],
)
def test_legends_have_sensible_digits(values, expected):
    assert classify(pd.Series(values), "quantiles", k=2).labels == expected


def test_users_text_stays_text(tmp_path):
    name = r"$\broken{$ <b>"
    ax = choropleth(grid(1, 2).assign(**{name: ["_hidden", "$x$"]}), name)
    assert labels(ax)[:2] == ["$x$  (1)", "_hidden  (1)"]
    for suffix, start in ((".png", b"\x89PNG"), (".svg", b"<?xml"), (".pdf", b"%PDF")):
        save_figure(ax, tmp_path / f"map{suffix}")
        assert (tmp_path / f"map{suffix}").read_bytes().startswith(start)


def test_side_by_side_shares_one_scale():
    areas = grid(1, 2).assign(low=[1.5, 2.5], high=[2.5, 100.5])
    first, second = (
        ax.collections[0].get_facecolors() for ax in side_by_side(areas, ["low", "high"], k=3)
    )
    assert (first[1] == second[0]).all()
    assert (first[1] != second[1]).any()


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "EPSG:32631"])
def test_the_scale_bar_is_in_true_metres(crs):
    drawn = Basemap(layer(box(2, 60, 3, 60.5), box(3, 60, 4, 60.5), crs="EPSG:4326").to_crs(crs))
    length, label = scale_bar(drawn.frames[0], is_inset=False)
    apart = np.linalg.norm(np.subtract(*drawn.centers)) / length * float(label.removesuffix(" km"))
    assert apart == pytest.approx(
        pyproj.Geod(ellps="WGS84").inv(2.5, 60.25, 3.5, 60.25)[2] / 1000, rel=0.01
    )


def test_the_antimeridian_does_not_split_a_map():
    drawn = Basemap(layer(box(178, -18, 180, -16), box(-180, -18, -178, -16), crs="EPSG:4326"))
    assert drawn.size == pytest.approx(427_000, rel=0.01)


def test_far_off_areas_go_to_an_inset():
    areas = pd.concat([voronoi(100), layer(box(9e4, 9e4, 9.1e4, 9.1e4))], ignore_index=True)
    drawn = Basemap(areas)
    assert len(drawn.frames) == 2
    assert drawn.size < 15_000


def test_points_can_be_mapped_and_tables_cannot():
    assert (
        len(choropleth(points([(0, 0), (1, 1)], v=[1, 2]), "v").collections[0].get_offsets()) == 2
    )
    with pytest.raises(gsr.GeospatregError, match="geometry"):
        choropleth(pd.DataFrame({"v": [1]}), "v")


@pytest.mark.parametrize(("name", "insets"), [("us_counties", 5), ("world", 0), ("poland", 0)])
def test_real_layouts(corpus, name, insets):
    drawn = Basemap(read_corpus(corpus, name))
    assert len(drawn.frames) == 1 + insets
    assert np.isfinite(drawn.xy).all()


def test_classes_of_whole_numbers_do_not_overlap():
    values = pd.Series(np.repeat(range(9), [1, 4, 5, 7, 7, 3, 1, 1, 1]), name="residents")
    classes = classify(values)
    assert classes.labels == ("0 to 2", "3", "4", "5 to 8")
    assert np.bincount(classes.codes(values)).tolist() == [10, 7, 7, 6]


@pytest.mark.parametrize("sign", [1, -1])
def test_ties_at_either_end_get_a_class_of_their_own(sign):
    values = sign * pd.Series([*np.linspace(1.5, 99, 15), *[100.0] * 85])
    classes = classify(values)
    codes = classes.codes(values)
    assert len(set(codes[:15]) - set(codes[15:])) == len(set(codes[:15])) == 4
    assert classes.labels[codes[-1]].lstrip("−") == "100"


def test_no_data_is_in_the_legend_only_where_there_is_some():
    areas = grid(3).assign(a=np.arange(9.0), b=[np.nan, *range(8)])
    for column, expected in (("a", False), ("b", True)):
        texts = gsr.maps.choropleth(areas, column).get_legend().get_texts()
        assert any("No data" in text.get_text() for text in texts) == expected


def test_a_small_island_gets_a_dot_and_an_inset_its_name():
    areas = grid(10).assign(name="Mainland")
    areas.loc[100] = shapely.box(1100, 500, 1101, 501), "Mainland"
    areas.loc[101] = shapely.box(9000, 500, 9100, 600), "Far $isle$"
    ax = gsr.maps.choropleth(areas.set_crs(UTM, allow_override=True), "name")
    np.testing.assert_allclose(ax.collections[-1].get_offsets(), [[1100.5, 500.5]], atol=1)
    assert "Far $isle$" in [text.get_text() for text in ax.texts]


def test_the_states_get_labelled_insets(corpus):
    states = read_corpus(corpus, "us_counties").dissolve("STATEFP")
    for areas, insets in ((states, 5), (states[states.index < "60"], 2)):
        labels = [frame.label for frame in Basemap(areas).frames[1:]]
        assert len(labels) == insets and {"Alaska", "Hawaii"} <= set(labels)


def test_a_scheme_beside_breaks_is_said_to_be_idle():
    with pytest.warns(gsr.errors.OutputWarning, match="'quantiles' is not used"):
        classes = classify(pd.Series([1.0, 2, 3]), "quantiles", breaks=[1.5])
    assert classes.breaks == (1.5,)


def test_a_wide_legend_stays_clear_of_the_panels():
    areas, title = grid(3), "A legend whose title is far wider than its classes"
    shapes, values = basemap.Basemap(areas), pd.Series(np.arange(9.0))
    axes = panel_axes(shapes, 2, shown=False)
    draw_panels(shapes, {"a": values, "b": values}, classify(values), "", title, axes)
    (legend,) = axes[0].figure.legends
    assert legend.get_window_extent().x0 >= axes[1].get_window_extent().x1
