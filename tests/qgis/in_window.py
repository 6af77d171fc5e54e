"""Run by QGIS itself, with --code. Uses the toolbox as a person would, and records the outcome."""

import json
import os
import traceback
from pathlib import Path
from unittest import mock

# The command, but one that waits at its report. Otherwise it might end before Cancel reached it.
HELD = """
import time
from geospatreg import _progress, cli

def say_and_wait(*words, **options):
    print(*words, **options)
    while words[-1] == "Writing the report":
        time.sleep(0.05)

_progress.print = say_and_wait
cli.main()
"""


def session(folder, seen):
    import processing
    from geospatreg_qgis import runner
    from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
    from qgis import core
    from qgis.PyQt import QtCore, QtWidgets
    from qgis.utils import iface

    project = core.QgsProject.instance()
    registry = core.QgsApplication.processingRegistry()

    def wait(done, seconds=120):
        clock = QtCore.QElapsedTimer()
        clock.start()
        while not done() and clock.elapsed() < 1000 * seconds:
            QtWidgets.QApplication.processEvents()
            QtCore.QThread.msleep(20)

    def results():
        return {
            layer.name(): [layer.renderer().type(), layer.featureCount()]
            for layer in project.mapLayers().values()
            if ": " in layer.name()
        }

    def log(dialog):
        return dialog.findChild(QtWidgets.QTextEdit, "txtLog").toPlainText()

    boston = core.QgsVectorLayer(str(folder / "boston.gpkg"), "boston")
    project.addMapLayer(boston)
    iface.mainWindow().setGeometry(0, 0, 1500, 860)
    given = {"INPUT": boston, "RESPONSE": "CMEDV", "COVARIATES": ["RM", "LSTAT", "CRIM"]}
    dialog = processing.createAlgorithmDialog("geospatreg:analyze", given)
    dialog.setGeometry(0, 0, 760, 640)
    dialog.show()
    wait(lambda: False, 0.5)
    form = dialog.grab()
    dialog.runButton().click()
    wait(results)
    wait(lambda: False, 2)
    seen["analyze"], seen["log"] = results(), log(dialog)
    from processing.core.ProcessingResults import resultsList

    seen["reports"] = [Path(entry.filename).exists() for entry in resultsList.getResults()]
    form.save(str(folder / "dialog.png"))
    dialog.grab().save(str(folder / "log.png"))
    dialog.close()
    iface.mapCanvas().setExtent(boston.extent())
    iface.mapCanvas().refresh()
    wait(lambda: False, 1.5)
    iface.mainWindow().grab().save(str(folder / "window.png"))

    # A memory layer with a joined table, awkward names, an invalid shape, a filter and a selection.
    memory = boston.materialize(core.QgsFeatureRequest())
    memory.setName("in/memory")
    names = ["a` + __import__('os').mkdir('run') + `", 'it\'s "b"; ~ {x}', "--json", "fid", "if"]
    table = core.QgsVectorLayer("None?field=key:integer", "table", "memory")
    table.dataProvider().addAttributes([core.QgsField(n, QtCore.QVariant.Double) for n in names])
    table.updateFields()
    for feature in memory.getFeatures():
        row = core.QgsFeature(table.fields())
        values = [feature[name] for name in ("RM", "LSTAT", "CMEDV", "CRIM", "NOX")]
        row.setAttributes([feature["poltract"], *values])
        table.dataProvider().addFeature(row)
    project.addMapLayers([memory, table])
    memory.dataProvider().deleteAttributes([memory.fields().indexOf("fid")])
    memory.updateFields()
    join = core.QgsVectorLayerJoinInfo()
    join.setJoinLayer(table)
    join.setJoinFieldName("key")
    join.setTargetFieldName("poltract")
    join.setPrefix("")
    memory.addJoin(join)
    memory.setSubsetString('"RM" > 5')
    memory.selectByExpression('"DIS" < 6')
    bow = core.QgsGeometry.fromWkt(
        "MULTIPOLYGON(((-71 42, -70.9 42.1, -70.9 42, -71 42.1, -71 42)))"
    )
    memory.dataProvider().changeGeometryValues({min(memory.selectedFeatureIds()): bow})
    selected = core.QgsProcessingFeatureSourceDefinition(memory.id(), True)
    given = {"INPUT": selected, "RESPONSE": names[2], "COVARIATES": [*names[:2], *names[3:]]}
    processing.runAndLoadResults(
        "geospatreg:fit", given | {"MODEL": 7, "OUTPUT": str(folder / "selected.gpkg")}
    )
    given = {"INPUT": selected, "FIELD": names[2], "TEST": 1, "OUTPUT": "TEMPORARY_OUTPUT"}
    processing.runAndLoadResults("geospatreg:test", given)
    seen["selected"] = memory.selectedFeatureCount()

    class Canceler(core.QgsProcessingFeedback):
        def setProgressText(self, text):
            if text == "Writing the report":
                seen["was_staged"] = (folder / "canceled").is_dir()
                self.cancel()

    given = {"INPUT": boston, "FORMULA": "CMEDV ~ RM", "OUTPUT": str(folder / "canceled")}
    held = [runner.recorded()["python"], "-c", HELD]
    with mock.patch.object(runner, "_program", return_value=held):
        seen["canceled"] = processing.run("geospatreg:analyze", given, feedback=Canceler())

    # A model, in which one algorithm's layer goes into the next.
    model, source = (
        core.QgsProcessingModelAlgorithm("m", "g"),
        core.QgsProcessingModelChildParameterSource,
    )
    steps = {
        "fit": {"INPUT": source.fromStaticValue(boston.id()), "FORMULA": "CMEDV ~ RM"},
        "test": {"INPUT": source.fromChildOutput("fit", "OUTPUT"), "FIELD": "resid"},
    }
    for name, values in steps.items():
        child = core.QgsProcessingModelChildAlgorithm(f"geospatreg:{name}")
        child.setChildId(name)
        for key, value in values.items():
            child.addParameterSources(
                key, [source.fromStaticValue(value) if isinstance(value, str) else value]
            )
        if name == "test":
            output = core.QgsProcessingModelOutput("out")
            output.setChildId(name)
            output.setChildOutputName("OUTPUT")
            child.setModelOutputs({"out": output})
        model.addChildAlgorithm(child)
    model.updateDestinationParameters()
    processing.runAndLoadResults(model, {"test:out": str(folder / "modelled.gpkg")})

    batch = BatchAlgorithmDialog(
        registry.createAlgorithmById("geospatreg:test"), iface.mainWindow()
    )
    panel, context = batch.mainWidget(), processing.tools.dataobjects.createContext()
    panel.checkLoadLayersOnCompletion.setChecked(True)
    for row, field in enumerate(["CRIM", "NOX"]):
        if row >= panel.batchRowCount():
            panel.addRow()
        for key, value in {"INPUT": boston.id(), "FIELD": field}.items():
            column = panel.parameter_to_column[key]
            panel.wrappers[row][column].setParameterValue(value, context)
        cell = panel.tblParameters.cellWidget(row + 1, panel.parameter_to_column["OUTPUT"])
        cell.setValue(str(folder / f"{field}.gpkg"))
    batch.runAlgorithm()
    seen["all"], seen["batch_log"] = results(), log(batch)


def main():
    folder, seen = Path(os.environ["RESULTS"]), {}
    try:
        session(folder, seen)
    except Exception:
        seen["error"] = traceback.format_exc()
    (folder / "seen.json").write_text(json.dumps(seen))
    os._exit(0)


if "RESULTS" in os.environ:
    main()
