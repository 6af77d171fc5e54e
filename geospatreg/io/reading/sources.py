"""Find the layers in a file, a zip or a folder, and choose the one that is meant."""

import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyproj
import shapely

from geospatreg._messages import collect_warnings, count, name_some, warn
from geospatreg.errors import DataWarning, FileError, GeospatregError
from geospatreg.io import gdal, shapefile
from geospatreg.io.crs import is_known, why_ruled_out
from geospatreg.io.parquet import PARQUET_SUFFIXES, has_geometry, read_parquet
from geospatreg.io.paths import folded
from geospatreg.io.reading.archives import unzip

# From the format that keeps names, types and coordinates best to the one that keeps them worst.
_MAIN_FORMATS = (".gpkg", ".gdb", *PARQUET_SUFFIXES, ".fgb", ".shp", ".geojson")
# These are looked at only if no main format has a layer of their name.
_SPARE_FORMATS = (".json", ".topojson", ".tab", ".sqlite", ".gml", ".mif", ".kml")
_FORMATS = (*_MAIN_FORMATS, *_SPARE_FORMATS)
_ROWS_COMPARED = 500
_UNREADABLE = (*gdal.GDAL_ERRORS, pa.ArrowException, shapely.errors.GEOSException)


class SeveralLayers(FileError):
    """A file has more than one layer that could be meant."""


@dataclass(frozen=True)
class LayerEntry:
    """One layer of a file. `kind` is None for a plain table. `copies` hold it in other formats.

    `unlike` says how it differs from a layer of its name in another format.
    """

    name: str
    kind: str | None
    file: Path
    position: int = 0
    copies: tuple["LayerEntry", ...] = ()
    unlike: str = ""


@contextmanager
def opened(file: Path) -> Iterator[tuple[list[LayerEntry], Path]]:
    """The layers, each under a name of its own, and the folder that their paths start from."""
    with tempfile.TemporaryDirectory(prefix="geospatreg-") as scratch:
        try:
            suffix, root = file.suffix.lower(), file
            if suffix == ".zip":
                unzip(file, root := Path(scratch, file.stem))
                root = _with_gdb_suffixes(root)
            if root.is_dir() and not _is_geodatabase(root):
                entries = _with_distinct_names(_without_copies(_search(root)), root)
                if not entries:
                    raise FileError(
                        f"{file} holds no layer ({', '.join(_FORMATS)}). If it holds a table of "
                        "points, unzip it and open that."
                    )
                yield entries, root
            else:
                yield _entries(root), root.parent
        except (*_UNREADABLE, zipfile.BadZipFile) as error:
            cause = str(error).split(";")[0].rstrip(". ")
            if isinstance(error, shapely.errors.GEOSException):
                cause = "a shape has a ring that is not closed, or too few vertices"
            if "missing , or ]" in cause:
                cause = "its CRS, which a shapefile keeps in its .prj, is not valid WKT"
            raise FileError(
                f"Could not read {file.name}: {cause}. If it is damaged or cut short, copy or "
                "export it again."
            ) from None
        except OSError as error:
            raise FileError(f"Could not read {file}: {error.strerror or error}.") from None


def _is_geodatabase(folder: Path) -> bool:
    """A folder called a.gdb may only hold the geodatabase, as when a.gdb.zip is unpacked."""
    return folder.suffix.lower() == ".gdb" and any(folder.glob("*.gdbtable"))


def _with_gdb_suffixes(root: Path) -> Path:
    """Name each unpacked geodatabase as GDAL requires. Returns the root's own new path."""
    for folder in sorted({table.parent for table in root.rglob("*.gdbtable")}, reverse=True):
        if folder.suffix != ".gdb":
            stem = folder.stem if folder.suffix.lower() == ".gdb" else folder.name
            renamed = folder.rename(folder.with_name(f"{stem}.gdb"))
            root = renamed if folder == root else root
    return root


def is_mapinfo(file: Path) -> bool:
    """Whether a .tab file is MapInfo's, and not tab-separated text."""
    with file.open("rb") as stream:
        return b"!table" in stream.read(20).lower()


def _search(folder: Path) -> list[LayerEntry]:
    files = sorted(
        file
        for file in folder.rglob("*")
        if not any(part.startswith((".", "__MACOSX")) for part in file.relative_to(folder).parts)
        and (not file.is_dir() or _is_geodatabase(file))
    )
    entries: list[LayerEntry] = []
    failures = []
    for suffix in _FORMATS:
        known = {folded(name) for entry in entries for name in (entry.name, entry.file.stem)}
        for file in files:
            if file.suffix.lower() != suffix or (
                suffix in _SPARE_FORMATS and folded(file.stem) in known
            ):
                continue
            try:
                entries += _entries(file)
            except _UNREADABLE as error:
                # Other programs use the spare suffixes too, for files that are no layers.
                if suffix in _MAIN_FORMATS:
                    failures.append((file, error))
    if failures and not entries:
        raise failures[0][1]
    for file, _ in failures:
        if folded(file.stem) not in {folded(entry.name) for entry in entries}:
            warn(f"{file.name} could not be read, and was passed over.", DataWarning)
    return entries


def _entries(file: Path) -> list[LayerEntry]:
    suffix = file.suffix.lower()
    if suffix in (".shp", ".shx", ".dbf"):
        return [LayerEntry(file.stem, shapefile.geometry_kind(file), file.with_suffix(".shp"))]
    if suffix in PARQUET_SUFFIXES:
        return [LayerEntry(file.stem, "Unknown" if has_geometry(file) else None, file)]
    return [LayerEntry(name, kind, file, i) for i, (name, kind) in enumerate(gdal.layers(file))]


@dataclass(frozen=True)
class _Glimpse:
    """A layer's size and CRS, and its first rows."""

    rows: int
    crs: pyproj.CRS | None
    table: pd.DataFrame
    shapes: np.ndarray

    @classmethod
    def of(cls, entry: LayerEntry) -> "_Glimpse | None":
        """None if the layer is damaged."""
        try:
            with collect_warnings(silent=True), tempfile.TemporaryDirectory() as scratch:
                return cls._read(entry, Path(scratch))
        except (*_UNREADABLE, GeospatregError, NotImplementedError):
            return None

    @classmethod
    def _read(cls, entry: LayerEntry, scratch: Path) -> "_Glimpse":
        file, options = entry.file, {}
        if file.suffix.lower() in PARQUET_SUFFIXES:
            areas = read_parquet(file)
            first = areas.head(_ROWS_COMPARED)
            table = pd.DataFrame(first.drop(columns=first.geometry.name))
            return cls(len(areas), areas.crs, table, first.geometry.to_numpy())
        if file.suffix == ".shp":
            file, options = (
                shapefile.readable_copy(file, scratch),
                {"encoding": shapefile.RAW_ENCODING},
            )
        rows, crs, columns, wkb = gdal.first_rows(file, entry.position, _ROWS_COMPARED, **options)
        shapes = shapely.from_wkb(wkb, on_invalid="ignore")
        return cls(
            rows, pyproj.CRS.from_user_input(crs) if crs else None, pd.DataFrame(columns), shapes
        )

    @property
    def kind(self) -> str:
        """The most common type of geometry."""
        kinds = pd.Series([shape.geom_type for shape in self.shapes if shape is not None])
        return kinds.mode()[0] if len(kinds) else "Unknown"

    @property
    def merit(self) -> tuple[int, int]:
        """More columns are better; then a true CRS, none, and last a false one."""
        if len(self.shapes) and why_ruled_out(self.crs, shapely.total_bounds(self.shapes)):
            return self.table.shape[1], -1
        return self.table.shape[1], int(is_known(self.crs))

    @property
    def numbers(self) -> dict[str, pd.Series]:
        """The numeric columns, under the names that a shapefile would leave them."""
        return {
            str(name).lower()[:10]: c for name, c in self.table.items() if c.dtype.kind in "iuf"
        }

    def difference(self, other: "_Glimpse") -> str | None:
        """How this differs from the other, as far as their numbers show. None if it is a copy."""
        if self.rows != other.rows:
            return f"it has {count(self.rows, 'row')}, not {other.rows:,}"
        if self.kind.removeprefix("Multi") != other.kind.removeprefix("Multi"):
            return f"its shapes are of type {self.kind}, not {other.kind}"
        mine, theirs = self.numbers, other.numbers
        pairs = {
            theirs[key].name: [c.to_numpy(float, na_value=np.nan) for c in (mine[key], theirs[key])]
            for key in theirs
            if key in mine
        }
        unlike = {name: (a, b) for name, (a, b) in pairs.items() if not _close(a, b).all()}
        if not unlike:
            return None
        if all(_close(np.sort(a), np.sort(b)).all() for a, b in unlike.values()):
            return "its rows are in another order"
        name, (a, b) = next(iter(unlike.items()))
        row = _close(a, b).argmin()
        here, there = ("empty" if np.isnan(v) else f"{v:.10g}" for v in (a[row], b[row]))
        order = ", or its rows are in another order" if self.rows > len(a) else ""
        return (
            f"it has other values in {name_some(list(unlike))}{order} ({name} in data row "
            f"{row + 1} is {here}, not {there})"
        )


def _close(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.isclose(a, b, rtol=1e-4, atol=1e-6, equal_nan=True)


def _without_copies(entries: list[LayerEntry]) -> list[LayerEntry]:
    """One entry for a layer that comes in several formats: the best copy."""
    by_name: dict[str, list[LayerEntry]] = {}
    for entry in entries:
        by_name.setdefault(folded(entry.name), []).append(entry)
    kept = []
    for group in by_name.values():
        if len({entry.file.suffix.lower() for entry in group if entry.kind}) < 2:
            kept += group
            continue
        seen = [(entry, found) for entry in group if entry.kind and (found := _Glimpse.of(entry))]
        seen.sort(key=lambda pair: pair[1].merit, reverse=True)  # ties stay in the order of formats
        kept += [] if seen else group[:1]
        while seen:
            (best, glimpse), *rest = seen
            copies, seen = [], []
            for entry, other in rest:
                if entry.file.suffix == best.file.suffix:
                    seen.append((entry, other))
                elif how := other.difference(glimpse):
                    unlike = f"{entry.file.name} differs from {best.file.name}: {how}."
                    seen.append((replace(entry, unlike=entry.unlike or unlike), other))
                else:
                    copies.append(entry)
            kept.append(replace(best, copies=tuple(copies)))
    return sorted(kept, key=lambda entry: (entry.file, entry.position))


def _spellings(entry: LayerEntry, root: Path) -> list[str]:
    """The names that reach a layer, from the shortest to the most exact."""
    path = entry.file.relative_to(root)
    whole = path.as_posix() if path.stem == entry.name else f"{path.as_posix()}/{entry.name}"
    return [entry.name, (path.parent / entry.name).as_posix(), whole]


def _with_distinct_names(entries: list[LayerEntry], root: Path) -> list[LayerEntry]:
    spellings = [_spellings(entry, root) for entry in entries]
    taken = pd.Series([name for names in spellings for name in set(names)]).value_counts()
    return [
        replace(entry, name=next((name for name in names if taken[name] == 1), names[-1]))
        for entry, names in zip(entries, spellings, strict=True)
    ]


def with_true_kinds(entries: list[LayerEntry]) -> list[LayerEntry]:
    """The entries, with a look at the shapes of those whose header does not state a type."""
    glimpses = [_Glimpse.of(entry) if entry.kind == "Unknown" else None for entry in entries]
    return [replace(e, kind=g.kind) if g else e for e, g in zip(entries, glimpses, strict=True)]


def choose(entries: list[LayerEntry], layer: str | None, root: Path, source: str) -> LayerEntry:
    """The named layer, else the only polygons that are not one outline, else the only points."""
    spatial = [entry for entry in entries if entry.kind is not None]
    if not spatial:
        if entries and entries[0].file.suffix.lower() in PARQUET_SUFFIXES:
            return entries[0]  # reading it explains what it lacks
        raise FileError(f"{source} has no layer with geometry.")
    if layer is None and len(spatial) == 1:
        return spatial[0]
    if layer is not None:
        return _named(spatial, layer, root, source)
    spatial = with_true_kinds(spatial)
    polygons = [e for e in spatial if "Polygon" in str(e.kind) or "Surface" in str(e.kind)]
    points = [entry for entry in spatial if "Point" in str(entry.kind)]
    rows = {entry: _size(entry) for entry in (*polygons, *points)}
    chosen = (
        [e for e in polygons if rows[e] != 1]
        or [e for e in points if rows[e] > 1]
        or polygons
        or spatial
    )
    if len(chosen) > 1:
        raise SeveralLayers(
            f"{source} has several layers: {_listing(spatial)}.{_differences(spatial)} Choose one "
            "with --layer (layer=)."
        )
    (entry,) = chosen
    rivals = [e for e in rows if e is not entry and (e in polygons or rows[e] > rows.get(entry, 0))]
    if rivals:
        warn(
            f"The layer {entry.name} was read from {source}, which "
            f"also has {_listing(rivals)}. Choose one with --layer (layer=).",
            DataWarning,
        )
    return entry


def _size(entry: LayerEntry) -> int:
    glimpse = _Glimpse.of(entry)
    return glimpse.rows if glimpse else 0


def _listing(entries: list[LayerEntry]) -> str:
    return ", ".join(f"{entry.name} ({entry.kind})" for entry in entries)


def _differences(entries: list[LayerEntry]) -> str:
    return "".join(f" {entry.unlike}" for entry in entries if entry.unlike)


def _named(entries: list[LayerEntry], layer: str, root: Path, source: str) -> LayerEntry:
    wanted = folded(layer.replace("\\", "/"))
    every = [copy for entry in entries for copy in (entry, *entry.copies)]
    for found in (
        [entry for entry in entries if entry.name == layer],
        [entry for entry in entries if wanted in map(folded, (entry.name, Path(entry.name).stem))],
        [e for e in every if wanted in map(folded, (e.file.name, *_spellings(e, root)[1:]))],
    ):
        if len(found) == 1:
            return found[0]
        if found:
            raise SeveralLayers(
                f"{source} has several layers of that name: {_listing(found)}."
                f"{_differences(found)} Choose one of these."
            )
    raise FileError(
        f"{source} has no layer {layer!r}. Its layers are: {_listing(with_true_kinds(entries))}."
    )
