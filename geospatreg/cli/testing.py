"""The test command."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from geospatreg._messages import check_option
from geospatreg._version import SEED
from geospatreg.cli.flag_values import all_words, named_spec, numbers
from geospatreg.cli.flags import Missing, Neighbors, Seed, Source, option
from geospatreg.cli.given import Given
from geospatreg.cli.output import Writing, figure_file
from geospatreg.cli.rules import TEST_ON_THE_DATA, TESTS
from geospatreg.errors import DataError

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pandas import Series

    from geospatreg.cli.output import Place
    from geospatreg.weights import Weights


@dataclass(frozen=True)
class Settings:
    """The options of single tests. Giving one picks its test, unless --test says otherwise."""

    assumption: Annotated[
        str | None,
        option(metavar="NAME", help="Moments under randomization (the default) or normal."),
    ] = None
    ranks: Annotated[bool | None, option("--ranks", help="Test ranks, for ordered data.")] = None
    exposure: Annotated[
        str | None,
        option(metavar="COLUMN", help="The population at risk, to test counts as rates."),
    ] = None
    against: Annotated[
        str | None,
        option(metavar="COLUMN", help="moran, local: the neighbors' column (bivariate)."),
    ] = None
    sampling: Annotated[
        str | None, option(metavar="NAME", help="joins: nonfree (the default) or free.")
    ] = None
    alpha: Annotated[
        float | None, option(metavar="X", help="local: the level of a cluster, 0.05 by default.")
    ] = None
    correction: Annotated[
        str | None, option(metavar="NAME", help="local: fdr (the default) or none.")
    ] = None
    given: Annotated[
        list[str] | None,
        option(metavar="A,B,...", help="residuals: the columns to regress on first."),
    ] = None
    max_order: Annotated[
        int | None, option(metavar="K", help="correlogram: the highest order, 6 by default.")
    ] = None
    bins: Annotated[
        str | None,
        option(metavar="N|A,B,...", help="distance: a number of bands, or their edges in metres."),
    ] = None
    directions: Annotated[
        str | None, option(metavar="N|A,B,...", help="distance: a number of sectors, or bearings.")
    ] = None
    distance: Annotated[
        float | None, option(metavar="METRES", help="knox: how near is close in space.")
    ] = None
    duration: Annotated[
        str | None, option(metavar="TIME", help="knox: how near is close in time; days, for dates.")
    ] = None
    transform: Annotated[
        str | None, option(metavar="NAME", help="mantel: distance (the default) or reciprocal.")
    ] = None

    def chosen(self) -> dict[str, Any]:
        """The settings that were given, as the library takes them."""
        found = {name: value for name, value in vars(self).items() if value is not None}
        for name in {"bins", "directions"} & set(found):
            found[name] = (
                int(found[name]) if found[name].isdigit() else numbers(f"--{name}", found[name])
            )
        if self.duration is not None and self.duration.replace(".", "", 1).isdigit():
            found["duration"] = float(self.duration)
        return found


def _pick(column: "Series", settings: dict[str, Any], rivals: bool) -> str:
    from geospatreg.autocorrelation.sample import is_categorical
    from geospatreg.autocorrelation.spacetime import holds_dates

    if settings:
        flags = {f"--{name.replace('_', '-')}" for name in settings}
        return next((name for name, own in TESTS.items() if flags <= set(own.split())), "moran")
    if rivals:
        return "compare"
    if holds_dates(column):
        return "mantel"
    return "joins" if is_categorical(column) else "moran"


def _run(
    kind: str,
    areas: "GeoDataFrame",
    column: str,
    weights: Callable[..., "Weights"],
    specs: list[str],
    options: dict[str, Any],
) -> Any:
    from geospatreg import autocorrelation as tests

    if kind == "knox" and not {"distance", "duration"} <= set(options):
        raise DataError("Knox's test needs both --distance and --duration.")
    by_distance: dict[str, Any] = {
        "distance": tests.distance_correlogram,
        "knox": tests.knox,
        "mantel": tests.mantel,
    }
    if kind in by_distance:
        return by_distance[kind](areas, column, **options)
    if kind == "compare":
        rivals = {_name_of(spec): weights(spec) for spec in specs}
        return tests.compare_weights(areas[column], rivals, **options)
    if kind == "residuals":
        given = all_words(options.pop("given", None))
        return tests.residual_moran(areas[column], areas[given], weights(), **options)
    for name in {"exposure", "against"} & set(options):
        options = options | {name: areas[options[name]]}
    function = {"joins": "join_counts", "local": "local_moran"}.get(kind, kind)
    return getattr(tests, function)(areas[column], weights(), **options)


def _name_of(spec: str) -> str:
    """What --test compare calls some weights: the NAME in NAME=KIND, or else the kind as typed."""
    name, kind = named_spec(spec)
    return spec if kind == spec else name


def _text(result: Any) -> str:
    from geospatreg._render import frame_text, paragraphs
    from geospatreg.autocorrelation.result import LEVEL

    if hasattr(result, "summary"):
        return str(result.summary())
    clear = result[result["p_adjusted"] <= LEVEL]
    if not len(clear):
        finding = "No row shows a clear pattern, once the number of tests is allowed for."
    elif "rank" in result:
        finding = (
            f"The evidence of clustering is strongest under {result['rank'].idxmin()} weights."
        )
    else:
        sides = {"Clustered": clear.index[clear["z"] > 0], "Dispersed": clear.index[clear["z"] < 0]}
        finding = " ".join(
            f"{word}: {', '.join(names)}." for word, names in sides.items() if len(names)
        )
    return f"{frame_text(result.reset_index().dropna(axis=1, how='all'))}\n{paragraphs([finding])}"


def _data(result: Any) -> Any:
    return result.to_dict() if hasattr(result, "summary") else {"table": result.reset_index()}


def test(
    typed: Given,
    source: Source,
    columns: Annotated[
        list[str],
        Argument(metavar="COLUMN", help="Columns or expressions; for knox and mantel, the time."),
    ],
    settings: Settings,
    neighbors: Neighbors,
    printing: Writing,
    asked: Annotated[
        list[str] | None,
        option(
            "--test",
            "-t",
            metavar="NAME",
            help=f"One of {', '.join(TESTS)}. By default numbers get moran, classes get joins, "
            "dates get mantel, and repeated --weights get compare.",
        ),
    ] = None,
    output: Annotated[
        list[str] | None,
        option(
            "--output",
            "-o",
            metavar="FILE",
            help="A local test as a layer (.gpkg .shp ...) or a cluster map (.png .svg .pdf); or "
            "the plot of a correlogram. May be repeated.",
        ),
    ] = None,
    scatter: Annotated[
        str | None, option(metavar="FILE", help="Draw the Moran scatter plot.")
    ] = None,
    alternative: Annotated[
        str, Option(metavar="NAME", help="two-sided, greater (clustered) or less.")
    ] = "two-sided",
    permutations: Annotated[
        int | None,
        option(
            metavar="N", help="999 by default; 9,999 or more for local, and none for correlograms."
        ),
    ] = None,
    missing: Missing = "drop",
    seed: Seed = SEED,
) -> None:
    """Test columns for spatial autocorrelation.

    \b
    moran, geary  are numbers clustered?
    joins         are classes clustered?
    local         where are the clusters?
    hot_spots     where are values high or low together? (Getis-Ord G*)
    local_geary   where are areas like their neighbors, or unlike them?
    residuals     is a pattern left after regression on the --given columns?
    gamma         are neighbors' absolute differences small?
    correlogram   Moran's I at 1, 2, 3 ... steps
    distance      Moran's I by distance band, and by direction
    knox, mantel  are nearby events close in time?
    series        Moran's I of several columns, as one table
    compare       one column under several --weights
    """
    from geospatreg.autocorrelation import moran_series
    from geospatreg.io.writing.write import LAYER_SUFFIXES
    from geospatreg.maps.choropleth import FIGURE_SUFFIXES
    from geospatreg.models.specification.other_columns import with_expressions

    kind, *more = asked or [""]
    if more:
        raise DataError("Give --test once. Run the command again for another test.")
    check_option("test", kind or "moran", TESTS)
    source, files = printing.places(source, output, [*LAYER_SUFFIXES, *FIGURE_SUFFIXES], "test")
    plots = printing.check([scatter] if scatter else [], FIGURE_SUFFIXES)
    if (files or plots) and len(columns) > 1:
        raise DataError("-o and --scatter hold the results of one column. Test each on its own.")
    areas, chosen, specs = source.read(), settings.chosen(), neighbors.weights or ["queen"]
    named = [*filter(None, [settings.exposure, settings.against]), *all_words(settings.given)]
    areas = with_expressions(areas, [*columns, *named])
    kinds = {column: kind or _pick(areas[column], chosen, len(specs) > 1) for column in columns}
    used_kinds = set(kinds.values())
    # A layer or plot of a global test comes from the local one, which always permutes.
    adds_local = bool(files or plots) and used_kinds <= {"moran", "geary"} and "ranks" not in chosen
    permutes = bool(
        used_kinds - {"correlogram", "distance"} if permutations is None else permutations
    )
    typed.check(
        TEST_ON_THE_DATA,
        kinds=used_kinds,
        kind=" or ".join(sorted(used_kinds)),
        is_permuted=permutes or adds_local,
    )
    if neighbors.style is not None and "distance" in used_kinds:
        chosen["style"] = neighbors.style
    common: dict[str, Any] = {"alternative": alternative, "seed": seed, "missing": missing}
    common |= {} if permutations is None else {"permutations": permutations}
    weights = cache(lambda spec=None: neighbors.build(areas, spec))
    if kind == "series":
        results = {"": moran_series(areas, columns, weights(), **common, **chosen)}
    else:
        results = {
            c: _run(used, areas, c, weights, specs, common | chosen) for c, used in kinds.items()
        }
    (first, *others), extra = results.values(), {}
    if files or plots:
        used = kinds[columns[0]]
        if adds_local:
            extra["local"] = _run(
                "local",
                areas,
                columns[0],
                weights,
                specs,
                common
                | {name: chosen[name] for name in ("exposure", "against") if name in chosen}
                | {"permutations": permutations or None},
            )
        _write(extra.get("local", first), used, areas, files, plots, printing)
    printing.show(
        lambda: {c: _data(r) for c, r in results.items()} if others else _data(first) | extra,
        lambda: "\n\n".join(map(_text, [*results.values(), *extra.values()])),
        [*files, *plots],
    )


def _write(
    result: Any,
    kind: str,
    areas: "GeoDataFrame",
    files: list["Place"],
    plots: list[Path],
    printing: Writing,
) -> None:
    from geospatreg.autocorrelation import Correlogram, LocalMoran, LocalTest
    from geospatreg.maps.choropleth import save_figure

    figures, overwrite = [file for file in files if figure_file(file)], printing.overwrite
    is_local = isinstance(result, LocalTest)
    can_write = is_local or (figures == files and isinstance(result, Correlogram))
    if not can_write or (plots and not isinstance(result, LocalMoran)):
        raise DataError(
            f"The {kind} test has no such output. --scatter comes from --test local; layers also "
            "from hot_spots and local_geary; and plots also from correlogram and distance."
        )
    for file in files:
        if figure := figure_file(file):
            save_figure(
                result.plot(areas) if is_local else result.plot(), figure, overwrite=overwrite
            )
        else:
            result.save(file, areas, layer=printing.layer_in(file), overwrite=overwrite)
    for file in plots:
        save_figure(result.scatter(), file, overwrite=overwrite)
