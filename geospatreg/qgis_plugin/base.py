"""What all the algorithms do: copy the layer, run a command, and pass on what it says."""

from __future__ import annotations

import json
import re
import tempfile
from pathlib import Path
from typing import Any

from qgis import core

from . import loading, log_layout, runner, stages, transfer, versions, wording
from .neighbors import ID, MORE, NEIGHBORS, NEIGHBORS_LABEL, VALUES, command_flags
from .originals import originals
from .paper_table import TABLE_LABEL
from .widgets import Given, Option


class Algorithm(core.QgsProcessingAlgorithm):
    """A subclass gives its `key`, `title`, `help` and `options`, its outputs, and `work`."""

    key = title = help = ""
    options: tuple[Option, ...] = ()
    shared: tuple[Option, ...] = (*NEIGHBORS, *VALUES, ID, MORE)

    def createInstance(self) -> Algorithm:
        return type(self)()

    def name(self) -> str:
        return self.key

    def displayName(self) -> str:
        return self.title

    def shortHelpString(self) -> str:
        return self.help

    def initAlgorithm(self, configuration: Any = None) -> None:
        kinds = [versions.POLYGONS, versions.POINTS]
        self.addParameter(core.QgsProcessingParameterFeatureSource("INPUT", "Layer", kinds))
        for option in (*self.options, *self.shared):
            self.addParameter(option.definition())
        self.add_outputs()

    def add_outputs(self) -> None:
        """Declare the destinations and results."""
        raise NotImplementedError

    def work(self, job: Job) -> dict[str, Any]:
        """Run the command, and return the results."""
        raise NotImplementedError

    def labels(self) -> list[wording.Label]:
        """What this form calls each flag."""
        return [option.in_messages() for option in (*self.options, *self.shared) if option.flag]

    def worded(self, message: str, given: Given) -> str:
        """A message of the command line, with labels for its flags: this form's, or another's."""
        labels = [*self.labels(), NEIGHBORS_LABEL, TABLE_LABEL, wording.CRS]
        for form in self.provider().algorithms():
            place = f'in the form "{form.title.partition(":")[0]}"'
            labels += [label._replace(place=place) for label in form.labels()]
        typed = re.findall(r"--[a-z-]+", MORE.value(given))
        return wording.in_form_words(message, labels, [*given.names.values(), *typed])

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        source = self.parameterAsSource(parameters, "INPUT", context)
        if source is None:
            raise core.QgsProcessingException(self.invalidSourceError(parameters, "INPUT"))
        given = Given(self, parameters, context, transfer.exported_names(source))
        try:
            return self.work(Job(given, source, feedback))
        except Canceled:
            context.setLayersToLoadOnCompletion({})
            return {}
        except runner.Failure as failure:
            message = self.worded(str(failure), given)
        # Raised out here, QGIS shows it without a traceback.
        raise core.QgsProcessingException(message)


def _input_layer(given: Given) -> Any:
    """The whole layer, also where only its selected features are used."""
    value = given.parameters.get("INPUT")
    if isinstance(value, core.QgsProcessingFeatureSourceDefinition):
        value = value.source
    return given.algorithm.parameterAsVectorLayer({"INPUT": value}, "INPUT", given.context)


class Canceled(Exception):
    """The user pressed Cancel."""


class Job:
    """One run of an algorithm."""

    def __init__(self, given: Given, source: Any, feedback: Any) -> None:
        self.given, self.source, self.feedback = given, source, feedback
        behind = originals(_input_layer(given), given.context.project())
        self._variables = {
            "GEOSPATREG_ORIGINALS": json.dumps(behind),
            "GEOSPATREG_SOURCE_NAME": source.sourceName(),
        }

    def run(self, command: str, flags: list[str], last: list[str]) -> str:
        """Returns what it printed. `last` is what follows the layer: a formula or a column."""
        given, feedback = self.given, self.feedback
        has_points = "Point" in core.QgsWkbTypes.displayString(self.source.wkbType())
        chosen = command_flags(given, feedback.pushWarning, has_points)
        progress = stages.Progress(command)

        def step(text: str) -> None:
            if stage := progress.after(text):
                feedback.setProgressText(stage)
            feedback.setProgress(progress.percent)

        def warn(text: str) -> None:
            feedback.pushWarning(given.algorithm.worded(text, given))

        def copied(percent: int) -> None:
            step(f"{stages.COPYING} ({percent}%)")

        listener = runner.Listener(step, warn, feedback.isCanceled)
        with tempfile.TemporaryDirectory(prefix="geospatreg-") as scratch:
            step(stages.COPYING)
            file = transfer.export(
                self.source, given.names, Path(scratch), given.context, feedback, copied
            )
            if feedback.isCanceled():
                raise Canceled
            arguments = [command, *chosen, *flags, "--", str(file), *last]
            qgis = core.QgsApplication.prefixPath()
            text = runner.run(arguments, Path(scratch), qgis, listener, self._variables)
        if text is None:
            raise Canceled
        feedback.setProgress(100)
        return text

    def to_layer(
        self, command: str, flags: list[str], last: list[str], title: str, style: str | None = None
    ) -> str:
        """Run a command that writes the OUTPUT layer, which opens in a `style`. Returns its URI."""
        path = uri = self.given.read("OutputLayer", "OUTPUT")
        # QGIS has asked about a file that exists. A GeoPackage keeps its other layers.
        flags = [*flags, f"--output={path}", "--overwrite"]
        if path.lower().endswith(".gpkg"):
            name = transfer.file_stem(Path(path).stem)
            # Not --output-layer, which would say that the user named the layer to replace.
            self._variables["GEOSPATREG_DEFAULT_LAYER"] = name
            if Path(path).exists():
                uri = f"{path}|layername={name}"
        self.show(self.run(command, flags, last))
        loading.load_if_asked(self.given.context, path, uri, self.titled(title), style)
        return uri

    def show(self, text: str) -> None:
        """Put what a command printed in the log."""
        text = re.sub(r"(?:^|\n\n)Wrote .*\n*$", "", text)  # QGIS lists the files itself
        for block in log_layout.blocks(text):
            if block.is_table:
                # The log is HTML, in which the spaces that align a table would collapse.
                self.feedback.pushConsoleInfo("\n" + block.text.replace(" ", "\xa0"))
            else:
                self.feedback.pushInfo("\n" + self.given.algorithm.worded(block.text, self.given))

    def titled(self, title: str) -> str:
        """A result's name in the project."""
        return f"{self.source.sourceName()}: {title}"
