"""The figures of an analysis, as PNG."""

import io
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, cast

import pandas as pd

from geospatreg._types import Axes
from geospatreg.autocorrelation.correlograms import Correlogram
from geospatreg.autocorrelation.local_result import LocalMoran, draw_clusters
from geospatreg.counts.fitted import FittedCounts
from geospatreg.maps.basemap import Basemap
from geospatreg.maps.charts import chart_axes
from geospatreg.maps.choropleth import draw_map, panel_axes
from geospatreg.maps.drawing import map_axes
from geospatreg.models.comparison import Comparison, draw_residuals
from geospatreg.models.effects.fields import field_classes
from geospatreg.models.results import fitted_of
from geospatreg.models.specification.family import MODELS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NAMES = (
    *(f"residuals_{model}" for model in (*MODELS, "compared")),
    *("response", "clusters", "moran_scatter", "correlogram"),
    *("rates", "rate", "p_above", "residuals_glm"),
)


def figures(
    basemap: Basemap | None,
    y: pd.Series,
    comparison: Comparison,
    fields: Mapping[str, pd.DataFrame],
    local: LocalMoran | None,
    correlogram: Correlogram | None,
) -> Iterator[tuple[str, bytes]]:
    """Each figure under its name. Without a basemap there are only charts."""
    chart = partial(chart_axes, shown=False)
    if basemap is not None:
        page = partial(map_axes, basemap, shown=False)
        for model, result in comparison.fits.items():
            yield (
                f"residuals_{model}",
                _png(partial(fitted_of(result).draw, basemap, fields[model]["std_resid"]), page),
            )
        if len(comparison.fits) > 1:
            panels = panel_axes(basemap, len(comparison.fits), shown=False)
            yield (
                "residuals_compared",
                _png(lambda _: draw_residuals(comparison, basemap, panels), lambda: panels[0]),
            )
        classes = field_classes(
            y.rename("y"), fitted_of(next(iter(comparison.fits.values()))).problem
        )
        yield (
            "response",
            _png(partial(draw_map, basemap, y, classes, str(y.name), "Observed"), page),
        )
        if local is not None:
            yield "clusters", _png(partial(draw_clusters, local, basemap, y.index), page)
    if local is not None:
        yield "moran_scatter", _png(local.scatter, chart)
    if correlogram is not None:
        yield "correlogram", _png(correlogram.plot, chart)


def count_figures(
    basemap: Basemap | None, leroux: FittedCounts, glm: FittedCounts, local: LocalMoran | None
) -> Iterator[tuple[str, bytes]]:
    """The figures of an analysis of counts."""
    if basemap is not None:
        page, panels = partial(map_axes, basemap, shown=False), panel_axes(basemap, 2, shown=False)
        yield "rates", _png(lambda _: leroux.draw_rates(basemap, panels), lambda: panels[0])
        for name in ("rate", "p_above"):
            yield name, _png(partial(leroux.draw, basemap, name), page)
        yield "residuals_glm", _png(partial(glm.draw, basemap, "std_resid"), page)
        if local is not None:
            yield (
                "clusters",
                _png(partial(draw_clusters, local, basemap, leroux.fields.index), page),
            )
    if local is not None:
        yield "moran_scatter", _png(local.scatter, partial(chart_axes, shown=False))


def _png(draw: Callable[[Axes], object], new_axes: Callable[[], Axes]) -> bytes:
    ax, buffer = new_axes(), io.BytesIO()
    draw(ax)
    figure = cast("Figure", ax.figure)
    figure.savefig(
        buffer,
        format="png",
        dpi=200,
        bbox_inches="tight",
        facecolor="white",
        pil_kwargs={"compress_level": 3},
    )
    # A figure is a web of cycles, and would hold its images until the collector came by.
    figure.clear()
    return buffer.getvalue()
