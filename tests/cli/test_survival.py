"""Over sources, targets and commands: what the user had is still there, unless they named it."""

import os
import random
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pyogrio
import pytest

import geospatreg as gsr
from tests.layers import voronoi
from tests.postgres import sql

AREAS = voronoi(16, seed=1).assign(key=range(16), n=[3, -9, 5, 8] * 4).to_crs(4326)
COMMANDS = [
    "weights {source}",
    "fit {source} a~b --model ols",
    "fit {source} a~b --model ols --na-values=-9",
    "test {source} a --permutations 99",
    "simulate {source} a~b",
    "simulate {source} a~b --replications 2 --models ols",
]
LAYERS = ["town", "links", "roads"]


def make_folder():
    """A user's data, written without us."""
    for name in LAYERS:
        AREAS.to_file("town.gpkg", layer=name)
    for name in ("a.shp", "other.shp", "a.geojson", "a.fgb"):
        AREAS.to_file(name)
    AREAS.to_parquet("a.parquet")
    Path("a.qml").write_text("<qgis/>")
    extra = pd.DataFrame({"key": range(17), "c": 1})
    extra.to_csv("t.csv", index=False)
    pyogrio.write_dataframe(extra, "t.dbf")
    pairs = [(i, (i + step) % 16, 2) for i in range(16) for step in (1, -1)]
    pd.DataFrame(pairs, columns=["focal", "neighbor", "weight"]).to_csv("w.csv", index=False)
    Path("sub").mkdir()
    for name in ("town.gpkg", "a.geojson", "t.csv"):
        os.symlink(f"../{name}", f"sub/soft{Path(name).suffix}")
        os.link(name, f"sub/hard{Path(name).suffix}")
    os.symlink("../a.shp", "sub/soft.shp")


def holdings():
    """Each thing that the user has, as its columns."""
    files = ["a.shp", "other.shp", "a.geojson", "a.fgb", "t.dbf"]
    frames = {name: pyogrio.read_dataframe(name) for name in files}
    frames |= {name: pd.read_csv(name) for name in ("t.csv", "w.csv")}
    frames["a.parquet"] = gsr.read_layer("a.parquet")
    for frame in frames.values():
        if "geometry" in frame:
            frame["geometry"] = frame.normalize()
    with closing(sqlite3.connect("town.gpkg")) as db:
        frames |= {f"town.gpkg {n}": pd.read_sql(f"SELECT * FROM {n}", db) for n in LAYERS}
    found = {name: frame.to_dict("list") for name, frame in frames.items()}
    return found | {"a.qml": {"text": Path("a.qml").read_text()}}


def lost(before, after):
    return {
        name for name in before if any(after[name].get(c) != v for c, v in before[name].items())
    }


def draw_case(rng):
    """A command, the things that it reads, and the thing that it names for replacing."""
    source = rng.choice(["a.shp", "a.geojson", "a.fgb", "a.parquet", *["town.gpkg"] * 3])
    words, inputs = source, [source]
    if source == "town.gpkg":
        layer = rng.choice(LAYERS)
        words, inputs = f"{source} --layer {layer}", [f"{source} {layer}"]
    if table := rng.choice([None, "t.csv", "t.dbf"]):
        words, inputs = f"{words} --join {table} --on key", [*inputs, table]
    if rng.random() < 0.3:
        words, inputs = f"{words} --id key -w w.csv", [*inputs, "w.csv"]
    aimed = [name.split()[0].replace(".dbf", ".shp") for name in inputs]
    target = named = rng.choice([*aimed * 3, "town.gpkg", "other.shp", "t.shp", "t.csv", "a.shp"])
    spellings = [target, f"sub/../{target}", str(Path(target).absolute())]
    spellings += [str(f) for f in sorted(Path("sub").iterdir()) if f.resolve().name == target]
    flags = f"-o {rng.choice(spellings)}"
    if target == "town.gpkg" and (layer := rng.choice([None, *LAYERS])):
        flags += f" --output-layer {rng.choice([layer, layer.upper()])}"
        named = f"{target} {layer}"
    command = rng.choice(COMMANDS).format(source=words)
    if target.endswith(".csv") and command.startswith("fit") and rng.random() < 0.5:
        flags = flags.replace("-o", "--table", 1)
    if rng.random() < 0.1:
        return f"{command} {flags}", inputs, None
    return f"{command} {flags} --overwrite", inputs, named


@pytest.mark.skipif(os.name != "posix", reason="needs links")
@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 150))]
)
@pytest.mark.slow
def test_files_survive(run, seed):
    make_folder()
    before, (command, inputs, named) = holdings(), draw_case(random.Random(seed))
    run(command, code=None)
    assert lost(before, holdings()) <= {named} - set(inputs), command
    if named in set(before) - set(inputs) and "Error" in run.err:
        assert "geometry" in run.err or "Cannot tell" in run.err, command


@pytest.mark.parametrize("target", ["town.gpkg --output-layer town", "a.shp"])
@pytest.mark.slow
def test_links_never_replace_their_polygons_and_fields_are_added(run, target):
    make_folder()
    before, source = holdings(), target.replace("output-", "")
    run(f"weights {source} -o {target} --overwrite", code=2)
    assert "is an input, and would lose" in run.err and holdings() == before
    run(f"fit {source} a~b --model ols -o {target} --overwrite")
    after = holdings()
    assert not lost(before, after) and "resid" in after[target.replace(" --output-layer", "")]


@pytest.mark.parametrize(
    "command",
    [
        "fit long.csv a~b --model ols --time year --unit key -w w.csv",
        "standardize long.csv --age year --id key --populations people --cases cases",
    ],
)
def test_a_long_table_is_never_replaced_by_its_areas(run, command):
    make_folder()
    table = AREAS[["key", "a", "b"]].assign(people=100, cases=2)
    later = table.assign(year=2, a=table["b"] ** 2, b=table["a"])
    pd.concat([table.assign(year=1), later]).to_csv("long.csv", index=False)
    before = Path("long.csv").read_bytes()
    run(f"{command} -o long.csv --overwrite", code=2)
    assert "is an input, and would lose" in run.err and Path("long.csv").read_bytes() == before


@pytest.mark.parametrize("name", ["a.parquet", "a.shp", "a.geojson"])
def test_a_layer_that_was_found_in_a_folder_is_spared(run, name):
    Path("maps").mkdir()
    gsr.write_layer(AREAS, f"maps/{name}")
    run(f"weights maps -o maps/{name} --overwrite", code=2)
    assert f"{name} is an input, and would lose" in run.err and len(gsr.read_layer("maps")) == 16


def test_our_own_links_are_replaced_and_the_users_are_not(run):
    make_folder()
    run("weights a.shp -o town.gpkg --overwrite", code=2)
    assert "'links' that is not one of our results" in run.err
    for kind in ("queen", "knn:1"):
        run(f"weights columbus.gpkg -w {kind} -o columbus.gpkg --layer columbus --overwrite")
    assert len(gsr.read_layer("columbus.gpkg", layer="links")) < 49


TABLES = ["lots", "lots_fit", "lots_links", "lots_test", "lots_simulated", "lots_results_ols"]


@pytest.mark.parametrize("seed", range(40))
def test_tables_survive(database, run, seed):
    rng, schema = random.Random(seed), f"survival{seed}"
    names = ["lots", *rng.sample(TABLES[1:], 3)]
    gsr.write_layer(AREAS, database, layer=f"{schema}.seed")
    for name in names:
        sql(database, f"CREATE TABLE {schema}.{name} AS TABLE {schema}.seed")
    sql(database, f"CREATE VIEW {schema}.some AS SELECT * FROM {schema}.lots WHERE key > 0")

    def held():
        every = "SELECT to_jsonb(t) FROM {}.{} t ORDER BY to_jsonb(t)->'key'"
        rows = {
            name: [row for (row,) in sql(database, every.format(schema, name))] for name in names
        }
        return {name: pd.DataFrame(found).to_dict("list") for name, found in rows.items()}

    source, named = rng.choice(["lots", "lots", "some"]), rng.choice([None, None, "lots", names[1]])
    url = rng.choice([database, database.replace("ql:", ":", 1), f"{database}?application_name=b"])
    command = rng.choice([*COMMANDS, "analyze {source} a~b --models ols --no-checks"])
    command = command.format(source=f"{database} --layer {schema}.{source}")
    command += f" -o {url} --overwrite" + (f" --output-layer {schema}.{named}" if named else "")
    before = held()
    run(command, code=None)
    replaced = {named} - {"lots", None} if "analyze" not in command else set()
    assert lost(before, held()) <= replaced, command
    assert "Error" not in run.err or not replaced, command
    assert "Could not" not in run.err, command
