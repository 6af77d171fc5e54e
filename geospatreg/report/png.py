"""Figures as PNG files, each drawn once and compressed while the next is drawn."""

import struct
import zlib
from collections.abc import Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TYPE_CHECKING, cast

import numpy as np

from geospatreg._types import Axes
from geospatreg.maps.drawing import DPI

if TYPE_CHECKING:
    from matplotlib.backend_bases import RendererBase
    from matplotlib.figure import Figure

_MARGIN_INCHES = 0.1
# A text chunk, by which a later run knows the file for ours.
STAMP = b"tEXtSoftware\0geospatreg"


class Pictures:
    """A series of pictures, each under a key."""

    def __init__(self) -> None:
        self._worker = ThreadPoolExecutor(1)
        self._started: dict[Hashable, Future[bytes]] = {}

    def add(self, key: Hashable, ax: Axes) -> None:
        """Start on a PNG of the figure that has these axes."""
        self._started[key] = self._worker.submit(_as_png, _pixels(cast("Figure", ax.figure)))

    def png(self, key: Hashable) -> bytes:
        """A file's bytes."""
        return self._started[key].result()


def _pixels(figure: "Figure") -> np.ndarray:
    """The figure's contents with a margin, as (height, width, RGBA)."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.transforms import Bbox

    canvas = FigureCanvasAgg(figure)
    box = figure.get_tightbbox(_ruler(figure.dpi)).padded(_MARGIN_INCHES)
    # Whole pixels keep a map the same size, wherever its legend ends.
    box = Bbox(np.round(box.get_points() * DPI) / DPI)
    figure.savefig(_Nowhere(), format="rgba", dpi=DPI, bbox_inches=box, facecolor="white")  # type: ignore[arg-type]
    pixels = np.asarray(canvas.buffer_rgba())
    # A figure is a web of cycles, and would hold its pixels until the collector came by.
    del canvas.renderer
    return pixels


@cache
def _ruler(dpi: float) -> "RendererBase":
    """Measures text. A renderer remembers what it has measured, and figures share many labels."""
    from matplotlib.backends.backend_agg import RendererAgg

    return RendererAgg(1, 1, dpi)


class _Nowhere:
    """A file that keeps nothing, since the canvas has the pixels already."""

    def write(self, data: object) -> None:
        pass

    def seek(self, position: int) -> None:
        pass


def _as_png(pixels: np.ndarray) -> bytes:
    """Pillow would try five filters on each line. Flat colors pack better with none, which is 0."""
    height, width, _ = pixels.shape
    lines = np.zeros((height, 1 + 3 * width), np.uint8)
    colors = lines[:, 1:].reshape(height, width, 3)
    for channel in range(3):
        colors[:, :, channel] = pixels[:, :, channel]
    per_metre = round(DPI / 0.0254)
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0),
        b"pHYs" + struct.pack(">IIB", per_metre, per_metre, 1),
        STAMP,
        b"IDAT" + zlib.compress(lines.data, 3),
        b"IEND",
    ]
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
