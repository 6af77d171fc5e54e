"""The options that commands share, in groups."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from geospatreg._messages import muted
from geospatreg.cli.flag_values import named_spec, split_marks, words
from geospatreg.errors import DataError, IslandWarning

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

    from geospatreg.weights import Weights

    Built = Weights | dict[str, Weights]

WEIGHTS_HELP = (
    "queen (the default), rook, border, cliff_ord:A:B, knn:K, distance_band:METRES, "
    "inverse_distance:POWER:CUTOFF, gabriel, thiessen, block:COLUMN, or a .gal, .gwt, .swm or "
    ".csv file. In a model, repeat it for several rhos; NAME=KIND names each."
)


def option(*names: str, metavar: str | None = None, help: str) -> Any:
    """An option whose help says its own default, where that matters."""
    return Option(*names, metavar=metavar, help=help, show_default=False)


Formula = Annotated[
    str, Argument(metavar="FORMULA", help='Such as "log(price) ~ rooms + C(zone)".')
]
Seed = Annotated[int, Option(metavar="N", help="The seed of everything random.")]
Missing = Annotated[str, Option(metavar="drop|raise", help="What to do with rows that have gaps.")]
ErrorWeights = Annotated[
    list[str] | None,
    option(metavar="KIND", help="Other weights for the error term. Repeat it for several lambdas."),
]
Gaps = Annotated[
    str,
    Option(
        metavar="drop|keep|raise",
        help="What to do with rows that have gaps. keep models those that lack only y, and is "
        "the default for counts.",
    ),
]
StudyArea = Annotated[
    str | None,
    option(metavar="CONDITION", help="Such as \"STATE == 'TN'\". Other areas are only neighbors."),
]
Method = Annotated[
    str,
    Option(
        metavar="NAME",
        help="ml; gmm, by instruments; ols, an inconsistent stand-in for lag "
        "models; or, with --varying, gwr.",
    ),
]
Jobs = Annotated[int | None, option(metavar="N", help="Processes for refits; -1 for all cores.")]
Durbin = Annotated[
    list[str] | None, option(metavar="TERMS", help="The terms to lag, with commas between, or all.")
]


@dataclass(frozen=True)
class Source:
    """Where the layer comes from."""

    path: Annotated[
        str,
        Argument(
            metavar="LAYER",
            help="A .shp, .gpkg, .geojson or other GIS file, a .zip, a table of points, or a "
            "postgresql:// URL.",
        ),
    ]
    layer: Annotated[
        str | None,
        option(
            metavar="NAME", help="The layer, if there are several; in a database, SCHEMA.TABLE."
        ),
    ] = None
    id: Annotated[
        str | None, option(metavar="COLUMN", help="A unique column that names the areas.")
    ] = None
    encoding: Annotated[
        str | None,
        option(metavar="NAME", help="The encoding of a shapefile or table, if detection fails."),
    ] = None
    crs: Annotated[
        str | None,
        option(metavar="CODE", help="Declare a missing or false CRS, such as EPSG:4326."),
    ] = None
    xy: Annotated[
        str | None, option(metavar="X,Y", help="The coordinate columns of a table of points.")
    ] = None
    join: Annotated[
        str | None, option(metavar="FILE", help="A CSV, xlsx, DBF or Stata table to attach.")
    ] = None
    on: Annotated[
        str | None, option(metavar="KEY", help="The key: A, or A,B, or LAYER_KEY=TABLE_KEY.")
    ] = None
    table_encoding: Annotated[
        str | None, option(metavar="NAME", help="The encoding of the table to attach.")
    ] = None
    sheet: Annotated[str | None, option(metavar="NAME", help="The worksheet of a table.")] = None
    na_values: Annotated[
        list[str] | None, option(metavar="A,B,...", help="Further values that mean missing.")
    ] = None
    decimal: Annotated[
        str | None, option(metavar="point|comma", help="The decimal mark in text such as 1,234.")
    ] = None
    flagged: Annotated[
        str | None, option(metavar="number|missing", help="How to read 250,000+ or '7 p'.")
    ] = None

    @property
    def key(self) -> str | None:
        """The one column that names the areas, if the flags say."""
        key = self.id or (self.on or "").partition("=")[0]
        return key if key and "," not in key else None

    def read(self, *, long: bool = False) -> "GeoDataFrame":
        """The layer, with any table attached.

        `long` data have several rows for each area, and may be a table with no map.
        """
        from geospatreg.io import read_layer
        from geospatreg.io.reading.read import read_plain_table
        from geospatreg.io.tables.conventions import Conventions

        if bool(self.join) != bool(self.on or (self.join and self.id)):
            raise DataError("--join and --on go together: --join table.csv --on KEY.")
        # A mark may itself hold a comma, as 250,000+ does.
        marks = [mark for text in self.na_values or () for mark in (text, *split_marks(text))]
        values: dict[str, Any] = {
            "na_values": marks,
            "decimal": self.decimal,
            "flagged": self.flagged,
        }
        file: dict[str, Any] = {"layer": self.layer, "encoding": self.encoding, "crs": self.crs}
        if self.join:
            areas = read_layer(self.path, id=self.id, xy=self.xy, **file)
            return self._with_table(areas, self.join, values, long)
        if long and not self.xy:
            conventions = Conventions.of(**values)
            table = read_plain_table(self.path, sheet=self.sheet, conventions=conventions, **file)
            if table is not None:
                return table
        # Where IDs repeat, they name the units and not the rows.
        id = None if long else self.id
        return read_layer(self.path, id=id, xy=self.xy, sheet=self.sheet, **file, **values)

    def _with_table(
        self, areas: "GeoDataFrame", table: str, values: dict[str, Any], long: bool
    ) -> "GeoDataFrame":
        from geospatreg.io import join_table
        from geospatreg.io.tables.conventions import Conventions

        key = self.on or str(self.id)
        ours, _, theirs = key.partition("=")
        on, table_on = ([key], []) if key in areas.columns else (words(ours), words(theirs))
        return join_table(
            Conventions.of(**values).applied(areas, spare=[self.id, *on]),
            table,
            on=on,
            table_on=table_on,
            sheet=self.sheet,
            encoding=self.table_encoding,
            long=long,
            **values,
        )


@dataclass(frozen=True)
class Neighbors:
    """Which weights to use."""

    weights: Annotated[
        list[str] | None, option("--weights", "-w", metavar="KIND", help=WEIGHTS_HELP)
    ] = None
    style: Annotated[
        str | None,
        option(metavar="NAME", help="row (the default), binary, raw, or for borders perimeter."),
    ] = None
    tolerance: Annotated[
        float | None, option(metavar="METRES", help="Close gaps between polygons up to this wide.")
    ] = None
    link_islands: Annotated[
        bool, option("--link-islands", help="Link each island to its nearest area.")
    ] = False
    weights_id: Annotated[
        str | None,
        option(
            metavar="COLUMN", help="The column that a weights file's labels match, or ROW_NUMBER."
        ),
    ] = None

    def build(self, areas: "GeoDataFrame", spec: str | None = None) -> "Weights":
        """The weights that --weights names, or other ones with the same settings."""
        from geospatreg.weights.spec import from_spec, is_file, uses_tolerance

        if spec is None and len(self.weights or ()) > 1:
            raise DataError("Give --weights once. Only models and --test compare take several.")
        _, wanted = named_spec(spec or (self.weights or ["queen"])[0])
        build = functools.partial(
            from_spec,
            wanted,
            _with_blocks(areas, wanted),
            style=self.style,
            tolerance=self.tolerance if spec is None or uses_tolerance(wanted) else None,
            id=self.weights_id if is_file(wanted) else None,
        )
        if not self.link_islands:
            return build()
        with muted(IslandWarning):
            w = build()
        return w.link_islands(areas)

    def for_model(
        self, areas: "GeoDataFrame", error_weights: list[str] | None
    ) -> tuple["Built", "Built | None"]:
        """The weights of the rhos, and those of the lambdas if they were given."""
        specs = self.weights or []
        if len(specs) <= 1 and not error_weights:
            return self.build(areas), None
        w1 = self._named(areas, specs or ["queen"])
        return w1, self._named(areas, error_weights) if error_weights else None

    def _named(self, areas: "GeoDataFrame", specs: list[str]) -> "Built":
        if len(specs) == 1:
            return self.build(areas, specs[0])
        built = {}
        for name, spec in map(named_spec, specs):
            if name in built:
                raise DataError(f"Two sets of weights are called {name}. Write each as NAME=KIND.")
            built[name] = self.build(areas, spec)
        return built


def _with_blocks(areas: "GeoDataFrame", spec: str) -> "GeoDataFrame":
    """The layer, with a column for any expression in block:EXPRESSION."""
    kind, _, column = spec.partition(":")
    if kind.lower() != "block" or not column:
        return areas
    from geospatreg.models.specification.other_columns import with_expressions

    return with_expressions(areas, [column])


@dataclass(frozen=True)
class Regions:
    """The parameters that differ between parts of the map."""

    rho_by: Annotated[
        str | None, option(metavar="COLUMN", help="A rho for each of this column's classes.")
    ] = None
    regimes: Annotated[
        str | None, option(metavar="COLUMN", help="Coefficients for each class, with Chow tests.")
    ] = None


@dataclass(frozen=True)
class Variances:
    """What is assumed of the errors' variance."""

    cov: Annotated[
        str,
        Option(
            metavar="NAME",
            help="classical; robust (uneven variance); hac (errors related within --cutoff); "
            "or cluster.",
        ),
    ] = "classical"
    cutoff: Annotated[float | None, option(metavar="METRES", help="The reach of --cov hac.")] = None
    case_weights: Annotated[
        str | None, option(metavar="COLUMN", help="The error variance is sigma2 over this column.")
    ] = None


@dataclass(frozen=True)
class Kinds:
    """The flags that call for another kind of model than the normal ones."""

    exposure: Annotated[
        str | None,
        option(metavar="COLUMN", help="For counts: the population, expected count or trials."),
    ] = None
    family: Annotated[str, Option(metavar="NAME", help="For counts: poisson or binomial.")] = (
        "poisson"
    )
    varying: Annotated[
        list[str] | None,
        option(
            metavar="TERMS", help="Let these slopes vary over the map, with commas between; or all."
        ),
    ] = None
    bandwidth: Annotated[
        int | None, option(metavar="N", help="With --method gwr, the areas in each window.")
    ] = None
    suppressed: Annotated[
        str | None,
        option(metavar="A-B", help="For counts: the range of blank or marked ones, such as 1-9."),
    ] = None
    age: Annotated[
        str | None,
        option(metavar="COLUMN", help="For counts with a row for each area and age group."),
    ] = None


@dataclass(frozen=True)
class Panels:
    """The flags for several periods, and for errors that are related in groups."""

    periods: Annotated[
        str | None,
        option(
            metavar="A,B,...", help="A panel in wide columns: with 70,80, HR means HR70 and HR80."
        ),
    ] = None
    time: Annotated[
        str | None, option(metavar="COLUMN", help="A panel with a row for each area and period.")
    ] = None
    unit: Annotated[
        str | None,
        option(metavar="COLUMN", help="With --time or --age, the column that names the areas."),
    ] = None
    fixed: Annotated[str, Option(metavar="both|area|time", help="A panel's fixed effects.")] = (
        "both"
    )
    cluster: Annotated[
        str | None, option(metavar="COLUMN", help="Errors may be related within these groups.")
    ] = None
