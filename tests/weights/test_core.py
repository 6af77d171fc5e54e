import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csgraph
from shapely import box

import geospatreg as gsr
from geospatreg import weights
from geospatreg.errors import IslandWarning
from geospatreg.weights.core import as_links
from tests.layers import grid, layer, voronoi

AREAS = layer(box(0, 0, 1, 1), box(1, 0, 2, 3), box(2, 0, 3, 3), box(4, 2, 9, 9), ids=list("dcba"))


def test_weights_cannot_be_changed():
    w = weights.queen(grid(2))
    w.sparse.data[:] = 9
    assert w.sparse.max() == pytest.approx(1 / 3)
    with pytest.raises(dataclasses.FrozenInstanceError):
        w.style = "raw"


def test_a_subset_is_what_building_on_it_would_give():
    areas = voronoi(80)
    some = areas.sample(50, random_state=0)
    cut = weights.border(areas).subset(some.index)
    assert cut.sparse.toarray() == pytest.approx(weights.border(some).sparse.toarray())


def test_a_subset_names_new_islands_and_unknown_rows():
    with pytest.warns(IslandWarning, match="d, b"):
        weights.queen(AREAS).subset(["d", "b"])
    with pytest.raises(gsr.GeospatregError, match="do not know 1 row: 'x'"):
        weights.queen(AREAS).subset(["d", "x"])
    with pytest.raises(gsr.GeospatregError, match="repeats d"):
        weights.queen(AREAS.set_axis(list("ddba")))


def test_lag_aligns_by_index():
    values = pd.Series({"a": 5.0, "b": 8.0, "c": 1.0, "d": 4.0})
    assert weights.border(AREAS).lag(values).to_dict() == {"a": 0, "b": 1, "c": 7, "d": 1}


def test_orders_are_steps_apart():
    row, column = np.divmod(np.arange(16), 4)
    steps = np.abs(row[:, None] - row) + np.abs(column[:, None] - column)
    w = weights.rook(grid(4), style="binary")
    assert (w.order(3).sparse.toarray() == (steps == 3)).all()
    assert (w.order(2, cumulative=True).sparse.toarray() == ((steps > 0) & (steps <= 2))).all()


def test_islands_link_to_the_nearest_boundary():
    w = weights.border(AREAS).link_islands(AREAS)
    assert not len(w.islands)
    assert w.to_pairs().query("focal == 'a'")[["neighbor", "weight"]].values.tolist() == [["b", 1]]


@pytest.mark.filterwarnings("ignore::geospatreg.errors.GeospatregWarning")
def test_rows_with_no_shape_do_not_shift_an_islands_link():
    areas = layer(None, None, *(box(x, 0, x + 1, 1) for x in (0, 10, 12, 50)))
    areas["group"] = ["a", None, "a", "b", None, "b"]
    w = weights.block(areas, "group")
    linked = w.link_islands(areas)
    assert linked.to_pairs().query("focal == 4")["neighbor"].tolist() == [3]
    assert linked.islands.tolist() == [1]
    with pytest.raises(gsr.errors.DataError, match="need shapes"):
        w.link_islands(pd.DataFrame(areas.drop(columns="geometry")))


def test_blank_text_is_no_block():
    with pytest.warns(IslandWarning):
        w = weights.block(grid(3).assign(group=["a", "", "#N/A"] * 3), "group")
    assert w.to_dict()["pairs"] == 3


def test_links_layer_and_drawing():
    w = weights.border(AREAS)
    lines = w.to_links(AREAS.iloc[::-1])
    assert lines[["focal", "neighbor", "raw"]].values.tolist() == [["d", "c", 1], ["c", "b", 3]]
    assert lines.geometry[1].coords[:] == [(1.5, 1.5), (2.5, 1.5)]
    assert len(w.plot(AREAS).collections[1].get_segments()) == 2


def test_blocks_matrices_and_pairs():
    table = pd.DataFrame({"kind": ["x", "y", "x", None]}, list("abcd"))
    assert weights.block(table, "kind").islands.tolist() == ["b", "d"]
    matrix = pd.DataFrame([[2, 0], [0, 3]], ["a", "b"], ["b", "a"])
    assert weights.from_matrix(matrix).sparse.toarray().tolist() == [[0, 2], [3, 0]]
    flows = weights.from_pairs([("a", "b", 3), ("a", "c", 1)], ids=list("cba"), style="row")
    assert flows.sparse.toarray()[2].tolist() == [0.25, 0.75, 0]
    with pytest.raises(gsr.GeospatregError, match="not negative"):
        weights.from_matrix([[0, -1], [1, 0]])
    with pytest.raises(gsr.GeospatregError, match="more than once"):
        weights.from_pairs([(1, 2), (1, 2)])


@pytest.mark.parametrize("style", ["row", "binary", "raw", "perimeter"])
def test_libpysal_both_ways(style):
    w = weights.border(AREAS, style=style)
    graph = w.to_libpysal()
    assert graph.isolates.tolist() == ["a"]
    assert graph.sparse.toarray() == pytest.approx(w.sparse.toarray())
    for theirs in (graph, graph.to_W()):
        back = weights.from_libpysal(theirs).subset(w.ids)
        assert back.sparse.toarray() == pytest.approx(w.sparse.toarray())


def test_libpysal_weights_work_as_arguments():
    from libpysal.graph import Graph

    areas = gsr.datasets.load("nc_sids").set_index("NAME")
    graph = Graph.build_contiguity(areas, rook=False).transform("r")
    ours = gsr.fit("SID74 ~ BIR74", areas, weights.queen(areas), model="car")
    for theirs in (graph, graph.to_W()):
        assert gsr.fit("SID74 ~ BIR74", areas, theirs, model="car").llf == pytest.approx(ours.llf)


def test_the_labels_of_a_matrix_are_matched_or_refused():
    values, ids = np.array([[0, 1, 2], [3, 0, 4], [5, 6, 0]]), ["03", "01", "02"]
    for table in (
        pd.DataFrame(values, [1, 2, 3], [1, 2, 3]),
        pd.DataFrame(values, columns=["1", "2", "3"]),
    ):
        assert weights.from_matrix(table, ids=ids).sparse.toarray()[0].tolist() == [0, 5, 6]
        with pytest.raises(gsr.GeospatregError, match="to_numpy"):
            weights.from_matrix(table, ids=["01", "02", "09"])


@pytest.mark.parametrize("k", [3, 30])
def test_rings_are_the_pairs_at_each_number_of_steps(k):
    w = gsr.weights.knn(voronoi(330), k)
    steps = csgraph.shortest_path(w.sparse, unweighted=True)
    rings = list(as_links(w).rings(40))
    assert len(rings) == min(steps[np.isfinite(steps)].max(), 40)
    for order, ring in enumerate(rings, 1):
        assert (ring.toarray() == (steps == order)).all()
