"""An expression does what a column that holds its values would."""

import pytest

import geospatreg as gsr


def test_an_expression_serves_as_a_column(run):
    layer, areas = gsr.datasets.path("nc_sids"), gsr.datasets.load("nc_sids")
    found = run(f"test {layer} 'SID79 - SID74' --json")
    assert found["statistic"] == pytest.approx(
        gsr.moran(areas.SID79 - areas.SID74, gsr.weights.queen(areas)).statistic
    )
    said = " ".join(run(f"test {layer} 'SID74 / BIR74' -t hot_spots -o hot.gpkg").split())
    hot = gsr.read_layer("hot.gpkg").query("hot_z > 0")
    assert hot["hot_bin"].isin(["Hot, 95%", "Hot, 99%"]).tolist() == (hot["hot_p"] <= 0.05).tolist()
    assert "Before" in said


AREAS = gsr.datasets.load("nc_sids")
THIRDS = ("C(CRESS_ID % 3)", AREAS["CRESS_ID"] % 3)
LETTER = ("NAME.str[0]", AREAS["NAME"].str[0])
NONE = ("SID74 == 0", 1.0 * (AREAS["SID74"] == 0))
ROSE = ("SID79 / SID74 > 1", (AREAS["SID79"] / AREAS["SID74"]).map(lambda r: r > 1, "ignore"))
WHITE = ("BIR74 - NWBIR74", AREAS["BIR74"] - AREAS["NWBIR74"])


@pytest.mark.parametrize(
    ("line", "given", "field"),
    [
        ("fit {} SID79~BIR79 -m ols --regimes '{}'", THIRDS, "llf"),
        ("fit {} SID79~BIR79 -m ols --regimes '{}'", NONE, "llf"),
        ("fit {} SID79~BIR79 -m ols --regimes '{}'", ROSE, "llf"),
        ("fit {} SID79~BIR79 -m ols --cluster '{}'", LETTER, "bse"),
        ("fit {} SID79~1 -m glm --exposure '{}'", WHITE, "params"),
        ("weights {} -w 'block:{}'", LETTER, "links"),
        ("standardize {} --populations 'NWBIR74,{}' --rates 0.1,0.2", WHITE, "fields"),
        ("simulate {} SID79~BIR79 -m ols --sigma2 own --case-weights '{}'", WHITE, "values"),
    ],
)
@pytest.mark.slow
def test_a_flag_takes_an_expression(run, line, given, field):
    text, values = given
    gsr.write_layer(AREAS.assign(made=values.infer_objects()), "made.parquet")
    found = run(line.format("nc_sids.gpkg", text) + " --json")
    assert found[field] == run(line.format("made.parquet", "made") + " --json")[field]


def test_classes_are_all_kept_and_several_columns_are_refused(run):
    said = run("test nc_sids.gpkg 'C(CRESS_ID % 3)'")
    assert {"0.0", "1.0", "2.0"} <= {line.split()[0] for line in said.splitlines() if line}
    run("test nc_sids.gpkg 'poly(SID74, 2)'", code=2)
    assert "gives 2 columns" in run.err
