"""The constants that moved between QGIS 3.22 and 4."""

from __future__ import annotations

from functools import reduce
from typing import Any

from qgis import core


def _first(*paths: str) -> Any:
    for path in paths[:-1]:
        try:
            return reduce(getattr, path.split("."), core)
        except AttributeError:
            continue
    return reduce(getattr, paths[-1].split("."), core)


POLYGONS = _first("Qgis.ProcessingSourceType.VectorPolygon", "QgsProcessing.TypeVectorPolygon")
POINTS = _first("Qgis.ProcessingSourceType.VectorPoint", "QgsProcessing.TypeVectorPoint")
ADVANCED = _first(
    "Qgis.ProcessingParameterFlag.Advanced", "QgsProcessingParameterDefinition.FlagAdvanced"
)
INTEGER = _first(
    "Qgis.ProcessingNumberParameterType.Integer", "QgsProcessingParameterNumber.Integer"
)
DOUBLE = _first("Qgis.ProcessingNumberParameterType.Double", "QgsProcessingParameterNumber.Double")
KEEP_INVALID = _first(
    "Qgis.ProcessingFeatureSourceFlag.SkipGeometryValidityChecks",
    "QgsProcessingFeatureSource.FlagSkipGeometryValidityChecks",
)
