import numpy as np
import pandas as pd
import pytest
from shapely import box

import geospatreg as gsr
from geospatreg import weights
from geospatreg.weights.spec import from_spec
from tests import programs
from tests.layers import grid, layer, read_corpus

SHAPES = box(0, 0, 1, 1), box(1, 0, 2, 3), box(2, 0, 3, 3), box(5, 5, 6, 6)
IDS = {
    "rows": None,
    "numbers": [40, 7, 12, 3],
    "codes": ["01", "02", "10", "09"],
    "text": ["New York", "=A1", "Łódź", "5%"],
}


@pytest.mark.parametrize("ids", IDS)
@pytest.mark.parametrize("suffix", [".gal", ".gwt", ".swm", ".csv"])
def test_round_trip(tmp_path, suffix, ids):
    areas, file = layer(*SHAPES, ids=IDS[ids]), tmp_path / f"w{suffix}"
    w = weights.queen(areas) if suffix == ".gal" else weights.border(areas, style="raw")
    if (suffix, ids) == (".swm", "text"):
        with pytest.raises(gsr.GeospatregError, match="integer"):
            w.write(file)
        assert not list(tmp_path.iterdir())
        return
    w.write(file)
    back = weights.read(file, ids=areas.index[::-1]).subset(w.ids)
    assert (back.sparse != w.sparse).nnz == 0
    assert b"geospatreg_v1" in file.read_bytes()
    with pytest.raises(gsr.GeospatregError, match="exists"):
        w.write(file)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.gal", "4\n1 1\n2\n2 2\n1 3\n3 1\n2\n4 0\n\n"),
        ("a.gal", "4\r\n0 1\r\n1\r\n1 2\r\n0 2\r\n2 1\r\n1\r\n3 0\r\n"),
        ("a.gal", "0 4 some layer CODE\nd 0\n\nc 1\nb\nb 2\na c\na 1\nb\n"),
        ("a.gwt", "0 4 layer CODE\na b 1\nb a 1\nb c 1\nc b 1\n"),
        ("a.csv", "from;to;flow\na;b;1\nb;a;1\nb;c;1\nc;b;1\n"),
    ],
)
def test_files_of_other_programs(tmp_path, name, text):
    (tmp_path / name).write_bytes(text.encode())
    areas = layer(*SHAPES, CODE=list("abcd"))
    areas = areas.set_index("CODE") if name == "a.csv" else areas
    found = weights.read(tmp_path / name, ids=areas, style="binary")
    assert (found.sparse != weights.queen(areas, style="binary").sparse).nnz == 0


def test_files_that_do_not_fit(tmp_path):
    (tmp_path / "cut.gal").write_text("3\n1 1\n2\n2 2\n1")
    (tmp_path / "other.gal").write_text("0 2 x KEY\nx 1\ny\ny 1\nx\n")
    (tmp_path / "later.gal").write_text("0 1 geospatreg_v99 KEY\nx 0\n")
    for name, message in (
        ("cut", "not a whole GAL"),
        ("other", "does not match"),
        ("later", "Upgrade"),
    ):
        with pytest.raises(gsr.GeospatregError, match=message):
            weights.read(tmp_path / f"{name}.gal", ids=["a", "b"])


def test_libpysal_reads_and_writes_swm(tmp_path):
    import libpysal

    w = weights.border(layer(*SHAPES[:3], ids=[5, 9, 2]))
    w.write(tmp_path / "ours.swm")
    theirs = libpysal.io.open(str(tmp_path / "ours.swm")).read()
    assert theirs[9] == pytest.approx({5: 0.25, 2: 0.75})
    out = libpysal.io.open(str(tmp_path / "theirs.swm"), "w")
    out.write(theirs)
    out.close()
    assert (weights.read(tmp_path / "theirs.swm", ids=w.ids).sparse != w.sparse).nnz == 0


@pytest.mark.parametrize("id_column", [None, "FIPS"])
@pytest.mark.slow
def test_spdep_reads_our_files(tmp_path, id_column):
    areas = gsr.read_layer(gsr.datasets.path("nc_sids"), id=id_column)
    w = weights.border(areas)
    for suffix in ("gal", "gwt"):
        w.write(tmp_path / f"w.{suffix}")
    pd.Series(w.ids if id_column else w.ids + 1).to_csv(tmp_path / "ids", index=False, header=False)
    code = """setwd(args[1]); ids <- readLines("ids"); x <- seq_along(ids)
        gwt <- suppressWarnings(read.gwt2nb("w.gwt", region.id = ids))
        gwt <- nb2listw(gwt, attr(gwt, "GeoDa")$dist, style = "B")
        gal <- nb2listw(read.gal("w.gal", region.id = ids), style = "B")
        cat(lag.listw(gal, x), format(lag.listw(gwt, x), digits = 14))"""
    found = np.array(programs.r("spdep", code, tmp_path).stdout.split(), float)
    x = np.arange(1, 101)
    assert found == pytest.approx(np.r_[w.restyle("binary").lag(x), w.lag(x)])


@pytest.mark.parametrize(
    ("name", "file", "agreement"), [("ncovr", "nat_queen.gal", 1), ("ny8", "NY_nb.gal", 0.9)]
)
def test_real_gal_files(corpus, name, file, agreement):
    areas = read_corpus(corpus, name)
    given = weights.read(corpus / name / file, ids=areas, style="binary").sparse
    assert given.multiply(weights.queen(areas).sparse).nnz >= agreement * given.nnz > 0


@pytest.mark.parametrize(
    ("spec", "pairs"),
    [
        ("rook", 12),
        ("knn:8", 36),
        ("distance_band:100", 12),
        ("inverse_distance:2:150", 20),
        ("block:k", 9),
        ("cliff_ord:1:2", 12),
    ],
)
def test_names_of_weights(spec, pairs):
    assert from_spec(spec, grid(3).assign(k=np.arange(9) % 3)).to_dict()["pairs"] == pairs


@pytest.mark.parametrize(
    ("spec", "message"),
    [("king", "queen, rook"), ("knn", "knn:K"), ("knn:x", "knn:K"), ("no.gal", "no file")],
)
def test_wrong_names_of_weights(spec, message):
    with pytest.raises(gsr.GeospatregError, match=message):
        from_spec(spec, grid(3))


@pytest.mark.parametrize("base", [0, 1])
def test_row_numbers_meet_a_filtered_or_relabelled_layer(tmp_path, base):
    areas, file = grid(1, 4), tmp_path / "w.gal"
    file.write_text(
        "4\n{0} 1\n{1}\n{1} 2\n{0} {2}\n{2} 2\n{1} {3}\n{3} 1\n{2}\n".format(*range(base, base + 4))
    )
    for some in (areas[1:], areas[:-1], areas.iloc[[2, 0, 3, 1]]):
        assert (weights.read(file, ids=some).sparse != weights.queen(some).sparse).nnz == 0
    with pytest.raises(gsr.GeospatregError, match="whole layer"):
        weights.read(file, ids=pd.Index([1, 2, 3], name="key"))
    weights.queen(areas).write(file, overwrite=True)
    with pytest.warns(gsr.errors.DataWarning, match="row numbers"):
        weights.read(file, ids=list("abcd"))


@pytest.mark.parametrize("suffix", [".gal", ".gwt", ".csv"])
@pytest.mark.parametrize("ids", [None, [1, 2, 3, 4], list("abcd")])
def test_a_layer_with_a_blank_row_reads_its_own_file(tmp_path, suffix, ids):
    areas = layer(None, *SHAPES[:3], ids=ids, ID=[4, 3, 1, 2])
    w = weights.queen(areas)
    w.write(tmp_path / f"w{suffix}")
    back = weights.read(tmp_path / f"w{suffix}", ids=areas)
    assert back.to_pairs().equals(w.to_pairs())
    assert back.lag(areas["ID"]).isna().tolist() == [True, False, False, False]


def test_a_table_of_pairs_in_which_the_first_row_is_an_island(tmp_path):
    areas = layer(*SHAPES[::-1])
    weights.queen(areas).to_pairs().to_csv(tmp_path / "w.csv", index=False)
    assert weights.read(tmp_path / "w.csv", ids=areas).islands.tolist() == [0]


@pytest.mark.parametrize(
    ("suffix", "stored"),
    [
        (".gal", "0 3 geospatreg_v1 my%20key\na%20b 1\nc\nc 1\na%20b\nd 0\n\n"),
        (".gwt", "0 3 geospatreg_v1 my%20key\na%20b c 1.0\nc a%20b 1.0\n"),
        (
            ".csv",
            "\ufefffocal,neighbor,weight,id_field,format\na b,c,1.0,my key,geospatreg_v1\nc,a "
            "b,1.0,,\nd,d,0.0,,\n",
        ),
    ],
)
def test_format_version_1_stays_readable(tmp_path, suffix, stored):
    (tmp_path / f"w{suffix}").write_text(stored, encoding="utf-8")
    w = weights.read(tmp_path / f"w{suffix}", ids=pd.DataFrame({"my key": ["d", "c", "a b"]}))
    assert w.sparse.toarray().tolist() == [[0, 0, 0], [0, 0, 1], [0, 1, 0]]


def as_arcgis_reads(file):
    """The header's settings, and each ID's neighbors, weights and sum before standardizing."""
    with file.open("rb") as stream:
        header = dict(item.split("@") for item in stream.readline().decode().strip().split(";"))
        whole, rows = "<i8" if header.get("HASID64") == "True" else "<i4", {}
        areas, header["standardized"] = np.fromfile(stream, whole, 2)
        for _ in range(areas):
            focal, size = np.fromfile(stream, whole, 2)
            neighbors = np.fromfile(stream, whole, size)
            rows[focal] = (
                neighbors.tolist(),
                np.fromfile(stream, "<f8", size + min(size, 1)).tolist(),
            )
        assert not stream.read()
    return header, rows


@pytest.mark.parametrize("first", [5, 6001400100])
def test_swm_is_what_arcgis_parses(tmp_path, first):
    areas = layer(*SHAPES, KEY=[first, 9, 2, 1]).set_index("KEY")
    w = weights.border(areas)
    w.write(tmp_path / "w.swm")
    header, rows = as_arcgis_reads(tmp_path / "w.swm")
    assert (int(header["WTYPE"]), header["UNIQUEID"], header["standardized"]) == (-1, "KEY", 1)
    assert (rows[9], rows[1]) == (([first, 2], [0.25, 0.75, 4.0]), ([], []))
    assert (weights.read(tmp_path / "w.swm", ids=areas).sparse != w.sparse).nnz == 0


@pytest.mark.parametrize("suffix", [".gal", ".gwt"])
def test_row_numbers_are_written_as_geoda_parses_them(tmp_path, suffix):
    weights.queen(grid(2)[::-1]).write(file := tmp_path / f"w{suffix}")
    header, first = file.read_text().splitlines()[:2]
    assert (header, first[:2]) == ("0 4 geospatreg_v1 ogc_fid", "1 ")


def test_geodas_quoted_names(tmp_path):
    (tmp_path / "w.gal").write_text('0 2 "my layer" "my key"\nb 1\na\na 1\nb\n')
    assert weights.read(tmp_path / "w.gal").ids.name == "my key"


def test_gal_says_that_it_drops_uneven_weights(tmp_path):
    with pytest.warns(gsr.errors.OutputWarning, match="count equally"):
        weights.border(gsr.datasets.load("nc_sids")).write(tmp_path / "w.gal")
