"""The command that fits one model."""

from dataclasses import dataclass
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
    import pandas as pd

    from geospatreg._types import Axes
    from geospatreg.models.result import ModelResult


def _member(result: "ModelResult", name: str, flag: str) -> Any:
    """A result's method, which not every model has."""
    if not hasattr(result, name):
        raise DataError(f"{flag} does not go with the {result.model} model. Leave it out.")
    return getattr(result, name)


@dataclass(frozen=True)
class Inferences:
    """What is printed after the summary, if it is asked for."""

    wald: Annotated[
        list[str] | None, option(metavar="A,B=C,...", help="Test restrictions jointly.")
    ] = None
    at: Annotated[
        list[str] | None,
        option(
            metavar="X=A,B",
            help="Add each variable's effects with X fixed at these values. May be repeated.",
        ),
    ] = None
    bootstrap: Annotated[
        int | None, option(metavar="N", help="Add intervals from this many refits, such as 999.")
    ] = None
    jobs: Jobs = None

    def of(self, result: "ModelResult", seed: int) -> tuple[dict[str, object], list[str]]:
        """The entries that they add to the JSON, and the same as paragraphs."""
        from geospatreg._render import frame_text

        entries: dict[str, object] = {}
        paragraphs = []
        if restrictions := all_words(self.wald):
            entries["wald"] = test = _member(result, "wald", "--wald")(restrictions)
            paragraphs.append(str(test))
        if self.at:
            effects = result.effects(named_lists("--at", self.at, "rooms=5,7"))
            entries["effects_at"] = table = effects.reset_index(allow_duplicates=True)
            paragraphs.append(frame_text(table[effects["se"].to_numpy() != 0], 2))
        if self.bootstrap is not None:
            refit = _member(result, "bootstrap", "--bootstrap")
            table = refit(self.bootstrap, seed=seed, sigma2=True, n_jobs=self.jobs)
            entries["bootstrap"] = table.to_dict("index")
            title = f"Bootstrap, {self.bootstrap:,} refits"
            paragraphs.append(f"{title}\n{frame_text(table.reset_index())}")
        return entries, paragraphs


@dataclass(frozen=True)
class Additions:
    """What is added to the layer, or drawn in place of the map of residuals."""

    impacts: Annotated[
        str | None,
        option(
            metavar="TERM",
            help="Add the term's local impacts to the layer: direct, received, sent.",
        ),
    ] = None
    ripple: Annotated[
        str | None,
        option(
            metavar="ID",
            help="With --impacts, add and map the effect of a unit change in this area.",
        ),
    ] = None
    predict: Annotated[
        bool, option("--predict", help="Add `predicted` to the layer, also where y is missing.")
    ] = False
    interval: Annotated[
        float | None,
        option(metavar="LEVEL", help="With --predict, add `lower` and `upper`, such as for 0.95."),
    ] = None
    influence: Annotated[
        bool,
        option(
            "--influence", help="Add `leverage`, `cook` and each coefficient's change to the layer."
        ),
    ] = False
    plot_effects: Annotated[
        str | None,
        option(
            metavar="VARIABLE",
            help="Draw this variable's effect in the figure, in place of the map.",
        ),
    ] = None
    by: Annotated[
        str | None,
        option(metavar="VARIABLE", help="With --plot-effects, draw it by another variable."),
    ] = None

    def fields(self, result: "ModelResult") -> "pd.DataFrame":
        """The further fields of the layer, by area."""
        from geospatreg.models.result import answers_of

        fields = answers_of(result).problem.areas[[]].copy()
        if self.impacts:
            fields = _member(result, "local_impacts", "--impacts")(self.impacts)
        if self.ripple is not None:
            fields["ripple"] = _member(result, "ripple", "--ripple")(self.ripple, self.impacts)
        if self.predict:
            predict = _member(result, "predict", "--predict")
            values = predict(kind=answers_of(result).prediction_of_y, interval=self.interval)
            if values.index.nlevels > fields.index.nlevels:  # a panel has a field for each period
                values = values.unstack(sort=False).add_prefix("predicted_")
            fields = fields.join(values if values.ndim > 1 else values.rename("predicted"))
        if self.influence:
            table = result.influence()
            terms = table.columns[2:]  # after leverage and cook
            fields = fields.join(table.rename(columns={term: f"d_{term}" for term in terms}))
        return fields

    def figure(self, result: "ModelResult") -> "Axes":
        """An effect's curve, a ripple's map, or else the model's own map."""
        if self.plot_effects:
            return result.plot_effects(self.plot_effects, self.by)
        if self.ripple is not None:
            return _member(result, "plot_ripple", "--ripple")(self.ripple, self.impacts)
        return result.plot()


def fit(
    given: Given,
    source: Source,
    formula: Formula,
    inferences: Inferences,
    additions: Additions,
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
    missing: Gaps = "drop",
    study_area: StudyArea = None,
    seed: Seed = SEED,
) -> None:
    """Fit one model, and write or map its residuals."""
    from geospatreg.io.writing.write import LAYER_SUFFIXES
    from geospatreg.maps.choropleth import FIGURE_SUFFIXES, save_figure
    from geospatreg.models.comparison import compare
    from geospatreg.models.kind import fit_request

    source, files = printing.places(source, output, [*LAYER_SUFFIXES, *FIGURE_SUFFIXES], "fit")
    documents = tables.files(printing, [source.path, source.join, *files])
    request = request_of(given, source, formula, neighbors, error_weights)[0]
    result = fit_request(request, model if "--model" in given else None)
    # All that could be refused is worked out before anything is written.
    fields = additions.fields(result)
    drawing = additions.figure(result) if any(map(figure_file, files)) else None
    entries, paragraphs = inferences.of(result, seed)
    for document in documents:
        compare([result]).save(document, overwrite=printing.overwrite, **tables.style())
    for file in files:
        if drawing is not None and (figure := figure_file(file)):
            save_figure(drawing, figure, overwrite=printing.overwrite)
        else:
            layer = printing.layer_in(file)
            result.save(file, layer=layer, overwrite=printing.overwrite, seed=seed, extra=fields)
    printing.show(
        lambda: result.to_dict() | entries,
        # The warnings are on stderr already.
        lambda: "\n\n".join([result.summary(warnings=False), *paragraphs]),
        [*files, *documents],
    )
