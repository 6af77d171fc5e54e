"""The simulate command."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from geospatreg._version import SEED
from geospatreg.cli import rules
from geospatreg.cli.flag_values import all_words, numbers, words
from geospatreg.cli.flags import (
    ErrorWeights,
    Formula,
    Jobs,
    Neighbors,
    Regions,
    Seed,
    Source,
    Variances,
    option,
)
from geospatreg.cli.given import Given
from geospatreg.cli.output import Writing
from geospatreg.errors import DataError

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pandas import Series

    from geospatreg.models import Fit


def simulate(
    given: Given,
    source: Source,
    formula: Formula,
    neighbors: Neighbors,
    variances: Variances,
    regions: Regions,
    printing: Writing,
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
        str | None,
        option(
            metavar="X|COLUMN|own",
            help="The innovations' variance: a number (1, or as fitted), a column, or own for each "
            "area's squared residual.",
        ),
    ] = None,
    error_weights: ErrorWeights = None,
    output: Annotated[
        list[str] | None,
        option(
            "--output",
            "-o",
            metavar="FILE",
            help="The layer with one draw added; for a study, a .csv of all estimates. May be "
            "repeated.",
        ),
    ] = None,
    replications: Annotated[
        int | None, option("--replications", "-n", metavar="N", help="Run a Monte Carlo study.")
    ] = None,
    models: Annotated[
        list[str] | None,
        option(
            metavar="A,B,...",
            help="The models that a study fits; lag_ols is the least-squares lag model.",
        ),
    ] = None,
    method: Annotated[
        str,
        Option(
            metavar="A,B",
            help="The methods that a study compares, of ml and gmm. --cov takes a list too.",
        ),
    ] = "ml",
    impacts: Annotated[bool, option("--impacts", help="Score a study's impacts too.")] = False,
    jobs: Jobs = None,
    seed: Seed = SEED,
) -> None:
    """Draw data from a model on your map, or run a Monte Carlo study."""
    from geospatreg import models as library
    from geospatreg.io.tables.field_names import attach_fields
    from geospatreg.io.writing.write import LAYER_SUFFIXES, write_layer
    from geospatreg.models.simulation import coefficient_names
    from geospatreg.models.specification.family import implied_model

    suffixes = LAYER_SUFFIXES if replications is None else [".csv"]
    source, files = printing.places(source, output, suffixes, "simulated")
    if replications is None and not files and not printing.as_json:
        raise DataError(
            "Name a layer for the draw with -o, or ask for a study with --replications."
        )
    spatial = {name: value for name, value in (("rho", rho), ("lambda", lam)) if value is not None}
    model = model or (implied_model(spatial).name if spatial or beta else "lag")
    is_draw = replications is None
    given.check(rules.SIMULATE_ONE_DRAW if is_draw else rules.SIMULATE_A_STUDY, truth=model)
    areas = source.read()
    w, w2 = neighbors.for_model(areas, error_weights)
    shared: dict[str, Any] = {
        "model": model,
        "error_weights": w2,
        **asdict(regions),
        "case_weights": variances.case_weights,
    }
    fitted = None
    if beta is None:
        response = formula.partition("~")[0].strip()
        if response.isidentifier() and response not in areas:
            raise DataError(
                "Give the coefficients with --beta, or a response that is a column to fit them to."
            )
        fitted = library.fit(formula, areas, w, **shared)
        params = fitted.params.to_dict() | fitted.params.attrs
    else:
        if isinstance(w, dict) or isinstance(w2, dict) or regions != Regions():
            raise DataError(
                "With several weights or subregions the truth comes from a fit. Leave --beta out."
            )
        names, values = coefficient_names(formula, areas, w, model), numbers("--beta", beta)
        if len(values) != len(names):
            raise DataError(f"--beta needs {len(names)} values, for: {', '.join(names)}.")
        params = dict(zip(names, values, strict=True))
    variance = _variance(sigma2, fitted, areas, variances.case_weights)
    truth: dict[str, Any] = shared | {"params": params | spatial, "sigma2": variance, "seed": seed}
    if replications is None:
        y = library.simulate(formula, areas, w, **truth)
        layer, added = attach_fields(areas, y.to_frame())
        about = {
            "model": model,
            "params": truth["params"],
            "sigma2": variance if isinstance(variance, float) else sigma2,
            "seed": seed,
            "column": added[str(y.name)],
        }
        for file in files:
            write_layer(layer, file, layer=printing.layer_in(file), overwrite=printing.overwrite)
        printing.show(
            lambda: about | {"values": y},
            lambda: f"Drew {about['column']} from the {model} model.",
            files,
        )
    else:
        study = library.monte_carlo(
            formula,
            areas,
            w,
            models=all_words(models) or None,
            method=words(method),
            cov=words(variances.cov),
            cutoff=variances.cutoff,
            impacts=impacts,
            replications=replications,
            n_jobs=jobs,
            **truth,
        )
        for file in files:
            write_layer(
                study.estimates, file, layer=printing.layer_in(file), overwrite=printing.overwrite
            )
        printing.show(study.to_dict, study.summary, files)


def _variance(
    given: str | None, fitted: "Fit | None", areas: "GeoDataFrame", case_weights: str | None
) -> "float | str | Series":
    """What --sigma2 stands for: a number, a column's name, or the squared residuals."""
    from geospatreg.models.specification.other_columns import numbers_by_area

    if given is None:
        return 1.0 if fitted is None else float(fitted.sigma2)
    if given in areas:
        return given
    if given == "own":
        if fitted is None:
            raise DataError("--sigma2 own takes the residuals of a fit, so leave --beta out.")
        # A draw divides the variance by the case weight.
        weights = numbers_by_area(case_weights, areas, "case_weights") if case_weights else 1.0
        return fitted.resid**2 * weights
    try:
        return float(given)
    except ValueError:
        return given  # the library names the columns that it could have meant
