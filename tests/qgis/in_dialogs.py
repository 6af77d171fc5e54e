"""Run by QGIS itself, with --code. Fills in each form of jobs.json, and presses Run.

It records the log, the progress bar and what loads, and leaves a picture of each job.
"""

import json
import os
import traceback
from pathlib import Path


def wait(done, seconds=300):
    from qgis.PyQt import QtCore, QtWidgets

    clock = QtCore.QElapsedTimer()
    clock.start()
    while not done() and clock.elapsed() < 1000 * seconds:
        QtWidgets.QApplication.processEvents()
        QtCore.QThread.msleep(20)


def side_by_side(pictures, file):
    from qgis.PyQt import QtGui

    whole = QtGui.QPixmap(sum(p.width() for p in pictures), max(p.height() for p in pictures))
    whole.fill()
    painter, left = QtGui.QPainter(whole), 0
    for picture in pictures:
        painter.drawPixmap(left, 0, picture)
        left += picture.width()
    painter.end()
    whole.save(str(file))


def described(layer, project, panel):
    menu, legends = layer.styleManager(), {}
    shown = menu.currentStyle()
    is_open = panel.isExpanded(panel.node2index(project.layerTreeRoot().findLayer(layer)))
    for name in menu.styles():
        menu.setCurrentStyle(name)
        legends[name] = [item.label() for item in layer.renderer().legendSymbolItems()]
    return {"style": shown, "is_open": is_open, "legends": legends}


def do(folder, name, form, values):
    import processing
    from qgis import core
    from qgis.PyQt import QtWidgets
    from qgis.utils import iface

    project, values = core.QgsProject.instance(), dict(values)
    project.clear()
    iface.messageBar().clearWidgets()
    for key in {"INPUT", "INPUT_2"} & set(values):
        layer = core.QgsVectorLayer(str(folder / values[key]), f"My {Path(values[key]).stem}")
        values[key] = project.addMapLayer(layer)
    for key in {"OUTPUT", "TABLE", "FILE", "WEIGHTS_FILE"} & set(values):
        values[key] = str(folder / values[key])
    before = set(project.mapLayers())
    dialog = processing.createAlgorithmDialog(form if ":" in form else f"geospatreg:{form}", values)
    dialog.show()
    wait(lambda: False, 0.3)
    pictures, bar, ended = [dialog.grab()], [], []
    for group in dialog.findChildren(QtWidgets.QGroupBox, "grpAdvanced"):
        group.setProperty("collapsed", False)
    wait(lambda: False, 0.2)
    form = dialog.mainWidget().findChild(QtWidgets.QScrollArea)
    overflow = form.horizontalScrollBar().maximum()
    form.widget().grab().save(str(folder / f"{name}_form.png"))
    dialog.findChild(QtWidgets.QProgressBar, "progressBar").valueChanged.connect(bar.append)
    dialog.algorithmFinished.connect(lambda is_done, results: ended.append(results))
    dialog.runButton().click()
    wait(lambda: ended or dialog.runButton().isEnabled())
    wait(lambda: False, 0.3)
    pictures.append(dialog.grab())
    log = dialog.findChild(QtWidgets.QTextEdit, "txtLog").toPlainText()
    help = dialog.algorithm().shortHelpString()
    dialog.close()
    iface.mapCanvas().zoomToFullExtent()
    wait(lambda: False, 0.5)
    wait(lambda: not iface.mapCanvas().isDrawing())
    side_by_side([*pictures, iface.mainWindow().grab()], folder / f"{name}.png")
    loaded = [layer for id, layer in project.mapLayers().items() if id not in before]
    return {
        "log": log,
        "bar": bar,
        "help": help,
        "overflow": overflow,
        "results": {key: str(value) for found in ended for key, value in found.items()},
        "layers": {
            layer.name(): described(layer, project, iface.layerTreeView()) for layer in loaded
        },
    }


def main():
    from qgis.PyQt import QtWidgets
    from qgis.utils import iface

    folder, seen = Path(os.environ["JOBS"]), {}
    iface.mainWindow().setGeometry(0, 0, 900, 640)
    iface.mainWindow().findChild(QtWidgets.QDockWidget, "Browser").hide()  # room for the legend
    for name, (form, values) in json.loads((folder / "jobs.json").read_text()).items():
        try:
            seen[name] = do(folder, name, form, values)
        except Exception:
            seen[name] = {"error": traceback.format_exc()}
        (folder / "seen.json").write_text(json.dumps(seen))
    os._exit(0)


if "JOBS" in os.environ:
    main()
