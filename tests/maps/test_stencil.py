"""Maps that are painted from a stencil look like those that matplotlib draws."""

import io

import numpy as np
import pytest
from PIL import Image

from geospatreg.maps.basemap import Basemap
from geospatreg.maps.choropleth import draw_map
from geospatreg.maps.classes import classify
from geospatreg.maps.drawing import map_axes
from geospatreg.report.png import Pictures
from tests.layers import voronoi


@pytest.mark.parametrize("overlapping", [False, True])
@pytest.mark.slow
def test_a_painted_map_equals_a_drawn_one(overlapping):
    areas, pictures = voronoi(1200), Pictures()
    if overlapping:
        areas.geometry = areas.scale(1.2, 1.2)
    values = areas.centroid.y.rank() % 97
    for name in ("painted", "drawn"):
        basemap = Basemap(areas, for_pictures=name == "painted")
        assert basemap.is_painted == (name == "painted")
        ax = map_axes(basemap, shown=False)
        pictures.add(name, draw_map(basemap, values, classify(values), "Title", "Legend", ax))
    painted, drawn = (Image.open(io.BytesIO(pictures.png(name))) for name in ("painted", "drawn"))
    assert painted.size == drawn.size
    assert painted.info["dpi"] == pytest.approx((200, 200), abs=0.01)
    gaps = np.abs(np.asarray(painted, float) - np.asarray(drawn, float))
    assert np.median(gaps) == 0
    assert gaps.mean() < 3  # of 255
