"""The folder that an analysis is saved to."""

import gc
import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from pathlib import Path
from typing import cast

import geopandas as gpd
import pandas as pd

from geospatreg._messages import collect_warnings
from geospatreg._progress import progress
from geospatreg._threads import meanwhile, one_by_one
from geospatreg._types import Json
from geospatreg.errors import FileError
from geospatreg.io.origins import sources
from geospatreg.io.paths import PathLike, as_path
from geospatreg.io.postgis.connection import Database
from geospatreg.io.postgis.writing import write_tables
from geospatreg.io.writing.geopackage import write_geopackage
from geospatreg.io.writing.lyrx import is_ours
from geospatreg.io.writing.output import Output
from geospatreg.io.writing.replacing import Existing, is_source_file, permit, refuse_read_only
from geospatreg.io.writing.staging import staged
from geospatreg.io.writing.write import Target, as_database, check_layer_output
from geospatreg.maps.basemap import Basemap
from geospatreg.maps.sketches import Sketch
from geospatreg.report import figures, page
from geospatreg.report.account import Account
from geospatreg.report.painter import MOST_AREAS, painting
from geospatreg.report.png import STAMP, Pictures
from geospatreg.report.stored_tables import stored_tables

# Marks the layers of a GeoPackage that a later run may replace or drop.
MARK = "analysis"
# From these sizes, drawing beside the writing pays for a thread, and for starting a process.
_SIDE_BY_SIDE_FROM, _PAINTER_FROM = 2_000, 30_000
# Earlier releases wrote these maps, and did not list them in results.json.
_UNLISTED = (
    *(f"residuals_{model}" for model in ("ols", "slx", "lag", "error", "sac", "durbin", "car")),
    *("residuals_durbin_error", "residuals_glm", "residuals_compared", "response", "clusters"),
    *("moran_scatter", "correlogram", "residual_scatter", "residual_normal"),
    *("rates", "rate", "p_above"),
)


def check_folder(folder: PathLike, overwrite: bool, maps: Iterable[str] = ()) -> list[Path]:
    """The files that an analysis with these `maps` replaces there. Refuses what saving would."""
    root = as_path(folder)
    for path in (root, root / "maps"):
        if path.exists() and not path.is_dir():
            raise FileError(f"{path} is a file. Name a folder for the results.")
    layers, results, report = (root / n for n in ("results.gpkg", "results.json", "report.html"))
    earlier = _our_json(results)
    names = dict.fromkeys([*maps, *earlier.get("maps", _UNLISTED if earlier else ())])
    pngs = [root / "maps" / Path(f"{name}.png").name for name in names]
    stamped = {file: STAMP in file.read_bytes() for file in pngs if file.is_file()}
    # The maps of earlier releases have no stamp. They are those beside our results.json.
    are_unstamped = bool(earlier) and "maps" not in earlier
    ours = {
        file: has or (are_unstamped and file.stem in _UNLISTED) for file, has in stamped.items()
    }
    ours[results] = bool(earlier)
    ours[report] = report.is_file() and b">Made by geospatreg " in report.read_bytes()
    for file in filter(Path.exists, [results, report, *pngs]):
        is_source, remedy = is_source_file(file, sources()), "Move it, or choose another folder."
        permit(Existing(str(file), False, ours.get(file, False), is_source, remedy), overwrite)
        refuse_read_only(file)
    check_layer_output(layers, overwrite)
    models = [*earlier.get("models", ()), earlier.get("effects_model")]
    styles = (root / Path(f"results.{model}.lyrx").name for model in dict.fromkeys(models))
    return [layers, results, report, *pngs, *(f for f in styles if f.is_file() and is_ours(f))]


def _our_json(file: Path) -> Json:
    """An earlier results.json, or nothing if the file is not one."""
    try:
        stored = json.loads(file.read_bytes())
        return stored if "geospatreg" in stored["versions"] else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def save_account(account: Account, target: Target, layer: str | None, overwrite: bool) -> None:
    """Write the folder, all or none, or else the tables to a database."""
    if database := as_database(target, layer):
        with _fields_by_model(account) as fields:
            tables = stored_tables(account, fields, {MARK: "yes"})
            _write_to_database(database, tables, account.to_dict(), overwrite)
        return
    areas = account.found.problem.shown
    with (
        painting(_PAINTER_FROM <= len(areas) <= MOST_AREAS) as painter,
        collect_warnings() as noted,
    ):
        sketches = figures.sketches(account)
        old = check_folder(cast(PathLike, target), overwrite, sketches)
        has_shapes = isinstance(areas, gpd.GeoDataFrame)
        basemap = Basemap(areas, for_pictures=True) if has_shapes else None
        with staged(old[0].parent, remove=old, geopackage=old[0]) as scratch:
            write_layers = partial(_write_layers, account, old[0], scratch)
            if painter and len(areas) <= MOST_AREAS:
                painter.use(basemap)
                keys = painter.start(sketches)
                report = page.Page.of(account, basemap, write_layers())
                with progress("Drawing maps"):
                    images = painter.collect(keys)
                    images |= _drawn({k: sketches[k] for k in sketches if k not in images}, basemap)
            else:
                # Two threads may each set warning filters, so the user's are put back at the end.
                is_large = len(areas) >= _SIDE_BY_SIDE_FROM
                with warnings.catch_warnings(), meanwhile(write_layers, is_large) as written:
                    with progress("Drawing maps"):
                        images = _drawn(sketches, basemap)
                    if len(areas) > MOST_AREAS:
                        basemap = None
                        gc.collect()  # the figures, which are webs of cycles, still hold it
                    report = page.Page.of(account, basemap, written())
            with progress("Writing the report"):
                images, said = {k: images[k] for k in sketches}, [*account.warnings, *noted]
                text = page.render(replace(report, pngs=images, warnings=said))
                _write_report(scratch, account.to_dict() | {"warnings": said}, text, images)


@contextmanager
def _fields_by_model(account: Account) -> Iterator[Callable[[str], pd.DataFrame]]:
    """Each model's fields. Their local Moran is found while the layer before is written."""
    about = account.seed, account.permutations
    jobs = {model: partial(values.all_fields, *about) for model, values in account.by_area.items()}
    is_large = len(account.found.problem.ids) >= _SIDE_BY_SIDE_FROM
    with one_by_one(list(jobs.values()), is_large) as waits:
        by_model = dict(zip(jobs, waits, strict=True))
        yield cache(lambda model: by_model[model]())


def _write_layers(account: Account, final: Path, scratch: Path) -> dict[str, pd.DataFrame]:
    """Write the GeoPackage, and return each model's fields."""
    with _fields_by_model(account) as fields, progress("Writing results.gpkg"):
        write_geopackage(
            final, scratch, stored_tables(account, fields, {MARK: "yes"}), replaces=MARK
        )
        return {model: fields(model) for model in account.by_area}


def _drawn(sketches: Mapping[str, Sketch], basemap: Basemap | None) -> dict[str, bytes]:
    pictures = Pictures()
    for name, sketch in sketches.items():
        pictures.add(name, sketch(basemap))
    return {name: pictures.png(name) for name in sketches}


def _write_report(folder: Path, results: Json, text: str, images: Mapping[str, bytes]) -> None:
    """Write all but the GeoPackage."""
    (folder / "maps").mkdir()
    for name, png in images.items():
        (folder / "maps" / f"{name}.png").write_bytes(png)
    stored = json.dumps(results | {"maps": list(images)}, indent=2, ensure_ascii=False)
    (folder / "results.json").write_text(stored + "\n", encoding="utf-8")
    (folder / "report.html").write_text(text, encoding="utf-8")


def _write_to_database(
    database: Database, outputs: Iterable[tuple[str, Output]], results: Json, overwrite: bool
) -> None:
    """The tables of results.gpkg, each named TABLE_NAME, and results.json as TABLE_json."""
    text = pd.DataFrame({"results": [json.dumps(results, ensure_ascii=False)]})
    tables = chain(outputs, [("json", Output(text))])
    with progress("Writing to the database"):
        write_tables(database, ((f"_{name}", t) for name, t in tables), overwrite, replaces=MARK)
