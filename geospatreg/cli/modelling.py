"""The commands that fit or simulate models: demo, analyze, fit and simulate."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from geospatreg._version import SEED
from geospatreg.cli.options import (
    Durbin,
    ErrorWeights,
    Formula,
    Missing,
    Neighbors,
    Printing,
    Seed,
    Source,
    numbers,
    option,
    words,
)
from geospatreg.errors import DataError

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

    from geospatreg.weights import Weights

_MODELS = "ols, slx, lag, error, sac, durbin, durbin_error, car"
_DEMO_FORMULA = "log(CMEDV) ~ RM + log(LSTAT) + CRIM + NOX + log(DIS)"
Folder = Annotated[str, Option("--output", "-o", metavar="DIR", help="The folder for the results.")]


def _durbin(terms: str | None) -> bool | list[str] | None:
    if terms is None:
        return None
    return True if terms == "all" else words(terms)


def _inputs(
    source: Source, formula: str, neighbors: Neighbors, error_weights: str | None
) -> tuple["GeoDataFrame", "Weights", "Weights | None"]:
    from geospatreg.models.specification.formula import check_formula

    areas = source.read()
    check_formula(formula, areas)
    return (
        areas,
        neighbors.build(areas),
        neighbors.build(areas, error_weights) if error_weights else None,
    )


def demo(printing: Printing, output: Folder = "geospatreg-demo") -> None:
    """Analyze house values in the bundled Boston tracts."""
    from geospatreg import datasets

    analyze(
        Source(str(datasets.path("boston"))), _DEMO_FORMULA, Neighbors(["border"]), printing, output
    )


def analyze(
    source: Source,
    formula: Formula,
    neighbors: Neighbors,
    printing: Printing,
    output: Folder,
    models: Annotated[
        str | None,
        option(
            metavar="A,B,...", help=f"Any of {_MODELS}. The default is ols,lag,error,sac,durbin."
        ),
    ] = None,
    error_weights: ErrorWeights = None,
    durbin: Durbin = None,
    missing: Missing = "drop",
    seed: Seed = SEED,
) -> None:
    """Test, fit and compare models; write layers, maps and a report."""
    from geospatreg import analysis

    folder = analysis.check_folder(output, printing.overwrite)[0].parent
    areas, w1, w2 = _inputs(source, formula, neighbors, error_weights)
    result = analysis.analyze(
        formula,
        areas,
        w1,
        models=None if models is None else words(models),
        error_weights=w2,
        durbin=_durbin(durbin),
        missing=missing,
        seed=seed,
        source=Path(source.path).name,
    )
    result.save(folder, overwrite=printing.overwrite)
    written = [folder / name for name in ("report.html", "results.gpkg", "results.json", "maps")]
    printing.show(result.to_dict, result.summary, written)


def fit(
    source: Source,
    formula: Formula,
    neighbors: Neighbors,
    printing: Printing,
    model: Annotated[
        str, Option("--model", "-m", metavar="NAME", help=f"One of {_MODELS}.")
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
    method: Annotated[
        str, Option(metavar="ml|ols", help="ols is an inconsistent stand-in for the lag model.")
    ] = "ml",
    wald: Annotated[
        str | None, option(metavar="A,B=C,...", help="Test restrictions jointly.")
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
    missing: Missing = "drop",
    seed: Seed = SEED,
) -> None:
    """Fit one model, and write or map its residuals."""
    from geospatreg import models
    from geospatreg.io.write import LAYER_SUFFIXES
    from geospatreg.maps.choropleth import FIGURE_SUFFIXES, save_figure

    files = printing.check(output, [*LAYER_SUFFIXES, *FIGURE_SUFFIXES])
    if ripple is not None and impacts is None:
        raise DataError("--ripple needs --impacts TERM, to say which covariate changes.")
    if (impacts or predict) and not files:
        raise DataError("--impacts and --predict add fields to a layer. Name one with -o.")
    areas, w1, w2 = _inputs(source, formula, neighbors, error_weights)
    result = models.fit(
        formula,
        areas,
        w1,
        model=model,
        error_weights=w2,
        durbin=_durbin(durbin),
        method=method,
        missing=missing,
    )
    test = result.wald(words(wald)) if wald else None
    extra = result.local_impacts(impacts) if impacts else areas[[]].copy()
    if impacts and ripple is not None:
        extra["ripple"] = result.ripple(ripple, impacts)
    if predict:
        extra["predicted"] = result.predict(kind="neighbors")
    for file in files:
        if file.suffix.lower() not in FIGURE_SUFFIXES:
            result.save(file, overwrite=printing.overwrite, seed=seed, extra=extra)
        elif impacts and ripple is not None:
            save_figure(result.plot_ripple(ripple, impacts), file, overwrite=printing.overwrite)
        else:
            save_figure(result.plot(), file, overwrite=printing.overwrite)
    # The warnings are on stderr already.
    printing.show(
        lambda: result.to_dict() | ({"wald": test} if test else {}),
        lambda: result.summary(warnings=False) + (f"\n\n{test}" if test else ""),
        files,
    )


def simulate(
    source: Source,
    formula: Formula,
    neighbors: Neighbors,
    printing: Printing,
    model: Annotated[
        str | None,
        option(
            "--model",
            "-m",
            metavar="NAME",
            help="The true model. By default the parameters imply it.",
        ),
    ] = None,
    beta: Annotated[
        str | None,
        option(
            metavar="A,B,...",
            help="The coefficients, intercept first, then any lagged terms. Without them, the "
            "model is fitted, and its estimates serve for whatever is not given.",
        ),
    ] = None,
    rho: Annotated[float | None, option(metavar="X", help="The lag parameter.")] = None,
    lam: Annotated[
        float | None, option("--lambda", metavar="X", help="The error parameter.")
    ] = None,
    sigma2: Annotated[
        float | None, option(metavar="X", help="The innovations' variance: 1, or as fitted.")
    ] = None,
    error_weights: ErrorWeights = None,
    output: Annotated[
        str | None,
        option(
            "--output",
            "-o",
            metavar="FILE",
            help="The layer with one draw added; for a study, a .csv of all estimates.",
        ),
    ] = None,
    replications: Annotated[
        int | None, option("--replications", "-n", metavar="N", help="Run a Monte Carlo study.")
    ] = None,
    models: Annotated[
        str | None,
        option(
            metavar="A,B,...",
            help="The models that a study fits; lag_ols is the least-squares lag model.",
        ),
    ] = None,
    jobs: Annotated[
        int | None, option(metavar="N", help="Processes for a study; -1 for all cores.")
    ] = None,
    seed: Seed = SEED,
) -> None:
    """Draw data from a model on your map, or run a Monte Carlo study."""
    from geospatreg import models as library
    from geospatreg.io.fields import attach_fields
    from geospatreg.io.write import LAYER_SUFFIXES, write_layer
    from geospatreg.models.simulation import coefficient_names
    from geospatreg.models.specification.family import implied_model

    files = printing.check(
        [output] if output else [], LAYER_SUFFIXES if replications is None else [".csv"]
    )
    if replications is None and not files and not printing.as_json:
        raise DataError(
            "Name a layer for the draw with -o, or ask for a study with --replications."
        )
    areas = source.read()
    w1, w2 = (
        neighbors.build(areas),
        neighbors.build(areas, error_weights) if error_weights else None,
    )
    spatial = {name: value for name, value in (("rho", rho), ("lambda", lam)) if value is not None}
    model = model or (implied_model(spatial).name if spatial or beta else "lag")
    if beta is None:
        if (
            formula.partition("~")[0].strip().isidentifier()
            and formula.partition("~")[0].strip() not in areas
        ):
            raise DataError(
                "Give the coefficients with --beta, or a response that is a column to fit them to."
            )
        fitted = library.fit(formula, areas, w1, model=model, error_weights=w2)
        params, variance = fitted.params.to_dict(), fitted.sigma2
    else:
        names, values = (
            coefficient_names(formula, areas, w1, model),
            numbers("--beta", beta),
        )
        if len(values) != len(names):
            raise DataError(f"--beta needs {len(names)} values, for: {', '.join(names)}.")
        params, variance = dict(zip(names, values, strict=True)), 1.0
    truth: dict[str, Any] = {
        "params": params | spatial,
        "model": model,
        "error_weights": w2,
        "seed": seed,
    }
    truth["sigma2"] = variance if sigma2 is None else sigma2
    if replications is None:
        y = library.simulate(formula, areas, w1, **truth)
        layer, added = attach_fields(areas, y.to_frame())
        about = {key: truth[key] for key in ("model", "params", "sigma2", "seed")} | {
            "column": added[str(y.name)]
        }
        for file in files:
            write_layer(layer, file, overwrite=printing.overwrite)
        printing.show(
            lambda: about | {"values": y},
            lambda: f"Drew {about['column']} from the {model} model.",
            files,
        )
    else:
        wanted = words(models) if models else None
        study = library.monte_carlo(
            formula, areas, w1, models=wanted, replications=replications, n_jobs=jobs, **truth
        )
        for file in files:
            write_layer(study.estimates, file, overwrite=printing.overwrite)
        printing.show(study.to_dict, study.summary, files)
