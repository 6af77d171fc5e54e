"""Where a command's results go."""

import json
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from geospatreg._secrets import is_database
from geospatreg.cli.flag_values import all_words, named_labels, numbers
from geospatreg.cli.flags import Source, option
from geospatreg.errors import DataError, FileError

if TYPE_CHECKING:
    from geospatreg.io.postgis.connection import Database

    Place = Path | Database


@dataclass(frozen=True)
class Printing:
    """How results are shown, and whether files may be replaced."""

    overwrite: Annotated[bool, option("--overwrite", help="Replace output that exists.")] = False
    as_json: Annotated[
        bool, option("--json", help="Print the result as JSON, and nothing else.")
    ] = False

    def show(
        self, data: Callable[[], object], text: Callable[[], str], written: Iterable[object] = ()
    ) -> None:
        """Print one form of a result."""
        from geospatreg._render import plain

        if self.as_json:
            print(json.dumps(plain(data()), indent=2))
        else:
            names = ", ".join(map(str, written))
            print("\n\n".join(part for part in (text(), names and f"Wrote {names}") if part))

    def check(self, paths: Iterable[str] | None, suffixes: Iterable[str]) -> list[Path]:
        """Refuse unusable outputs before any work is done."""
        from geospatreg.io.paths import check_output
        from geospatreg.io.writing.replacing import permit_file
        from geospatreg.io.writing.write import LAYER_SUFFIXES, check_layer_output

        known = list(suffixes)
        files = [check_output(path, known) for path in paths or ()]
        if len({file.resolve() for file in files}) < len(files):
            raise FileError("The same output is named twice. Name each once.")
        for file in files:
            permit_file(file, self.overwrite)
            if file.suffix.lower() in LAYER_SUFFIXES:
                check_layer_output(file, self.overwrite)
        return files


@dataclass(frozen=True)
class Writing(Printing):
    """The same, for commands that write layers."""

    output_layer: Annotated[
        str | None,
        option(
            metavar="NAME",
            help="The layer to write in a GeoPackage, or the SCHEMA.TABLE if -o is a "
            "postgresql:// URL. For analyze, the start of the tables' names.",
        ),
    ] = None

    def settle(
        self, source: Source, outputs: Iterable[str] | None, ending: str
    ) -> tuple[Source, list["Database"]]:
        """The source, and the tables among the outputs. By default one has the source's name."""
        from geospatreg.io.postgis.connection import Database, quoted, split_name
        from geospatreg.io.reading.read import list_layers
        from geospatreg.io.writing.replacing import DefaultName

        urls, table = [text for text in outputs or () if is_database(text)], self.output_layer
        if not urls or table:
            return source, [Database.of(url, table) for url in urls]
        if is_database(source.path):
            schema, stem = split_name(source.layer or "geospatreg")
            table = f"{stem}_{ending}" if schema is None else f"{schema}.{stem}_{ending}"
            if "." in stem or "." in (schema or ""):
                table = quoted(*filter(None, [schema, f"{stem}_{ending}"]))
        elif "." in (source.layer or "") and len(list_layers(source.path, source.xy)) == 1:
            # A file of one layer has no use for --layer, so that names the table.
            return replace(source, layer=None), [Database.of(url, source.layer) for url in urls]
        else:
            table = re.sub(r"\W", "_", f"{Path(source.path).stem}_{ending}".lower())
        return source, [Database.of(url, DefaultName(table)) for url in urls]

    def places(
        self, source: Source, outputs: list[str] | None, suffixes: Iterable[str], ending: str
    ) -> tuple[Source, list["Place"]]:
        """The source, and the files and tables to write. Refuses unusable ones before any work."""
        from geospatreg.io.writing.write import check_target

        files = self.check([text for text in outputs or () if not is_database(text)], suffixes)
        source, tables = self.settle(source, outputs, ending)
        if self.output_layer and not tables and ".gpkg" not in {f.suffix.lower() for f in files}:
            raise DataError("--output-layer is for a GeoPackage or a database. Name one with -o.")
        for table in tables:
            check_target(table, None, self.overwrite)
        return source, [*files, *tables]

    def layer_in(self, place: "Place", default: str | None = None) -> str | None:
        """The `layer` argument for writing there."""
        from geospatreg.io.writing.replacing import DefaultName

        if not isinstance(place, Path):
            return None
        # The toolbox chooses a name too, since it must know which layer to load.
        default = os.environ.get("GEOSPATREG_DEFAULT_LAYER", default)
        return self.output_layer or (DefaultName(default) if default else None)


def figure_file(place: "Place") -> Path | None:
    """The file, if it is a drawing's."""
    from geospatreg.maps.choropleth import FIGURE_SUFFIXES

    return cast(Path, place) if place.suffix.lower() in FIGURE_SUFFIXES else None


@dataclass(frozen=True)
class Tables:
    """Regression tables for publication."""

    table: Annotated[
        list[str] | None,
        option(
            metavar="FILE",
            help="Write a regression table: .tex .docx .xlsx .md .html .csv. May be repeated.",
        ),
    ] = None
    table_impacts: Annotated[
        bool, option("--table-impacts", help="Add the direct, indirect and total impacts to it.")
    ] = False
    labels: Annotated[
        list[str] | None,
        option(
            metavar="NAME=LABEL", help="Rename a variable, term or model in it. May be repeated."
        ),
    ] = None
    keep: Annotated[
        list[str] | None, option(metavar="A,B,...", help="Show only these terms in it.")
    ] = None
    digits: Annotated[
        int | None, option(metavar="N", help="Its decimals; by default, three figures.")
    ] = None
    stars: Annotated[str | None, option(metavar="A,B,C|none", help="The levels of its stars.")] = (
        None
    )
    intervals: Annotated[
        bool, option("--intervals", help="Give it 95% intervals for the errors.")
    ] = False
    caption: Annotated[str | None, option(metavar="TEXT", help="Its caption.")] = None

    def style(self) -> dict[str, Any]:
        """The arguments of `Comparison.save`."""
        stars = self.stars is None or (self.stars != "none" and numbers("--stars", self.stars))
        return {
            "impacts": self.table_impacts,
            "labels": named_labels(self.labels),
            "keep": all_words(self.keep) or None,
            "digits": self.digits,
            "stars": stars,
            "intervals": self.intervals,
            "caption": self.caption,
        }

    def files(self, printing: Printing, others: Iterable[object]) -> list[Path]:
        """Refuse unusable tables before any work. `others` are the files to keep clear of."""
        from geospatreg.io.documents.by_suffix import TABLE_SUFFIXES

        if self.table_impacts and not self.table:
            raise DataError("--table-impacts goes with --table FILE.")
        self.style()
        files = printing.check(self.table, TABLE_SUFFIXES)
        taken = {Path(other).resolve() for other in others if isinstance(other, str | Path)}
        if clash := [file for file in files if file.resolve() in taken]:
            raise FileError(f"{clash[0]} is another input or output too. Give --table a new name.")
        return files
