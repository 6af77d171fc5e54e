"""Write a layer in the format that its suffix names, and say what the format lost."""

import json
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import cast

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geospatreg._messages import collect_warnings, count, warn
from geospatreg._progress import progress
from geospatreg._secrets import is_database
from geospatreg._version import FORMAT_VERSION
from geospatreg.errors import DataError, FileError, OutputWarning
from geospatreg.io import gdal, shapefile
from geospatreg.io.dbf import Dbf
from geospatreg.io.origins import Origin, sources
from geospatreg.io.parquet import PARQUET_SUFFIXES
from geospatreg.io.paths import PathLike, check_output
from geospatreg.io.postgis.connection import Database
from geospatreg.io.postgis.writing import check_tables, write_tables
from geospatreg.io.reading.read import read_layer
from geospatreg.io.tables.field_names import unique_names
from geospatreg.io.tables.kinds import is_text
from geospatreg.io.writing.arrow import announce_types, attributes, for_gdal, storable_names
from geospatreg.io.writing.geopackage import table_name, write_geopackage
from geospatreg.io.writing.in_use import lock_geopackage, refuse_in_use
from geospatreg.io.writing.lyrx import is_ours, layer_file, write_layer_file
from geospatreg.io.writing.output import Output
from geospatreg.io.writing.replacing import (
    DefaultName,
    Existing,
    Losses,
    another_kind,
    is_source_file,
    permit,
    permit_file,
    refuse_read_only,
)
from geospatreg.io.writing.source_files import file_losses
from geospatreg.io.writing.staging import staged

LAYER_SUFFIXES = (".gpkg", ".shp", ".geojson", ".json", ".fgb", *PARQUET_SUFFIXES, ".csv")
Target = PathLike | Database
_MOST_DBF_FIELDS = 255
# Where a formula could begin. Spreadsheets that split at semicolons or tabs ignore our quotes.
_FORMULA = re.compile(
    r"""(?:^|(?<=[;\t\r\n]))(?=[ "\xa0]*(?:[=@]|[+-](?![\d.,]*(?:$|;))))|^(?=[\t\r])"""
)


def write_layer(
    areas: pd.DataFrame, path: Target, *, layer: str | None = None, overwrite: bool = False
) -> None:
    """Write a .gpkg, .shp, .geojson, .fgb, .parquet or .csv file, whole or not at all.

    Anything that the format cannot hold is reported in an `OutputWarning`. `layer` names the
    layer in a GeoPackage, whose other layers survive `overwrite`. With a postgresql:// URL as the
    `path`, it is the "schema.table" to write. What `areas` was read from can only gain fields.
    """
    write_output(Output(areas), path, layer=layer, overwrite=overwrite)


def as_database(path: Target, layer: str | None) -> Database | None:
    """The table that a URL and a layer name stand for; None for a file."""
    return Database.of(path, layer) if isinstance(path, Database) or is_database(path) else None


def check_target(path: Target, layer: str | None, overwrite: bool) -> None:
    """Refuse now a file or table that `write_layer` would refuse later."""
    if database := as_database(path, layer):
        check_tables(database, [""], overwrite)
    else:
        check_layer_output(cast(PathLike, path), overwrite)


def check_layer_output(path: PathLike, overwrite: bool) -> Path:
    """Refuse now a path that `write_layer` would refuse later."""
    file = check_output(path, LAYER_SUFFIXES)
    if file.suffix.lower() == ".shp":
        file = shapefile.real_place(file)
    _permit(file, overwrite)
    if file.suffix.lower() != ".gpkg":
        refuse_in_use([file, *_old_parts(file)])
    elif file.exists():
        lock_geopackage(file).close()
    return file


def _permit(
    file: Path, overwrite: bool, inputs: Sequence[Origin] = (), losses: Losses = another_kind
) -> None:
    """Ask about a file and its parts. A .dbf with no .shp is a file that the user did not name."""
    # The .shp comes first, so that a refusal names the file that the user did.
    parts = sorted(_old_parts(file), key=lambda part: part.suffix.lower() != ".shp")
    is_shapefile = any(part.suffix.lower() == ".shp" for part in parts)
    for part in parts:
        is_source = is_source_file(part, inputs)
        remedy = f"It would become a part of {file.name}. Move it, or choose another name."
        there = Existing(str(part), named=is_shapefile, is_source=is_source, remedy=remedy)
        permit(there, overwrite, losses if is_shapefile else another_kind)
        refuse_read_only(part)
    permit_file(file, overwrite, inputs, losses)


def write_output(
    output: Output, path: Target, *, layer: str | None = None, overwrite: bool = False
) -> None:
    """`write_layer`, with styles and metadata where the format has a place for them."""
    if database := as_database(path, layer):
        with progress("Writing to the database"):
            write_tables(database, [("", output)], overwrite)
        return
    file = check_layer_output(cast(PathLike, path), overwrite)
    suffix, rows = file.suffix.lower(), output.rows
    if not isinstance(rows, gpd.GeoDataFrame) and suffix not in (".csv", ".gpkg"):
        raise DataError(f"The table has no geometry, which {suffix} needs. Write .csv or .gpkg.")
    stale, kept = [], shapefile.users_styles(file) if suffix == ".shp" else []
    if suffix == ".shp":
        stale = [part for part in shapefile.replaced_parts(file) if part not in kept]
    if suffix in (".shp", ".gpkg"):
        beside = layer_file(file, None if layer in (None, table_name(file.stem)) else layer)
        stale += [beside] if is_ours(beside) else []
    inputs = sources(rows, kind="rows")
    stage = staged(file.parent, remove=stale, geopackage=file if suffix == ".gpkg" else None)
    with progress(f"Writing {file.name}"), stage as scratch:
        if suffix == ".gpkg":
            name = layer or DefaultName(table_name(file.stem))
            write_geopackage(file, scratch, [(name, output)])
            return
        new = scratch / file.name
        announce_types(rows, file.name, has_json=suffix in (".geojson", ".json"))
        if suffix == ".shp":
            names = _write_shapefile(output, new, kept)
            write_layer_file(layer_file(file), scratch, file, file.stem, output.styles, names)
        elif suffix == ".csv":
            write_csv(_with_wkt(rows), new)
        elif suffix in PARQUET_SUFFIXES:
            _write_parquet(output, new)
        elif suffix == ".fgb":
            # The spatial index would reorder the rows.
            options = {"SPATIAL_INDEX": "NO", "DESCRIPTION": _stamp(output)}
            _write_checked(rows, new, "FlatGeobuf", options)
        else:
            options = {"SIGNIFICANT_FIGURES": "17", "DESCRIPTION": _stamp(output)}
            _write_checked(_as_rfc7946(rows), new, "GeoJSON", options)
        _permit(file, overwrite, inputs, cache(lambda: file_losses(file, new)))


def _old_parts(file: Path) -> list[Path]:
    return shapefile.data_parts(file) if file.suffix.lower() == ".shp" else []


def _stamp(output: Output) -> str:
    return json.dumps({"geospatreg_format_version": FORMAT_VERSION, **(output.metadata or {})})


def _write_parquet(output: Output, file: Path) -> None:
    import pyarrow as pa

    rows = output.rows.copy(deep=False)
    rows.attrs = {"geospatreg": _stamp(output)}
    named = [name for name in rows.index.names if name is not None and name not in rows.columns]
    try:
        with file.open("wb") as stream:
            (rows.reset_index(named) if named else rows).to_parquet(stream, index=False)
    except (pa.ArrowException, ValueError) as error:
        raise FileError(f"Could not write {file.name}: {error}. Nothing was changed.") from None
    if (
        shapely.has_m(rows.geometry.to_numpy()).any()
        and not shapely.has_m(read_layer(file).geometry.to_numpy()).any()
    ):
        warn("GeoParquet holds no M values, so they were left out.", OutputWarning)


def _as_rfc7946(rows: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """WGS 84 with no `crs` member, and outer rings that run counterclockwise.

    GDAL's own RFC 7946 mode would also round the coordinates.
    """
    rows = _in_wgs84(rows).set_crs(None, allow_override=True)
    rows[rows.geometry.name] = gpd.array.from_shapely(
        shapely.orient_polygons(rows.geometry.to_numpy())
    )
    return rows


def _in_wgs84(rows: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    if rows.crs is None or rows.crs.geodetic_crs is None:
        raise DataError(
            "GeoJSON is always in WGS 84, and this layer has no CRS to convert from. Declare it "
            "with --crs (crs=), or write a GeoPackage."
        )
    if not rows.crs.equals("EPSG:4326", ignore_axis_order=True):
        warn(f"GeoJSON is always in WGS 84, so {rows.crs.name} was converted.", OutputWarning)
        shapes = rows.geometry.to_numpy()
        if shapely.has_m(shapes).any():  # reprojecting M values would spoil the coordinates
            warn("GeoJSON holds no M values, so they were left out.", OutputWarning)
            flat = np.where(
                shapely.has_z(shapes),
                shapely.from_wkb(shapely.to_wkb(shapes, output_dimension=3)),
                shapely.force_2d(shapes),
            )
            rows = rows.set_geometry(gpd.array.from_shapely(flat, crs=rows.crs))
        return rows.to_crs(4326)
    return rows


def _write_shapefile(output: Output, file: Path, kept: Sequence[Path]) -> dict[str, str]:
    if len(output.rows.columns) - 1 > _MOST_DBF_FIELDS:
        raise FileError(
            f"A shapefile holds {_MOST_DBF_FIELDS} columns, and this layer has "
            f"{len(output.rows.columns) - 1}. Write a GeoPackage."
        )
    shp = file.with_suffix(".shp")
    names = _write_checked(output.rows, shp, "ESRI Shapefile", {})
    for style in output.styles[:1]:
        for suffix, text in zip((".qml", ".sld"), style.documents(names), strict=True):
            if own := [part for part in kept if part.suffix.lower() == suffix]:
                warn(
                    f"{own[0].name} is your own, so it was kept, and may no longer fit.",
                    OutputWarning,
                )
            else:
                shp.with_suffix(suffix).write_text(text, encoding="utf-8")
    shp.rename(file)
    return names


def _write_checked(
    rows: gpd.GeoDataFrame, file: Path, driver: str, options: dict[str, str]
) -> dict[str, str]:
    """Write, read back, and report every difference. Returns the columns' names on disk."""
    is_shapefile = driver == "ESRI Shapefile"
    frame, names = storable_names(attributes(rows), file.name, 10 if is_shapefile else None)
    table, settings = for_gdal(
        frame, rows.geometry, driver=driver, layer=file.stem, layer_options=options
    )
    gdal.write(table, file, settings)
    if is_shapefile:
        Dbf.of(file.with_suffix(".dbf")).write_exact_floats(frame)
        # GDAL changes some characters in names on its own.
        on_disk = dict(zip(frame.columns, gdal.describe(file)["fields"], strict=False))
        names = {old: on_disk[new] for old, new in names.items()}
    with collect_warnings(silent=True):
        back = read_layer(file)
    losses = [
        f"{old} {loss}"
        for (old, new), (_, column) in zip(names.items(), frame.items(), strict=True)
        if (loss := _loss(column, back.get(new), renamed=new != column.name))
    ]
    present = [int((~(t.geometry.isna() | t.geometry.is_empty)).sum()) for t in (rows, back)]
    if present[1] < present[0]:
        losses.append(f"{count(present[0] - present[1], 'row')} lost their geometry")
    for letter, has in (("Z", shapely.has_z), ("M", shapely.has_m)):
        if has(rows.geometry.to_numpy()).any() and not has(back.geometry.to_numpy()).any():
            losses.append(f"the geometry lost its {letter} values")
    if losses:
        warn(
            f"{file.name} cannot hold everything: {'; '.join(losses)}. A GeoPackage can.",
            OutputWarning,
        )
    return names


def _kind(column: pd.Series) -> str:
    kind = pd.api.types.infer_dtype(column.dropna().head(100).astype(object), skipna=True)
    return {"floating": "real", "string": "text"}.get(kind, kind)


def _loss(before: pd.Series, after: pd.Series | None, renamed: bool) -> str | None:
    if after is None:
        return "is missing" if len(before) else None
    if before.notna().any() and after.notna().any() and _kind(before) != _kind(after):
        return f"became {_kind(after)}"
    if pd.api.types.is_list_like(next(iter(before.dropna()), None)):
        return None  # reported when it was turned into text
    if before.dtype == np.float32:
        after = after.astype(np.float32)
    old, new = before.to_numpy(object, na_value=None), after.to_numpy(object, na_value=None)
    changed = int(((old != new) & ~(pd.isna(old) & pd.isna(new))).sum())
    if changed:
        return f"changed in {count(changed, 'row')}"
    return f"is now named {after.name}" if renamed else None


def _with_wkt(rows: pd.DataFrame) -> pd.DataFrame:
    frame = attributes(rows)
    if isinstance(rows, gpd.GeoDataFrame):
        (name,) = unique_names(["WKT"], taken=frame.columns)
        frame[name] = shapely.to_wkt(rows.geometry.to_numpy(), rounding_precision=-1)
        if rows.crs is not None:
            warn(f"A CSV holds no CRS. Its {name} column is in {rows.crs.name}.", OutputWarning)
    return frame


def write_csv(frame: pd.DataFrame, file: Path) -> None:
    """Write UTF-8 that Excel recognizes, with no cell that a spreadsheet would run."""
    guarded = 0

    def guard(value: object) -> object:
        nonlocal guarded
        if not isinstance(value, str) or not _FORMULA.search(value):
            return value
        guarded += 1
        return _FORMULA.sub("'", value)

    frame = frame.copy(deep=False)
    for j, (_, column) in enumerate(frame.items()):
        if is_text(column) or isinstance(column.dtype, pd.CategoricalDtype):
            frame.isetitem(j, pd.Series(map(guard, column), column.index, dtype=object))
    frame.to_csv(file, index=False, header=[guard(c) for c in frame], encoding="utf-8-sig")
    if guarded:
        warn(
            f"{count(guarded, 'cell')} in {file.name} would run as a spreadsheet formula, and got "
            "an apostrophe before it.",
            OutputWarning,
        )
