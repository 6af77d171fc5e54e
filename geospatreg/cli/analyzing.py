"""The commands that do the whole job: analyze and demo."""

import os
import shlex
from contextlib import AbstractContextManager
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from geospatreg._secrets import is_database, split_secrets
from geospatreg._version import SEED
from geospatreg.cli.flag_values import all_words
from geospatreg.cli.flags import (
    Durbin,
    ErrorWeights,
    Formula,
    Gaps,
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
from geospatreg.cli.output import Printing, Tables, Writing
from geospatreg.errors import DataError

_DEMO_FORMULA = "log(CMEDV) ~ RM + log(LSTAT) + CRIM + NOX + log(DIS)"
# The options that fit lacks, or has for another purpose.
_NOT_FOR_FIT = (
    *("models", "method", "permutations", "checks", "details", "seed"),
    *("output", "output_layer", "overwrite"),
)
Folder = Annotated[str, Option("--output", "-o", metavar="DIR", help="The folder for the results.")]
Details = Annotated[
    bool, option("--details", help="Also print the tests and the comparison of models.")
]


def with_painter(given: Given) -> AbstractContextManager:
    """If a folder is to be written, start the painter now, so that both processes load at once."""
    from geospatreg.report.painter import painting

    places = [given.output] if isinstance(given.output, str) else given.output or []
    return painting(not all(map(is_database, places)))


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
            help=f"Any of {MODEL_NAMES}. The default is ols,lag,error,sac,durbin,surface.",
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
        line = _as_fit(given, source, formula)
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
    request, arguments = request_of(given, source, formula, neighbors, error_weights)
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


def _as_fit(given: Given, source: Source, formula: str) -> str:
    """The fit command for the same data and options, by GMM."""
    models = all_words(given.models)
    model = models[0] if len(models) == 1 else "durbin" if given.durbin else "lag"
    layer = split_secrets(source.path)[0]
    words = ["geospatreg", "fit", layer, formula, f"--model={model}", "--method=gmm"]
    return shlex.join([*words, *given.words(without=_NOT_FOR_FIT)])
