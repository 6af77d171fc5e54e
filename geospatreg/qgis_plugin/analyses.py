"""The forms that do a whole job, and write a folder with a report."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from qgis import core

from . import transfer
from .base import Algorithm, Job
from .neighbors import MORE
from .regression import CLASSES, CLUSTER, COVARIATES, FORMULA, MODELS, REGRESSION, formula_of
from .runner import Failure
from .widgets import Choice, Field, Given, Number, Option, Switch

_DETAILS = Switch(
    "DETAILS", "Show the tests and every model in the log", "--details", advanced=True
)
_REPLACE = Switch(
    "OVERWRITE", "Replace earlier results in the folder", "--overwrite", advanced=True
)


class Analyze(Algorithm):
    """The whole job."""

    key, title = "analyze", "Analyze: test, fit and compare models"
    help = (
        "Says what each covariate goes with, allowing for a cause that was left out, and checks "
        "whether that holds. The answer is in the log, and the report in the Results Viewer.\n"
        "Pick a response and covariates, or type a formula. The layer that loads shows what the "
        "covariates leave unexplained: red is higher than they lead one to expect.\n"
        "For counts of cases or events, use Counts and rates."
    )
    options: tuple[Option, ...] = (
        *REGRESSION,
        Choice("MODELS", "Models", "--models", advanced=True, choices=MODELS, several=True),
        Switch(
            "CHECKS", "Check the answer by refits, even on a large map", "--checks", advanced=True
        ),
        _DETAILS,
        _REPLACE,
    )

    def add_outputs(self) -> None:
        self.addParameter(core.QgsProcessingParameterFolderDestination("OUTPUT", "Results folder"))
        formats = "Word (*.docx);;LaTeX (*.tex);;Excel (*.xlsx);;HTML (*.html);;CSV (*.csv)"
        self.addParameter(
            core.QgsProcessingParameterFileDestination(
                "TABLE", "Table for a paper", formats, optional=True, createByDefault=False
            )
        )
        self.addOutput(core.QgsProcessingOutputVectorLayer("LAYER", "The layer of the findings"))
        self.addOutput(core.QgsProcessingOutputHtml("REPORT", "Report"))

    def own_flags(self, given: Given) -> list[str]:
        """What the form itself stands for."""
        return []

    def work(self, job: Job) -> dict[str, Any]:
        folder = Path(job.given.read("String", "OUTPUT")).absolute()
        table = job.given.read("FileOutput", "TABLE")
        flags = [
            *self.own_flags(job.given),
            *([f"--table={Path(table).absolute()}"] if table else []),
        ]
        job.show(job.run("analyze", [*flags, f"--output={folder}"], [formula_of(job.given)]))
        results = json.loads((folder / "results.json").read_text(encoding="utf-8"))
        model = results.get("effects_model") or results["chosen"]
        uri = f"{folder / 'results.gpkg'}|layername={model}"
        transfer.load_styled(job.given.context, uri, job.titled(f"{model} model"), "LAYER")
        return {
            "OUTPUT": str(folder),
            "LAYER": uri,
            "REPORT": str(folder / "report.html"),
            "TABLE": table or None,
        }


class Counts(Analyze):
    """The whole job for counts."""

    key, title = "counts", "Counts and rates: a disease map"
    help = (
        "Smooths the rates of cases or events, trusting each area as far as its population allows. "
        "Covariates are optional.\n"
        "The layer loads colored by smoothed rate. Its field p_above is the probability that a "
        "rate is above the overall one. The report is in the Results Viewer."
    )
    options = (
        Field("RESPONSE", "Count"),
        Field("EXPOSURE", "Population, expected count or trials", "--exposure", required=True),
        COVARIATES,
        CLASSES,
        FORMULA,
        Option(
            "SUPPRESSED", "Blank or marked counts lie in the range, such as 1-9", "--suppressed"
        ),
        Choice(
            "FAMILY",
            "Counts are",
            "--family",
            advanced=True,
            choices=(("Events (Poisson)", "poisson"), ("Out of trials (binomial)", "binomial")),
        ),
        _DETAILS,
        _REPLACE,
    )


class Panel(Analyze):
    """The whole job for several periods."""

    key, title = "panel", "Panel: the same areas over several periods"
    help = (
        "Says what changes in each covariate go with, allowing for all that stays the same in an "
        "area and all that is the same in a period.\n"
        "If each period has its own fields, such as HR70 and HR80, type the formula without them "
        "(HR ~ RD + PS) and list the periods. If the shapes are stacked by period, pick the "
        "period's field and the one that names the areas.\n"
        "The layer has each area's effect, and its residual in each period."
    )
    options = (
        Field("RESPONSE", "Response, if the shapes are stacked"),
        COVARIATES,
        CLASSES,
        FORMULA,
        Option("PERIODS", "Periods at the end of the fields' names, such as 70,80,90", "--periods"),
        Field("TIME", "Or the field of the period", "--time"),
        Field("UNIT", "With that, the field that names the areas", "--unit"),
        Choice(
            "FIXED",
            "Fixed effects",
            "--fixed",
            advanced=True,
            choices=(("Areas and periods", "both"), ("Areas", "area"), ("Periods", "time")),
        ),
        CLUSTER,
        _DETAILS,
        _REPLACE,
    )

    def work(self, job: Job) -> dict[str, Any]:
        is_set = any(
            option.is_set(job.given) for option in self.options if option.key in ("PERIODS", "TIME")
        )
        if not (is_set or MORE.has(job.given, "--periods", "--time")):
            raise Failure("List the periods, or pick the field of the period.")
        return super().work(job)


class Varying(Analyze):
    """The whole job for slopes that vary."""

    key, title = "varying", "Slopes that vary: where is the effect stronger?"
    help = (
        "Tests whether each covariate's slope differs from place to place, and maps those that do. "
        "The layer has every slope, with its standard error.\n"
        "GWR is offered for those who must report it. It often finds variation that is not there."
    )
    slopes = Field(
        "VARYING", "Slopes that may vary; by default, all measurements", "--varying", several=True
    )
    options = (
        Field("RESPONSE", "Response"),
        COVARIATES,
        CLASSES,
        FORMULA,
        slopes,
        Choice(
            "METHOD",
            "Method",
            "--method",
            choices=(("Smooth fields, with tests", "field"), ("GWR", "gwr")),
        ),
        Number(
            "BANDWIDTH",
            "For GWR, the areas in each window",
            "--bandwidth",
            advanced=True,
            whole=True,
        ),
        _DETAILS,
        _REPLACE,
    )

    def own_flags(self, given: Given) -> list[str]:
        return (
            [] if self.slopes.is_set(given) or MORE.has(given, "--varying") else ["--varying=all"]
        )
