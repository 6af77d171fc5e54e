"""Have an analysis's figures drawn as their numbers come in, ahead of its being saved.

The painter knows a sketch by its contents. So a figure that turns out otherwise is drawn again, and
nothing here can change what is saved.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress

import geopandas as gpd

from geospatreg._messages import collect_warnings
from geospatreg.conclusions.conclusion import Conclusion
from geospatreg.conclusions.job import Pattern, Watcher
from geospatreg.errors import GeospatregError
from geospatreg.maps.basemap import Basemap
from geospatreg.maps.sketches import Sketch
from geospatreg.models.answers import Answers
from geospatreg.models.specification.problem import Problem
from geospatreg.report import figures, painter
from geospatreg.report.account import Account
from geospatreg.weights.core import Weights

# From this size the fits keep two cores busy, and writing the layers leaves one free to draw.
_BUSY_FROM = 50_000


class _Preview(Watcher):
    def __init__(self, drawing: painter.Painter, problem: Problem) -> None:
        self._painter, self._problem, self._fits = drawing, problem, 0

    def fitted(self, model: Answers) -> None:
        self._fits += 1
        if self._problem.n >= _BUSY_FROM:
            return
        self._start(lambda: figures.of_model(model, with_response=self._fits == 1))

    def tested(self, pattern: Pattern) -> None:
        self._start(lambda: figures.of_pattern(pattern, self._problem))

    def concluded(self, found: Conclusion) -> None:
        unchecked = Account(found, Pattern(), (), Weights(self._problem.w), None, 0, None, ())
        self._start(lambda: figures.sketches(unchecked))

    def _start(self, sketches: Callable[[], Mapping[str, Sketch]]) -> None:
        # Saving makes the sketches again, and says then what there is to say.
        with collect_warnings(silent=True), suppress(GeospatregError):
            self._painter.start(sketches())


def preview(problem: Problem) -> Watcher:
    """What passes the results to the painter, if one is waiting."""
    drawing, areas = painter.current(), problem.shown
    if drawing and isinstance(areas, gpd.GeoDataFrame) and len(areas) <= painter.MOST_AREAS:
        with collect_warnings(silent=True), suppress(GeospatregError):
            drawing.use(Basemap(areas, for_pictures=True))
            return _Preview(drawing, problem)
    return Watcher()
