"""The commands that fit models: demo, analyze and fit."""

import os
import shlex
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from geospatreg._secrets import is_database
from geospatreg._version import SEED
from geospatreg.cli.flag_values import all_words, named_lists, words
from geospatreg.cli.flags import (
    Durbin,
    ErrorWeights,
    Formula,
    Gaps,
    Jobs,
    Kinds,
    Method,
    Neighbors,
    Panels,
    Regions,
    Seed,
    Source,
    StudyArea,
    Variances,
    option,
)
from geospatreg.cli.given import Given
from geospatreg.cli.output import Printing, Tables, Writing, figure_file
from geospatreg.errors import DataError

if TYPE_CHECKING:
    from geospatreg.models.result import ModelResult
    from geospatreg.models.specification.request import Request


_MODELS = "ols, slx, lag, error, sac, durbin, durbin_error, car, surface"
_DEMO_FORMULA = "log(CMEDV) ~ RM + log(LSTAT) + CRIM + NOX + log(DIS)"
Folder = Annotated[str, Option("--output", "-o", metavar="DIR", help="The folder for the results.")]
Details = Annotated[
    bool, option("--details", help="Also print the tests and the comparison of models.")
]


def _durbin(terms: list[str] | None) -> bool | list[str] | None:
    if terms is None:
        return None
    return True if "all" in terms else all_words(terms)


def _periods(text: str) -> list[int | str]:
    return [int(word) if word.isdecimal() and word[0] != "0" else word for word in words(text)]


def _request(
    given: Given,
    source: Source,
    formula: str,
    neighbors: Neighbors,
    error_weights: list[str] | None,
) -> tuple["Request", dict[str, Any]]:
    """All that was asked for, with the weights built; and the model's flags as arguments."""
    from geospatreg.models.kind import kind_of
    from geospatreg.models.specification.request import Request

    arguments = _model_arguments(given)
    if "time" in arguments and source.key:
        arguments = {"unit": source.key} | arguments
    areas = source.read(long="time" in arguments)
    request = Request.of({"formula": formula, "areas": areas, "w": "queen"} | arguments)
    w1, w2 = neighbors.for_model(kind_of(request).prepare(request).areas, error_weights)
    return replace(request, w=w1, error_weights=w2), arguments


def _model_arguments(given: Given) -> dict[str, Any]:
    """The flags of a model that were typed, as the library's arguments of the same names."""
    from geospatreg.models.specification.options import Options

    typed = given.typed(["durbin", *(field.name for field in fields(Options))])
    readers: dict[str, Any] = {
        "durbin": _durbin,
        "periods": _periods,
        "varying": all_words,
        "suppressed": lambda text: text.replace(",", "-"),
        "instruments": lambda texts: named_lists("--instruments", texts, "price=tax"),
    }
    return {name: readers[name](v) if name in readers else v for name, v in typed.items()}


def _member(result: "ModelResult", name: str, flag: str) -> Any:
    """A result's method, which not every model has."""
    if not hasattr(result, name):
        raise DataError(f"{flag} does not go with the {result.model} model. Leave it out.")
    return getattr(result, name)


def demo(
    given: Given, printing: Printing, output: Folder = "geospatreg-demo", details: Details = False
) -> None:
    """Analyze house values in the bundled Boston tracts."""
    from geospatreg import datasets

    analyze(
        given,
        Source(str(datasets.path("boston"))),
        _DEMO_FORMULA,
        Neighbors(["border"]),
        Variances(),
        Regions(),
        Kinds(),
        Panels(),
        Writing(**asdict(printing)),
        Tables(),
        [output],
        details=details,
    )


def analyze(
    given: Given,
    source: Source,
    formula: Formula,
    neighbors: Neighbors,
    variances: Variances,
    regions: Regions,
    kinds: Kinds,
    panels: Panels,
    printing: Writing,
    tables: Tables,
    output: Annotated[
        list[str] | None,
        option(
            "--output",
            "-o",
            metavar="DIR",
            help="The folder for the results, or a postgresql:// URL. May be repeated. It is "
            "needed unless there is a --table.",
        ),
    ] = None,
    models: Annotated[
        list[str] | None,
        option(
            metavar="A,B,...",
            help=f"Any of {_MODELS}. The default is ols,lag,error,sac,durbin,surface.",
        ),
    ] = None,
    error_weights: ErrorWeights = None,
    durbin: Durbin = None,
    method: Method = "ml",
    missing: Gaps = "drop",
    study_area: StudyArea = None,
    seed: Seed = SEED,
    permutations: Annotated[
        int | None,
        option(metavar="N", help="For the Moran tests. By default, as many as the map needs."),
    ] = None,
    checks: Annotated[
        bool | None,
        option(
            "--checks/--no-checks",
            help="Refit under other assumptions. By default, up to 5,000 areas.",
        ),
    ] = None,
    details: Details = False,
    instruments: Annotated[
        list[str] | None,
        option(metavar="X=A,B", help="Refused here, with the fit command that takes them."),
    ] = None,
) -> None:
    """Test, fit and compare models; write layers, maps and a report."""
    from geospatreg import analysis
    from geospatreg.io.postgis.writing import check_tables
    from geospatreg.io.reading.read import source_name
    from geospatreg.report.folder import check_folder

    if instruments:
        own = [
            *(f"--weights={w}" for w in neighbors.weights or ()),
            *(f"--instruments={x}" for x in instruments),
        ]
        own += [
            f"--{name}={value}"
            for name in ("layer", "join", "on")
            if (value := getattr(source, name))
        ]
        line = shlex.join(["geospatreg", "fit", source.path, formula, "--method=gmm", *own])
        raise DataError(
            f"analyze compares models with least squares, so it takes no --instruments. Run: {line}"
        )
    if not output and not tables.table:
        raise DataError("Name a folder for the results with --output (-o), or a --table to write.")
    output = output or []
    named = {Path(text).resolve(): text for text in output if not is_database(text)}.values()
    folders = [check_folder(text, printing.overwrite)[0].parent for text in named]
    spared = [source.path, source.join, *(folder / "report.html" for folder in folders)]
    documents = tables.files(printing, spared)
    source, databases = printing.settle(source, output, "results")
    if printing.output_layer and not databases:
        raise DataError("Here --output-layer is for a database. Name one with -o.")
    for database in databases:
        check_tables(database, ["_coefficients"], printing.overwrite)
    request, arguments = _request(given, source, formula, neighbors, error_weights)
    result = analysis.analyze(
        formula,
        request.areas,
        request.w,
        models=None if models is None else all_words(models),
        error_weights=request.error_weights,
        seed=seed,
        source=os.environ.get("GEOSPATREG_SOURCE_NAME") or source_name(source.path, source.layer),
        permutations=permutations,
        checks=checks,
        **arguments,
    )
    written: list[object] = []
    for database in databases:
        result.save(database, overwrite=printing.overwrite)
        written.append(f"{database.table}_* in {database.url}")
    for folder in folders:
        result.save(folder, overwrite=printing.overwrite)
        written += [folder / n for n in ("report.html", "results.gpkg", "results.json", "maps")]
    for file in documents:
        result.save_table(file, overwrite=printing.overwrite, **tables.style())
    more = "" if details else "\n\nFor the tests and the comparison of models, add --details."
    printing.show(
        result.to_dict, lambda: result.summary(details=details) + more, [*written, *documents]
    )


def fit(
    given: Given,
    source: Source,
    formula: Formula,
    neighbors: Neighbors,
    variances: Variances,
    regions: Regions,
    kinds: Kinds,
    panels: Panels,
    printing: Writing,
    tables: Tables,
    model: Annotated[
        str,
        option(
            "--model",
            "-m",
            metavar="NAME",
            help=f"One of {_MODELS}; lag by default. For counts, leroux (the default) or glm.",
        ),
    ] = "lag",
    output: Annotated[
        list[str] | None,
        option(
            "--output",
            "-o",
            metavar="FILE",
            help="A residual layer (.gpkg .shp .geojson .fgb .parquet .csv) or map (.png .svg "
            ".pdf). May be repeated.",
        ),
    ] = None,
    error_weights: ErrorWeights = None,
    durbin: Durbin = None,
    method: Method = "ml",
    instruments: Annotated[
        list[str] | None,
        option(
            metavar="X=A,B", help="An endogenous covariate and its instruments. May be repeated."
        ),
    ] = None,
    bootstrap: Annotated[
        int | None, option(metavar="N", help="Add intervals from this many refits, such as 999.")
    ] = None,
    jobs: Jobs = None,
    wald: Annotated[
        list[str] | None, option(metavar="A,B=C,...", help="Test restrictions jointly.")
    ] = None,
    impacts: Annotated[
        str | None,
        option(
            metavar="TERM",
            help="Add the term's local impacts to the layer: direct, received, sent.",
        ),
    ] = None,
    ripple: Annotated[
        str | None,
        option(
            metavar="ID",
            help="With --impacts, add and map the effect of a unit change in this area.",
        ),
    ] = None,
    predict: Annotated[
        bool, option("--predict", help="Add `predicted` to the layer, also where y is missing.")
    ] = False,
    interval: Annotated[
        float | None,
        option(metavar="LEVEL", help="With --predict, add `lower` and `upper`, such as for 0.95."),
    ] = None,
    at: Annotated[
        list[str] | None,
        option(
            metavar="X=A,B",
            help="Add each variable's effects with X fixed at these values. May be repeated.",
        ),
    ] = None,
    plot_effects: Annotated[
        str | None,
        option(
            metavar="VARIABLE",
            help="Draw this variable's effect in the figure, in place of the map.",
        ),
    ] = None,
    by: Annotated[
        str | None,
        option(metavar="VARIABLE", help="With --plot-effects, draw it by another variable."),
    ] = None,
    influence: Annotated[
        bool,
        option(
            "--influence", help="Add `leverage`, `cook` and each coefficient's change to the layer."
        ),
    ] = False,
    missing: Gaps = "drop",
    study_area: StudyArea = None,
    seed: Seed = SEED,
) -> None:
    """Fit one model, and write or map its residuals."""
    from geospatreg._render import frame_text
    from geospatreg.io.writing.write import LAYER_SUFFIXES
    from geospatreg.maps.choropleth import FIGURE_SUFFIXES, save_figure
    from geospatreg.models.comparison import compare
    from geospatreg.models.kind import fit_request
    from geospatreg.models.result import answers_of

    source, files = printing.places(source, output, [*LAYER_SUFFIXES, *FIGURE_SUFFIXES], "fit")
    documents = tables.files(printing, [source.path, source.join, *files])
    request = _request(given, source, formula, neighbors, error_weights)[0]
    result = fit_request(request, model if "--model" in given else None)
    test = _member(result, "wald", "--wald")(all_words(wald)) if all_words(wald) else None
    extra = (
        _member(result, "local_impacts", "--impacts")(impacts)
        if impacts
        else answers_of(result).problem.areas[[]].copy()
    )
    if impacts and ripple is not None:
        extra["ripple"] = _member(result, "ripple", "--ripple")(ripple, impacts)
    if predict:
        predicted = _member(result, "predict", "--predict")(
            kind=answers_of(result).prediction_of_y, interval=interval
        )
        if predicted.index.nlevels > extra.index.nlevels:  # a panel has a field for each period
            predicted = predicted.unstack(sort=False).add_prefix("predicted_")
        extra = extra.join(predicted if predicted.ndim > 1 else predicted.rename("predicted"))
    if influence:
        table = result.influence()
        extra = extra.join(table.rename(columns={term: f"d_{term}" for term in table.columns[2:]}))
    effects = result.effects(named_lists("--at", at, "rooms=5,7")) if at else None
    curve = result.plot_effects(plot_effects, by) if plot_effects else None
    for file in files:
        if not (figure := figure_file(file)):
            layer = printing.layer_in(file)
            result.save(file, layer=layer, overwrite=printing.overwrite, seed=seed, extra=extra)
        elif curve is not None:
            save_figure(curve, figure, overwrite=printing.overwrite)
        elif impacts and ripple is not None:
            ax = _member(result, "plot_ripple", "--ripple")(ripple, impacts)
            save_figure(ax, figure, overwrite=printing.overwrite)
        else:
            save_figure(result.plot(), figure, overwrite=printing.overwrite)
    for file in documents:
        compare([result]).save(file, overwrite=printing.overwrite, **tables.style())
    more: dict[str, object] = {"wald": test} if test else {}
    texts = [result.summary(warnings=False), str(test or "")]  # the warnings are on stderr already
    if effects is not None:
        more["effects_at"] = effects.reset_index(allow_duplicates=True)
        texts.append(frame_text(effects.query("se != 0").reset_index(allow_duplicates=True), 2))
    if bootstrap is not None:
        table = _member(result, "bootstrap", "--bootstrap")(
            bootstrap, seed=seed, sigma2=True, n_jobs=jobs
        )
        more["bootstrap"] = table.to_dict("index")
        texts.append(f"Bootstrap, {bootstrap:,} refits\n{frame_text(table.reset_index())}")
    printing.show(
        lambda: result.to_dict() | more,
        lambda: "\n\n".join(filter(None, texts)),
        [*files, *documents],
    )
