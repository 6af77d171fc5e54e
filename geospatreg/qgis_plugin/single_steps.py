"""The forms that do one step: a check, a fit, a test, expected counts or weights."""

from __future__ import annotations

from typing import Any

from qgis import core

from . import paper_table, transfer
from .base import Algorithm, Job
from .neighbors import ID, MORE, NEIGHBORS, TOLERANCE, VALUES
from .paper_table import TABLE_IMPACTS, TABLE_STYLE
from .regression import AGE, ASSUMPTIONS, ESTIMATOR, MODELS, TERMS, errors, formula_of
from .runner import Failure
from .widgets import Choice, Field, Number, Option, Switch
from .wording import Label

_BY_GROUP = "In the order of the populations' fields, or by name, as in young=80,old=20."


class CheckLayer(Algorithm):
    """The faults in a layer's geometry."""

    key, title = "info", "Check a layer: islands, gaps and overlaps"
    help = (
        "Counts the islands, invalid shapes, overlaps and thin gaps, and names the areas. It "
        "changes nothing.\n"
        "Invalid shapes and overlaps need no care. If it finds thin gaps that are not real, give "
        "the width that it suggests to the other forms, under Advanced Parameters."
    )
    shared = (TOLERANCE, ID, MORE)

    def add_outputs(self) -> None:
        """The log has it all."""

    def work(self, job: Job) -> dict[str, Any]:
        # QGIS shows the columns itself, and the first line is about our copy.
        facts = job.run("info", [], []).partition("\n\n")[0].splitlines()[1:]
        for fact in facts:
            job.feedback.pushInfo(self.worded(" ".join(fact.split()), job.given))
        return {}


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
        "clustered. The intervals of each hold only if it is the true one. If in doubt, pick the "
        "surface model, or use Analyze.\n"
        "Advanced Parameters has predictions for gaps, the ripple from one area, instruments and "
        "the bootstrap."
    )
    model = Choice("MODEL", "Model", "--model", choices=MODELS)
    impacts = Field("IMPACTS", "Covariate whose impacts to map", "--impacts", advanced=True)
    ripple = Option(
        "RIPPLE",
        "Ripple from this area (feature ID)",
        advanced=True,
        hint=f'How far a change in that covariate reaches. With a "{ID.label}", give its value.',
    )
    predict = Switch("PREDICT", "Add predictions, also for gaps", "--predict", advanced=True)
    instruments = Option(
        "INSTRUMENTS",
        "Instruments, such as price=tax",
        "--instruments",
        advanced=True,
        hint="A covariate that depends on the response, and fields that move only that covariate.",
    )
    options = (
        *TERMS,
        model,
        errors("Classical"),
        *ASSUMPTIONS,
        impacts,
        ripple,
        predict,
        Number(
            "BOOTSTRAP", "Bootstrap refits, such as 999", "--bootstrap", advanced=True, whole=True
        ),
        instruments,
        Switch("INFLUENCE", "Add each area's influence", "--influence", advanced=True),
        Option("AT", "Effects at, as in rooms=5,7", "--at", advanced=True),
        *TABLE_STYLE,
        TABLE_IMPACTS,
    )

    def add_outputs(self) -> None:
        super().add_outputs()
        self.addParameter(paper_table.destination())

    def labels(self) -> list[Label]:
        return [*super().labels(), self.ripple.in_messages()._replace(flag="--ripple")]

    def work(self, job: Job) -> dict[str, Any]:
        given = job.given
        table, flags = paper_table.file_and_flags(given)
        has_method = ESTIMATOR.is_set(given) or MORE.has(given, "--method")
        if self.instruments.is_set(given) and not has_method:
            flags.append("--method=gmm")
        if self.ripple.is_set(given):
            flags.append(f"--ripple={self._rippling_area(job)}")
        is_other = MORE.has(given, "--model", "-m") or MORE.has(given, "--exposure")
        title = "model" if is_other else f"{self.model.value(given)} model"
        styles = {self.ripple: "Ripple", self.impacts: "Impact sent", self.predict: "Predictions"}
        style = next((name for option, name in styles.items() if option.is_set(given)), None)
        layer = job.to_layer("fit", flags, [formula_of(given)], title, style)
        return {"OUTPUT": layer, "TABLE": table}

    def _rippling_area(self, job: Job) -> str:
        """With no ID field the command counts rows, which QGIS never shows."""
        area = self.ripple.value(job.given)
        if ID.is_set(job.given) or MORE.has(job.given, "--id"):
            return area
        ids = [str(id) for id in transfer.feature_ids(job.source)]
        if area not in ids:
            raise Failure(
                f"No feature in use has the ID {area}. The Identify tool shows it, under Derived. "
                f'To give a name instead, pick the "{ID.label}".'
            )
        return str(ids.index(area))


class TestColumn(_ToLayer):
    """Clusters and hot spots."""

    key, title = "test", "Test a field: clusters and hot spots"
    help = (
        "Maps where a field's values are clustered, with the false discovery rate held at 5%.\n"
        "For hot spots in the 90, 95 and 99% classes of ArcGIS, right-click the layer > Styles > "
        "Confidence. Those have no such correction, so some stand out by chance.\n"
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
        Field("EXPOSURE", "Population, for a count", "--exposure"),
        Field("AGAINST", "Neighbors' field, if it is another", "--against", advanced=True),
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
        "Adds each area's expected count, given the ages of its people. For a map of relative "
        'risk, go on to Counts and rates, with the fields "observed" and "expected".\n'
        "Pick a field for each age group, with names that differ only in a stem, such as pop_65 "
        "and deaths_65. If the shapes are stacked by age group, pick one of each, and the group's "
        "field.\nWith a standard population, the layer also gets directly standardized rates."
    )
    shared = (*VALUES, ID, MORE)
    options = (
        Field(
            "POPULATIONS",
            "Population in each age group",
            "--populations",
            several=True,
            required=True,
        ),
        Field("CASES", "Cases in each age group", "--cases", several=True),
        AGE,
        Option(
            "RATES",
            "Known rates, as in 0.001,0.02",
            "--rates",
            advanced=True,
            hint=f"For one person, in place of the map's own. {_BY_GROUP}",
        ),
        Option("STANDARD", "Standard population, as in 80,20", "--standard", hint=_BY_GROUP),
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
    shared = (*NEIGHBORS, ID, MORE)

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
