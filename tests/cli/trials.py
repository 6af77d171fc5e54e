"""Run a command on a tiny layer, with and without an option, and see what became of that option."""

import hashlib
import io
import json
import shutil
import sqlite3
import tempfile
from contextlib import chdir, closing, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import geopandas as gpd
import joblib
import numpy as np
import pandas as pd
import shapely
from matplotlib import pyplot

import geospatreg as gsr
from geospatreg import cli
from geospatreg.cli.flags import Source

ACTS, REFUSED, MENTIONED, IGNORED = "acts", "refused", "mentioned", "ignored"
# A result that only repeats an option does not show that it acted.
_ECHOES = {"seed", "permutations", "cutoff", "alpha", "format_version"}
_SAME_BYTES_EACH_TIME = {".png", ".pdf", ".csv", ".md", ".gal", ".gwt"}


def stacked(areas):
    """The same cells in three years."""
    years = [
        areas[["code", "pop_1", "dead_1", "geometry"]].assign(
            year=t, **{v: areas[f"{v}_{t}"] for v in "xyz"}
        )
        for t in (1, 2, 3)
    ]
    return pd.concat(years, ignore_index=True)


def town():
    """36 uneven cells. The last is an island, 5 m from the rest, and one has gaps.

    Patterns are weak, so that no permutation p-value is stuck at its least. Only events cluster.
    """
    rng = np.random.default_rng(3)
    edges = np.cumsum([0, 900, 1200, 700, 1500, 1000, 800])
    row, column = np.divmod(np.arange(36), 6)
    cells = shapely.box(edges[column], edges[row], edges[column + 1], edges[row + 1])
    cells[-1] = shapely.buffer(cells[-1], -5, join_style="mitre")
    x, z, tax, noise = rng.normal(size=(4, 36))
    people = rng.integers(200, 900, 36)
    columns = {
        "code": (7 * np.arange(36)) % 36 + 1,
        "other_code": np.arange(36) + 1,
        "x": x + tax,
        "z": z,
        "tax": tax,
        "y": 9 + x + z + (row + column) / 6 + noise,
        "people": people,
        "cases": rng.poisson(people * 0.02 * np.exp(0.3 * x + 0.15 * noise)).astype(float),
        "side": np.where(column < 3, "west", "east"),
        "zone": np.where(z > 0, "urban", "rural"),
        "day": pd.Timestamp("2020") + pd.to_timedelta(rng.integers(30, size=36), "D"),
        "cluster": np.where(row < 2, "Hot spot", "Cold spot"),
        "price": [f"{i + 1},250" for i in range(36)],
        "events": rng.poisson(3 + 4 * row + 2 * column).astype(float),
        "rent": [*map(str, range(35)), "250+"],
    }
    columns["block"] = np.arange(36) % 21
    columns |= {
        f"{name}_{t}": columns[name] + rng.normal(size=36) for name in "xyz" for t in (1, 2, 3)
    }
    columns |= {f"kind{t}": rng.integers(3, size=36) for t in ("", "_1", "_2", "_3")}
    columns |= {"pop_1": people, "pop_2": people[::-1], "dead_1": row, "dead_2": column}
    areas = gpd.GeoDataFrame(columns, geometry=cells, crs="EPSG:32631")
    areas.loc[14, ["y", "y_2", "cases", "events", "zone", "day"]] = None
    return areas


def write_inputs(folder):
    """The town in each of the forms that some option needs."""
    areas = town()
    table = pd.DataFrame(areas.drop(columns="geometry")).assign(name="Łódź")
    areas.to_file(folder / "town.gpkg")
    stacked(areas).to_file(folder / "years.gpkg")
    pd.concat([areas.assign(age="young"), areas.assign(age="old")]).to_file(folder / "by_age.gpkg")
    areas.set_crs(None, allow_override=True).to_parquet(folder / "no_crs.parquet")
    areas.set_geometry(areas.centroid).to_file(folder / "points.gpkg")
    areas.to_file(folder / "two.gpkg", layer="town")
    areas[:30].to_file(folder / "two.gpkg", layer="south")
    areas.assign(name="Łódź").drop(columns="day").to_file(folder / "town.shp", encoding="cp1250")
    table.assign(a=areas.centroid.x, b=areas.centroid.y).to_csv(folder / "points.csv", index=False)
    more = table[["code", "name"]].assign(other_code=table["other_code"], more=np.arange(36))
    more.to_csv(folder / "more.csv", index=False, encoding="cp1250")
    with pd.ExcelWriter(folder / "more.xlsx") as book:
        more.to_excel(book, sheet_name="first", index=False)
        more.assign(more=1).to_excel(book, sheet_name="second", index=False)
    gsr.weights.knn(areas.set_index("code"), 3).write(folder / "near.gal")


@dataclass(frozen=True)
class Outcome:
    """What one run did. `result` is None if it was refused."""

    result: dict | None
    stderr: str


class _WasRead(BaseException):
    pass


class Trials:
    """Runs commands, each in a new copy of the inputs, and never the same one twice."""

    def __init__(self, folder):
        self.folder, self._done = folder, {}
        (folder / "inputs").mkdir()
        write_inputs(folder / "inputs")

    def run(self, arguments, after=None, only_read=False):
        """`after` is a command to run there first. `only_read` stops once the layer is read."""
        key = tuple(arguments), tuple(after or ()), only_read
        if key not in self._done:
            with tempfile.TemporaryDirectory(dir=self.folder) as here, chdir(here):
                shutil.copytree(self.folder / "inputs", here, dirs_exist_ok=True)
                if after:
                    _run(after, False)
                self._done[key] = _run(arguments, only_read)
        return self._done[key]


def _run(arguments, only_read):
    out, err, result, before = io.StringIO(), io.StringIO(), {}, _files()
    read, start = Source.read, joblib.Parallel.__init__

    def spy_on_reading(source, **options):
        areas = read(source, **options)
        if only_read:
            result["layer"] = areas.to_csv(), str(areas.crs)
            raise _WasRead
        return areas

    def spy_on_jobs(parallel, n_jobs=None, **options):
        result["jobs"] = n_jobs  # which by design changes no number
        start(parallel, 1, **options)

    fixed = {"SOURCE_DATE_EPOCH": "0", "XDG_DATA_HOME": str(Path("home").absolute())}
    with (
        redirect_stdout(out),
        redirect_stderr(err),
        mock.patch.object(Source, "read", spy_on_reading),
        mock.patch.object(joblib.Parallel, "__init__", spy_on_jobs),
        mock.patch.dict("os.environ", fixed),
    ):
        try:
            cli.run(list(arguments))
        except _WasRead:
            return Outcome(result, err.getvalue())
        except SystemExit as stopped:
            code = stopped.code
    if code:
        assert code == 2 and err.getvalue().count("Error: ") == 1, (arguments, err.getvalue())
        assert _files() == before, f"{arguments} was refused, but wrote files"
        return Outcome(None, err.getvalue())
    pyplot.close("all")
    if "--json" in arguments:
        result["printed"] = dict(_numbers(json.loads(out.getvalue())))
    result |= {str(file): _content(file) for file in _files() - before}
    return Outcome(result, err.getvalue())


def _files():
    return {file for file in Path().rglob("*") if file.is_file()}


def _numbers(value, place=""):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if key not in _ECHOES:
                yield from _numbers(item, f"{place}/{key}")
    elif isinstance(value, int | float):
        yield place, f"{round(value, 10) + 0.0:.7g}"


def _content(file):
    if file.suffix in _SAME_BYTES_EACH_TIME:
        return hashlib.sha256(file.read_bytes()).hexdigest()
    if file.suffix != ".gpkg":
        return None
    with closing(sqlite3.connect(file)) as db:
        layers = db.execute("SELECT table_name FROM gpkg_geometry_columns").fetchall()
        rows = {name: db.execute(f'SELECT * FROM "{name}"') for (name,) in layers}
        return dict(_numbers({name: list(map(list, found)) for name, found in rows.items()}))


def verdict(flag, without, given):
    """What became of a flag, from the outcomes without it and with it."""
    if given.result is None:
        return REFUSED
    if f"Warning: {flag} " in given.stderr:
        assert without.result in (None, given.result), f"{flag} acts, but is said not to"
        return MENTIONED
    return ACTS if given.result != without.result else IGNORED
