"""Whole maps."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from geospatreg._messages import check_column
from geospatreg._types import Axes
from geospatreg.errors import DataError
from geospatreg.io.paths import PathLike, check_output
from geospatreg.io.tables.kinds import as_numbers
from geospatreg.io.writing.staging import staged_file
from geospatreg.maps import drawing
from geospatreg.maps.basemap import Basemap
from geospatreg.maps.classes import Classes, classify

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
Column: TypeAlias = str | pd.Series


def _values(areas: gpd.GeoDataFrame, column: Column) -> pd.Series:
    if not isinstance(column, pd.Series):
        check_column(areas.columns, column)
        return areas[column]
    if column.index.equals(areas.index):
        return column
    if not column.index.is_unique or not column.index.isin(areas.index).any():
        raise DataError("The values cannot be matched to the areas. Give both the same index.")
    return column.reindex(areas.index)


def choropleth(
    areas: gpd.GeoDataFrame,
    column: Column,
    *,
    scheme: str | None = None,
    k: int = 5,
    breaks: Sequence[float] | None = None,
    cmap: str | None = None,
    title: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map a column, or a Series that shares the layer's index. Returns the axes.

    By default residual fields get classes around zero, text gets categories, and other numbers
    get `k` quantiles. `scheme` names another of mapclassify's schemes, or "diverging" or
    "categories". `breaks` gives the class limits outright.
    """
    basemap, values = Basemap(areas), _values(areas, column)
    classes = classify(values, scheme, k, breaks, cmap)
    name = "" if values.name is None else str(values.name)
    return draw_map(basemap, values, classes, name if title is None else title, name, ax)


def draw_map(
    basemap: Basemap,
    values: pd.Series,
    classes: Classes,
    title: str,
    legend: str,
    ax: Axes | None = None,
) -> Axes:
    """Draw values that are in the basemap's order."""
    ax = drawing.map_axes(basemap) if ax is None else ax
    codes = classes.codes(values)
    drawing.draw_areas(ax, basemap, codes, [color for _, color in classes.legend()])
    drawing.draw_title(ax, title)
    drawing.draw_legend(ax, classes, legend, codes, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def side_by_side(
    areas: gpd.GeoDataFrame,
    columns: Sequence[str] | Mapping[str, Column],
    *,
    scheme: str | None = None,
    k: int = 5,
    breaks: Sequence[float] | None = None,
    cmap: str | None = None,
    title: str | None = None,
    axes: Sequence[Axes] | None = None,
) -> list[Axes]:
    """Map several columns on one scale. A mapping gives each panel's title. Returns the axes."""
    named = columns if isinstance(columns, Mapping) else {name: name for name in columns}
    panels = {name: _values(areas, column) for name, column in named.items()}
    if not panels:
        raise DataError("Name at least one column to map.")
    if len({as_numbers(values) is None for values in panels.values()}) > 1:
        raise DataError("Numbers and categories cannot share one scale. Map them separately.")
    pooled = pd.concat(panels.values(), ignore_index=True)
    classes = classify(pooled, scheme, k, breaks, cmap)
    return draw_panels(Basemap(areas), panels, classes, title or "", str(pooled.name or ""), axes)


def panel_axes(basemap: Basemap, panels: int, *, shown: bool = True) -> list[Axes]:
    """A grid of axes that is about as wide as a page."""
    width, height = drawing.map_size(basemap, 4.6)
    columns = min(panels, 2 if width > 1.3 * height or panels == 4 else 3)
    rows = math.ceil(panels / columns)
    across, down = columns * width + 2, rows * (height + 0.6) + 0.4
    figure = drawing.new_figure(across, down, shown=shown)
    if shown:
        return [figure.add_subplot(rows, columns, i + 1) for i in range(panels)]
    size = (width - 0.1) / across, (height + 0.2) / down
    corners = [
        (column * width / across, (rows - 1 - row) * (height + 0.6) / down)
        for row, column in (divmod(i, columns) for i in range(panels))
    ]
    return [drawing.bare_axes(figure, (*corner, *size)) for corner in corners]


def draw_panels(
    basemap: Basemap,
    panels: Mapping[str, pd.Series],
    classes: Classes,
    title: str,
    legend: str,
    axes: Sequence[Axes] | None = None,
) -> list[Axes]:
    """Draw several columns with one legend."""
    placed = panel_axes(basemap, len(panels)) if axes is None else list(np.array(axes, object).flat)
    if len(placed) < len(panels):
        raise DataError(f"There are {len(placed)} axes for {len(panels)} maps. Give one for each.")
    for ax, (name, values) in zip(placed, panels.items(), strict=False):
        drawing.draw_areas(ax, basemap, classes.codes(values), [c for _, c in classes.legend()])
        drawing.draw_title(ax, name, size=13)
    figure = placed[0].figure
    place: dict[str, Any] = {"loc": "outside right center"}
    if not figure.get_constrained_layout():  # beside the maps, however wide its title is
        edge = max(ax.get_position(original=True).x1 for ax in placed)
        place = {"loc": "center left", "bbox_to_anchor": (edge, 0.5)}
    codes = np.concatenate([classes.codes(values) for values in panels.values()])
    drawing.draw_legend(figure, classes, legend, codes, counted=False, **place)
    if title:
        heading = figure.suptitle(title, x=0.01, ha="left", size=16, color=drawing.INK)
        if not figure.get_constrained_layout():
            heading.set(x=0, y=1)
        drawing.verbatim(heading)
    return placed


def draw_links(
    areas: gpd.GeoDataFrame, links: sparse.csr_array, title: str, ax: Axes | None = None
) -> Axes:
    """Draw a sparse matrix's links over the map, with islands picked out."""
    from matplotlib.collections import LineCollection

    basemap = Basemap(areas)
    ax = drawing.map_axes(basemap) if ax is None else ax
    classes = Classes(("Linked", "Island"), ("#f2f2f2", "#e69f00"), categories=(False, True))
    codes = (np.diff(links.indptr) == 0).astype(int)
    drawing.draw_areas(ax, basemap, codes, list(classes.colors))
    pairs = (links + links.T).tocoo()
    once, centers = pairs.row < pairs.col, basemap.centers
    strength = pairs.data[once] / np.quantile(pairs.data, 0.95) if pairs.nnz else pairs.data
    width = float(np.clip(22 / math.sqrt(basemap.n), 0.1, 1.4))
    lines = np.stack([centers[pairs.row[once]], centers[pairs.col[once]]], axis=1)
    ax.add_collection(
        LineCollection(
            list(lines),
            colors="#0072b2",
            linewidths=width * strength.clip(0.2, 1.2),
            rasterized=basemap.is_image,
        ),
        autolim=False,
    )
    x, y = centers[codes == 1].T
    ax.scatter(x, y, 30, "none", edgecolors="#d55e00", linewidths=1, zorder=3)
    drawing.draw_title(ax, title)
    drawing.draw_legend(ax, classes, "Areas", codes, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def save_figure(
    ax: Axes | Sequence[Axes], path: PathLike, *, dpi: int = 200, overwrite: bool = False
) -> None:
    """Write the figure that holds these axes as .png, .svg or .pdf, whole or not at all."""
    figure = np.array(ax, object).flat[0].figure
    with staged_file(check_output(path, FIGURE_SUFFIXES), overwrite) as scratch:
        figure.savefig(scratch, dpi=dpi, bbox_inches="tight", facecolor="white")
