"""Figures that are yet to be drawn, as values that another process can be sent."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import pandas as pd

from geospatreg._types import Axes
from geospatreg.maps.basemap import Basemap
from geospatreg.maps.charts import chart_axes
from geospatreg.maps.choropleth import panel_axes
from geospatreg.maps.drawing import map_axes
from geospatreg.maps.themes import Picture

# Called with the basemap, it draws the figure and returns its axes.
Sketch: TypeAlias = Callable[[Any], Axes]


def map_sketch(picture: Picture, rows: pd.Index) -> Sketch:
    """A picture, for a basemap of these rows."""
    panels = {
        heading: values.reindex(rows).reset_index(drop=True)
        for heading, values in picture.panels.items()
    }
    return partial(_draw_map, replace(picture, panels=panels))


def chart_sketch(draw: Callable[..., Axes], *values: object) -> Sketch:
    """The chart that `draw` makes of these values and new axes."""
    return partial(_draw_chart, draw, values)


def _draw_map(picture: Picture, basemap: Basemap) -> Axes:
    panels = len(picture.panels)
    if panels > 1:
        axes = panel_axes(basemap, panels, shown=False)
    else:
        axes = [map_axes(basemap, shown=False)]
    return picture.draw(basemap, pd.RangeIndex(basemap.n), axes)[0]


def _draw_chart(draw: Callable[..., Axes], values: tuple, basemap: Basemap | None) -> Axes:
    return draw(*values, chart_axes(shown=False))
