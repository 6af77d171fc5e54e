"""From any of QGIS's layers to a file, and from our files back into the project."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsFeatureRequest,
    QgsField,
    QgsFields,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingLayerPostProcessorInterface,
    QgsVectorFileWriter,
    QgsWkbTypes,
)

from .versions import KEEP_INVALID


def file_stem(name: str) -> str:
    """A layer's name as that of a file or table."""
    return re.sub(r"[^\w -]+", "_", name).strip("_ -")[:60] or "layer"


def exported_names(source: Any) -> dict[str, str]:
    """Each field's name in the file. It has nothing that could end a quoted name in a formula."""
    own = source.fields().names()
    names: dict[str, str] = {}
    for name in own:
        safe = re.sub(r"[`\\\x00-\x1f]", "_", name)
        taken = {text.lower() for text in names.values()}
        while safe.lower() in taken or (safe != name and safe in own):
            safe += "_"
        names[name] = safe
    return names


def export(
    source: Any, names: Mapping[str, str], folder: Path, context: Any, feedback: Any
) -> Path:
    """Write the features that the user chose, with joined and virtual fields, as a GeoPackage."""
    fields = QgsFields()
    for field in source.fields():
        copy = QgsField(field)
        copy.setName(names[field.name()])
        if copy.name() != field.name():
            feedback.pushWarning(
                f"The field {field.name()} is called {copy.name()} in the results."
            )
        fields.append(copy)
    key, shape = "fid_row", "geom"
    while {key, shape} & {name.lower() for name in names.values()}:
        key, shape = f"{key}_", f"{shape}_"
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.layerName, options.fileEncoding = "GPKG", "input", "UTF-8"
    options.layerOptions = [f"FID={key}", f"GEOMETRY_NAME={shape}", "SPATIAL_INDEX=NO"]
    kind, file = source.wkbType(), folder / f"{file_stem(source.sourceName())}.gpkg"
    if not QgsWkbTypes.displayString(kind).startswith("Point"):
        kind = QgsWkbTypes.multiType(kind)
    writer = QgsVectorFileWriter.create(
        str(file), fields, kind, source.sourceCrs(), context.transformContext(), options
    )
    request = QgsFeatureRequest().addOrderBy("$id")  # a selection comes in no order
    try:
        # Invalid polygons are for geospatreg to deal with. Processing would stop at the first.
        for feature in source.getFeatures(request, KEEP_INVALID):
            if feedback.isCanceled():
                break
            if not writer.addFeature(feature):
                raise QgsProcessingException(f"Could not copy the layer: {writer.errorMessage()}")
    finally:
        del writer  # closes the file
    return file


class _Styler(QgsProcessingLayerPostProcessorInterface):
    """Processing loads its results without their default styles."""

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        layer.loadDefaultStyle()
        layer.triggerRepaint()


# QGIS takes these over, but their Python half lives only while Python refers to it.
_STYLERS: list[_Styler] = []


def load_styled(context: Any, uri: str, title: str, output: str, asked: str | None = None) -> None:
    """Have a layer added to the project at the end; with `asked`, only if that file was to be."""
    pending = context.layersToLoadOnCompletion()
    if asked is not None and asked not in pending:
        return
    if asked is None:
        details = QgsProcessingContext.LayerDetails(title, context.project(), output)
    else:
        details = pending.pop(asked)
        context.setLayersToLoadOnCompletion(pending)
    details.name, details.forceName = title, True
    context.addLayerToLoadOnCompletion(uri, details)
    _STYLERS.append(_Styler())
    context.layerToLoadOnCompletionDetails(uri).setPostProcessor(_STYLERS[-1])
