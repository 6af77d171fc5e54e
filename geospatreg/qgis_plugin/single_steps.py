"""The forms that do one step: a fit, a test, expected counts or weights."""

from __future__ import annotations

from typing import Any

from qgis import core

from .base import Algorithm, Job
from .neighbors import ALWAYS, MORE
from .regression import MODELS, REGRESSION, formula_of
from .widgets import Choice, Field, Number, Option, Switch


class _ToLayer(Algorithm):
    def add_outputs(self) -> None:
        self.addParameter(core.QgsProcessingParameterVectorDestination("OUTPUT", "Result"))


class FitModel(_ToLayer):
    """One model."""

    key, title = "fit", "Fit one model"
    help = (
        "Fits one spatial regression. Its estimates, impacts and diagnostics appear in the log, "
        "and its layer loads colored by residual.\n"
        "In the lag model, neighbors' outcomes matter. In the error model, what is left out is "
        "clustered. If in doubt, use Analyze."
    )
    model = Choice("MODEL", "Model", "--model", choices=MODELS)
    options = (
        *REGRESSION,
        model,
        Option("IMPACTS", "Add the local impacts of the covariate", "--impacts", advanced=True),
        Option(
            "RIPPLE", "With those, the ripple from the area with the ID", "--ripple", advanced=True
        ),
        Switch(
            "PREDICT",
            "Add predictions, also where the response is missing",
            "--predict",
            advanced=True,
        ),
        Number(
            "BOOTSTRAP", "Bootstrap refits, such as 999", "--bootstrap", advanced=True, whole=True
        ),
        Option("INSTRUMENTS", "Instruments, such as price=tax", "--instruments", advanced=True),
        Switch("INFLUENCE", "Add each area's influence", "--influence", advanced=True),
        Option("AT", "Effects at fixed values, such as rooms=5,7", "--at", advanced=True),
    )

    def work(self, job: Job) -> dict[str, Any]:
        is_other = MORE.has(job.given, "--model", "-m") or MORE.has(job.given, "--exposure")
        needs_gmm = job.given.read("String", "INSTRUMENTS").strip() and not MORE.has(
            job.given, "--method"
        )
        flags = ["--method=gmm"] if needs_gmm else []
        title = "model" if is_other else f"{self.model.value(job.given)} model"
        return {"OUTPUT": job.to_layer("fit", flags, [formula_of(job.given)], title)}


class TestColumn(_ToLayer):
    """Clusters and hot spots."""

    key, title = "test", "Test a field: clusters and hot spots"
    help = (
        "Maps where a field's values are clustered, with the false discovery rate held at 5%.\n"
        "For counts, also pick the population, so that small areas do not stand out by chance."
    )
    field = Field("FIELD", "Field", required=True)
    test = Choice(
        "TEST",
        "Test",
        "--test",
        choices=(
            ("Clusters and outliers (Moran's I)", "moran"),
            ("Hot spots (Getis-Ord G*)", "hot_spots"),
            ("Likeness to neighbors (local Geary)", "local_geary"),
        ),
    )
    options = (
        field,
        test,
        Field("EXPOSURE", "Population, if the field is a count", "--exposure"),
        Field("AGAINST", "Against the neighbors' values of", "--against", advanced=True),
        Number("PERMUTATIONS", "Permutations", "--permutations", advanced=True, whole=True),
    )

    def work(self, job: Job) -> dict[str, Any]:
        column = self.field.value(job.given)
        kind = "hot spots" if self.test.value(job.given) == "hot_spots" else "clusters"
        # Told no test, the command would pick one by the field's type, unlike what the form shows.
        is_named = self.test.is_set(job.given) or MORE.has(job.given, "--test", "-t")
        flags = [] if is_named else [f"--test={self.test.value(job.given)}"]
        return {"OUTPUT": job.to_layer("test", flags, [column], f"{kind} of {column}")}


class Standardize(_ToLayer):
    """Expected counts and standardized rates."""

    key, title = "standardize", "Standardize by age"
    help = (
        "Adds each area's expected count, given the ages of its people. Use that field as the "
        "exposure in Counts and rates, for a map of relative risk.\n"
        "Pick a field for each age group, with names that differ only in a stem, such as pop_65 "
        "and deaths_65. If the shapes are stacked by age group, pick one of each, and the group's "
        "field.\nWith a standard population, the layer also gets directly standardized rates."
    )
    shared = ALWAYS
    options = (
        Field(
            "POPULATIONS",
            "Population in each age group",
            "--populations",
            several=True,
            required=True,
        ),
        Field("CASES", "Cases in each age group", "--cases", several=True),
        Field("AGE", "Age group, if the shapes are stacked", "--age", advanced=True),
        Option(
            "RATES", "Rates for one person, in place of the map's own", "--rates", advanced=True
        ),
        Option("STANDARD", "Standard population, such as 20,60,20", "--standard"),
    )

    def work(self, job: Job) -> dict[str, Any]:
        return {"OUTPUT": job.to_layer("standardize", [], [], "standardized by age")}


class Weights(_ToLayer):
    """Links between neighbors."""

    key, title = "weights", "Weights: who neighbors whom"
    help = (
        "Draws a line between each pair of neighbors, so that you can check them. The log counts "
        "the links and islands.\n"
        "A weights file can be used in GeoDa, R and ArcGIS. For one, pick the field that names the "
        "areas, under Advanced."
    )

    def add_outputs(self) -> None:
        super().add_outputs()
        formats = "GAL (*.gal);;GWT (*.gwt);;ArcGIS (*.swm);;CSV (*.csv)"
        self.addParameter(
            core.QgsProcessingParameterFileDestination(
                "FILE", "Weights file", formats, optional=True, createByDefault=False
            )
        )

    def work(self, job: Job) -> dict[str, Any]:
        file = job.given.read("FileOutput", "FILE")
        flags = [f"--output={file}"] if file else []
        return {"OUTPUT": job.to_layer("weights", flags, [], "links"), "FILE": file or None}
