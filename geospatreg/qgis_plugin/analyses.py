"""The forms that do a whole job, and write a folder with a report."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from qgis import core

from . import loading, paper_table
from .base import Algorithm, Job
from .neighbors import MORE
from .paper_table import TABLE_IMPACTS, TABLE_STYLE
from .regression import (
    AGE,
    ASSUMPTIONS,
    CLASSES,
    CLUSTER,
    COVARIATES,
    FORMULA,
    MODELS,
    TERMS,
    errors,
    formula_of,
)
from .runner import Failure
from .widgets import Choice, Field, Given, Number, Option, Switch, Terms

_MODELS = Choice(
    "MODELS",
    "Models",
    "--models",
    advanced=True,
    choices=MODELS,
    several=True,
    hint="By default the effects come from the surface model. Without it, their intervals hold "
    "only if the best of these is the true model.",
)
_EVERY_JOB = (
    Switch("CHECKS", "Check the answer, even on a large map", "--checks", advanced=True),
    Switch("DETAILS", "Show every detail in the log", "--details", advanced=True),
    Switch("OVERWRITE", "Replace earlier results", "--overwrite", advanced=True),
    *TABLE_STYLE,
)
_UNIT = Field("UNIT", "Area field, for stacked shapes", "--unit")
_LONG_TABLE = (
    'To stack the shapes from a table, use QGIS\'s "Join attributes by field value", one-to-many.'
)


class Analyze(Algorithm):
    """The whole job."""

    key, title = "analyze", "Analyze: test, fit and compare models"
    help = (
        "Says what each covariate goes with, allowing for a cause that was left out, and checks "
        "whether that holds. The answer is in the log, and the report in the Results Viewer.\n"
        "Pick a response and covariates, or type a formula. The layer that loads shows what the "
        "covariates leave unexplained: red is higher than they lead one to expect.\n"
        "For counts of cases or events, use Counts and rates. If the values are in a separate "
        "table, first join it, under Joins in the layer's properties."
    )
    options: tuple[Option, ...] = (
        *TERMS,
        errors("Classical, or robust if needed"),
        *ASSUMPTIONS,
        _MODELS,
        *_EVERY_JOB,
        TABLE_IMPACTS,
    )

    def add_outputs(self) -> None:
        self.addParameter(core.QgsProcessingParameterFolderDestination("OUTPUT", "Results folder"))
        self.addParameter(paper_table.destination())
        self.addOutput(core.QgsProcessingOutputVectorLayer("LAYER", "The layer of the findings"))
        self.addOutput(core.QgsProcessingOutputHtml("REPORT", "Report"))

    def own_flags(self, given: Given) -> list[str]:
        """What the form itself stands for."""
        return []

    def formula(self, given: Given) -> str:
        """The formula that the form stands for."""
        return formula_of(given)

    def work(self, job: Job) -> dict[str, Any]:
        folder = Path(job.given.read("String", "OUTPUT")).absolute()
        table, for_table = paper_table.file_and_flags(job.given)
        flags = [*self.own_flags(job.given), *for_table, f"--output={folder}"]
        job.show(job.run("analyze", flags, [self.formula(job.given)]))
        results = json.loads((folder / "results.json").read_text(encoding="utf-8"))
        model = results.get("effects_model") or results["chosen"]
        uri = f"{folder / 'results.gpkg'}|layername={model}"
        loading.load(job.given.context, uri, job.titled(f"{model} model"), "LAYER")
        return {
            "OUTPUT": str(folder),
            "LAYER": uri,
            "REPORT": str(folder / "report.html"),
            "TABLE": table,
        }


class Counts(Analyze):
    """The whole job for counts."""

    key, title = "counts", "Counts and rates: a disease map"
    help = (
        "Smooths the rates of cases or events, trusting each area as far as its population allows. "
        "Covariates are optional.\n"
        "If small counts are hidden, give their range. If the shapes are stacked by age group, "
        f"pick the age field, and the map is of relative risk. {_LONG_TABLE} For a field for each "
        "age group, first use Standardize by age.\n"
        "The layer loads colored by smoothed rate. Its field p_above is the probability that a "
        "rate is above the overall one. The report is in the Results Viewer."
    )
    options = (
        Field("RESPONSE", "Count"),
        Field("EXPOSURE", "Population (or expected count, or trials)", "--exposure", required=True),
        COVARIATES,
        CLASSES,
        FORMULA,
        Option(
            "SUPPRESSED",
            "Range of hidden counts, as in 1-9",
            "--suppressed",
            hint="For counts that are blank, or marked as in Suppressed or *.",
        ),
        AGE,
        _UNIT,
        Choice(
            "FAMILY",
            "Kind of count",
            "--family",
            advanced=True,
            choices=(("Events (Poisson)", "poisson"), ("Out of trials (binomial)", "binomial")),
        ),
        *_EVERY_JOB,
    )


class Panel(Analyze):
    """The whole job for several periods."""

    key, title = "panel", "Panel: the same areas over several periods"
    help = (
        "Says what changes in each covariate go with, allowing for all that stays the same in an "
        "area and all that is the same in a period.\n"
        "If each period has its own fields, such as HR70 and HR80, pick those of any one period, "
        "and list the periods. In a formula, leave the period out: HR ~ RD + PS.\n"
        "If the shapes are stacked by period, pick the period's field and the one that names the "
        f"areas. {_LONG_TABLE}\n"
        "The layer has each area's effect, and its residual in each period."
    )
    periods = Option("PERIODS", "Periods in field names, as in 70,80", "--periods")
    time = Field("TIME", "Period field, for stacked shapes", "--time")
    options = (
        *TERMS,
        periods,
        time,
        _UNIT,
        Choice(
            "FIXED",
            "Fixed effects",
            "--fixed",
            advanced=True,
            choices=(("Areas and periods", "both"), ("Areas", "area"), ("Periods", "time")),
        ),
        CLUSTER,
        Choice(
            "MISSING",
            "Areas with a gap",
            "--missing",
            advanced=True,
            choices=(("Keep them", "keep"), ("Drop them", "drop"), ("Stop", "raise")),
        ),
        _MODELS,
        *_EVERY_JOB,
        TABLE_IMPACTS,
    )

    def formula(self, given: Given) -> str:
        """In wide fields, HR70 stands for HR. A covariate with one such field may be constant."""
        periods = [word.strip() for word in self.periods.value(given).split(",") if word.strip()]

        def fields_of(stem: str) -> int:
            return sum(stem + period in given.names.values() for period in periods)

        def variable(field: str) -> str:
            stems = [field[: -len(period)] for period in periods if field.endswith(period)]
            stem = max(stems, key=fields_of, default="")
            if not stem or (fields_of(stem) < 2 and field not in given.fields("RESPONSE")):
                return field
            return stem[:-1] if stem.endswith(("_", ".")) else stem

        return formula_of(given, variable)

    def work(self, job: Job) -> dict[str, Any]:
        is_set = self.periods.is_set(job.given) or self.time.is_set(job.given)
        if not (is_set or MORE.has(job.given, "--periods") or MORE.has(job.given, "--time")):
            raise Failure("List the periods, or pick the period field.")
        return super().work(job)


class Varying(Analyze):
    """The whole job for slopes that vary."""

    key, title = "varying", "Slopes that vary: where is the effect stronger?"
    help = (
        "Tests whether each covariate's slope differs from place to place, and maps those that do. "
        "The layer has every slope, with its standard error.\n"
        "GWR is offered for those who must report it. It often finds variation that is not there."
    )
    slopes = Terms("VARYING", "Slopes that may vary, if not all", "--varying")
    options = (
        *TERMS,
        slopes,
        Choice(
            "METHOD",
            "Method",
            "--method",
            choices=(("Smooth fields, with tests", "field"), ("GWR", "gwr")),
        ),
        Number(
            "BANDWIDTH",
            "Areas in each window, for GWR",
            "--bandwidth",
            advanced=True,
            whole=True,
        ),
        *_EVERY_JOB,
    )

    def own_flags(self, given: Given) -> list[str]:
        return (
            [] if self.slopes.is_set(given) or MORE.has(given, "--varying") else ["--varying=all"]
        )
