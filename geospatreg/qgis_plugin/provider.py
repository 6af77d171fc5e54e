"""The toolbox's entry in Processing."""

from __future__ import annotations

from qgis.core import QgsApplication, QgsProcessingProvider

from .analyses import Analyze, Counts, Panel, Varying
from .single_steps import CheckLayer, FitModel, Standardize, TestColumn, Weights


class Provider(QgsProcessingProvider):
    """Lists the algorithms."""

    def id(self) -> str:
        return "geospatreg"

    def name(self) -> str:
        return "geospatreg"

    def loadAlgorithms(self) -> None:
        for algorithm in (
            Analyze,
            FitModel,
            TestColumn,
            Counts,
            Standardize,
            Panel,
            Varying,
            Weights,
            CheckLayer,
        ):
            self.addAlgorithm(algorithm())

    def supportsNonFileBasedOutput(self) -> bool:
        return False

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        return ["gpkg", "shp"]  # the formats that keep a style

    def defaultVectorFileExtension(self, hasGeometry: bool = True) -> str:
        return "gpkg"


class Plugin:
    """Adds the provider, in a window or in qgis_process."""

    def __init__(self) -> None:
        self.provider: Provider | None = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
            self.provider = None
