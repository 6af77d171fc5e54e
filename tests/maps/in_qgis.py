"""Run by the system's Python. Opens layers in QGIS, and prints what it would draw as JSON."""

import json
import os
import sys

if __name__ == "__main__":
    from qgis import core
    from qgis.PyQt.QtCore import QSize

    application = core.QgsApplication([], False)
    application.initQgis()

    def colors(layer):
        context, renderer = core.QgsRenderContext(), layer.renderer().clone()
        context.expressionContext().appendScopes(
            core.QgsExpressionContextUtils.globalProjectLayerScopes(layer)
        )
        renderer.startRender(context, layer.fields())
        found = []
        for feature in layer.getFeatures():
            context.expressionContext().setFeature(feature)
            found.append(
                "+".join(s.color().name() for s in renderer.symbolsForFeature(feature, context))
            )
        renderer.stopRender(context)
        return found

    def painted(layer):
        settings = core.QgsMapSettings()
        settings.setLayers([layer])
        settings.setOutputSize(QSize(900, 900))
        settings.setExtent(layer.extent())
        job = core.QgsMapRendererSequentialJob(settings)
        job.start()
        job.waitForFinished()
        image, place = job.renderedImage(), settings.mapToPixel().transform
        spots = [place(f.geometry().pointOnSurface().asPoint()) for f in layer.getFeatures()]
        return [image.pixelColor(int(p.x()), int(p.y())).name() for p in spots]

    result = []
    for source in sys.argv[1:]:
        path, _, sld = source.partition("|sld=")
        layer = core.QgsVectorLayer(path, "layer", "postgres" if "dbname=" in path else "ogr")
        if sld:
            layer.setRenderer(core.QgsFeatureRenderer.defaultRenderer(layer.geometryType()))
            layer.loadSldStyle(sld)
        seen = {"colors": colors(layer), "painted": painted(layer), "styles": {}}
        seen["labels"] = [item.label() for item in layer.renderer().legendSymbolItems()]
        own, ids, names, *_ = layer.listStylesInDatabase()
        for key, name in list(zip(ids, names, strict=True))[: max(own, 0)]:
            from qgis.PyQt.QtXml import QDomDocument

            document = QDomDocument()
            document.setContent(layer.getStyleFromDatabase(key)[0])
            layer.importNamedStyle(document)
            seen["styles"][name] = colors(layer)
        result.append(seen)
    print(json.dumps(result), flush=True)
    os._exit(0)  # QGIS can crash while Python shuts down
