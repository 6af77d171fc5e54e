"""The command that fits one model."""

from typing import TYPE_CHECKING, Annotated, Any

from geospatreg._version import SEED
from geospatreg.cli.flag_values import all_words, named_lists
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
from geospatreg.cli.modelling import MODEL_NAMES, request_of
from geospatreg.cli.output import Tables, Writing, figure_file
from geospatreg.errors import DataError

if TYPE_CHECKING:
    from geospatreg.models.result import ModelResult


def _member(result: "ModelResult", name: str, flag: str) -> Any:
    """A result's method, which not every model has."""
    if not hasattr(result, name):
        raise DataError(f"{flag} does not go with the {result.model} model. Leave it out.")
    return getattr(result, name)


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
            help=f"One of {MODEL_NAMES}; lag by default. For counts, leroux (the default) or glm.",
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
    request = request_of(given, source, formula, neighbors, error_weights)[0]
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
