"""From our files back into the project, with their styles."""

from __future__ import annotations

from typing import Any

from qgis import core
from qgis.PyQt.QtCore import QTimer

_LINKS = {"color": "#08306b", "width": "0.5"}


def _stored_styles(layer: Any) -> dict[str, str]:
    """The QML of each style that a GeoPackage has for this layer, by name. The default is first."""
    count, ids, *_ = layer.listStylesInDatabase()  # those of the file's other layers come last
    if count < 1:
        return {}
    file = core.QgsProviderRegistry.instance().decodeUri("ogr", layer.source())["path"]
    table = core.QgsVectorLayer(f"{file}|layername=layer_styles")
    rows = [table.getFeature(int(id)) for id in ids[:count]]
    rows.sort(key=lambda row: not row["useAsDefault"])
    # A name is cut to 30 letters, and its description then has the rest.
    names = [(row["styleName"], row["description"] or "") for row in rows]
    return {
        whole if whole.startswith(name) else name: row["styleQML"]
        for (name, whole), row in zip(names, rows)
    }


class _Styler(core.QgsProcessingLayerPostProcessorInterface):
    """Processing loads its results without their styles. `shown` names one to open with."""

    def __init__(self, shown: str | None) -> None:
        super().__init__()
        self._shown = shown

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        layer.loadDefaultStyle()
        if "LineString" in core.QgsWkbTypes.displayString(layer.wkbType()):
            # Links have no style, and a random color may not show on the user's map.
            layer.renderer().setSymbol(core.QgsLineSymbol.createSimple(_LINKS))
        styles, menu = _stored_styles(layer), layer.styleManager()
        if len(styles) > 1:
            for name, qml in styles.items():
                menu.addStyle(name, core.QgsMapLayerStyle(qml))
            unnamed = menu.currentStyle()
            shown = self._shown if self._shown in styles else next(iter(styles))
            menu.setCurrentStyle(shown)
            menu.removeStyle(unnamed)
            feedback.pushInfo(f'The map is "{shown}". For others, right-click its layer > Styles.')
        layer.triggerRepaint()
        project, layer_id = context.project(), layer.id()

        def open_legend() -> None:
            if project is not None and (node := project.layerTreeRoot().findLayer(layer_id)):
                # The node already counts as open, and the panel follows only a change.
                node.setExpanded(False)
                node.setExpanded(True)

        QTimer.singleShot(0, open_legend)  # later versions add the layer to the tree after this


# QGIS takes these over, but their Python half lives only while Python refers to it.
_STYLERS: list[_Styler] = []


def load(context: Any, uri: str, title: str, output: str, style: str | None = None) -> None:
    """Have a layer added to the project at the end."""
    details = core.QgsProcessingContext.LayerDetails(title, context.project(), output)
    _add(context, uri, details, title, style)


def load_if_asked(context: Any, file: str, uri: str, title: str, style: str | None) -> None:
    """The same for a destination `file`, which has its own box for whether to open it."""
    pending = context.layersToLoadOnCompletion()
    if file in pending:
        details = pending.pop(file)
        context.setLayersToLoadOnCompletion(pending)
        _add(context, uri, details, title, style)


def _add(context: Any, uri: str, details: Any, title: str, style: str | None) -> None:
    details.name, details.forceName = title, True
    context.addLayerToLoadOnCompletion(uri, details)
    _STYLERS.append(_Styler(style))
    context.layerToLoadOnCompletionDetails(uri).setPostProcessor(_STYLERS[-1])
