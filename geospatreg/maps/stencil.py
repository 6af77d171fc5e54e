"""Shapes that are turned into pixels once, and then colored for any number of maps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.backend_bases import RendererBase


@dataclass(frozen=True, eq=False)
class Stencil:
    """Each pixel has four samples, and each sample is a place in a palette.

    The palette has the n fills, the n outlines, and the paper. `first` is each pixel's first
    sample. The pixels whose samples differ are `mixed`, and theirs are in `samples` (4, mixed).
    """

    first: np.ndarray
    mixed: np.ndarray
    samples: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, n: int, outlined: bool) -> "Stencil":
        """From the row under each sample, which is -1 on the paper."""
        places = rows
        if outlined:
            across, along = rows[:, 1:] != rows[:, :-1], rows[1:] != rows[:-1]
            on_edge = np.zeros(rows.shape, bool)
            on_edge[:, 1:] = across
            on_edge[:, :-1] |= across
            on_edge[1:] |= along
            on_edge[:-1] |= along
            on_edge[[0, -1]] = on_edge[:, [0, -1]] = True
            places = rows + (on_edge & (rows >= 0)) * np.int32(n)
        corners = [np.ascontiguousarray(places[i::2, j::2]) for i in (0, 1) for j in (0, 1)]
        first = corners[0]
        mixed = np.flatnonzero(
            (first != corners[1]) | (first != corners[2]) | (first != corners[3])
        )
        return cls(first, mixed, np.array([corner.take(mixed) for corner in corners]))

    def paint(self, fills: np.ndarray, outlines: np.ndarray) -> np.ndarray:
        """An RGBA image on white paper, bottom line first. Colors are (n, 4), from 0 to 1."""
        palette = (np.vstack([fills, outlines, np.ones(4)]) * 255).round()
        # A color's four channels travel together as one integer.
        image = palette.astype(np.uint8).view(np.uint32).ravel().take(self.first)
        sums = palette.astype(np.uint16).view(np.uint64).ravel().take(self.samples).sum(axis=0)
        means = (sums.view(np.uint16) + 2) // 4
        image.ravel()[self.mixed] = means.astype(np.uint8).view(np.uint32)
        return image.view(np.uint8).reshape(*image.shape, 4)


def painted_areas(
    bounds: np.ndarray,
    stencil: Callable[[int, int], Stencil],
    fills: np.ndarray,
    edges: np.ndarray,
    points: np.ndarray,
) -> "Artist":
    """An artist that colors the stencil of its size. `points` are the widths of the outlines."""
    from matplotlib.artist import Artist

    class PaintedAreas(Artist):
        def draw(self, renderer: "RendererBase") -> None:
            low, high = self.get_transform().transform(bounds.reshape(2, 2))
            width, height = np.maximum((high - low).round(), 1).astype(int).tolist()
            # The stencil's outlines are one pixel wide, so thinner ones are paler.
            ink = np.minimum(points * renderer.points_to_pixels(1.0), 1)[:, None]
            image = stencil(width, height).paint(fills, ink * edges + (1 - ink) * fills)
            renderer.draw_image(renderer.new_gc(), round(low[0]), round(low[1]), image)

    return PaintedAreas()
