"""Choropleths. Each function takes matplotlib axes, or makes them, and returns them."""

from geospatreg.maps.choropleth import choropleth, save_figure, side_by_side

__all__ = ["choropleth", "save_figure", "side_by_side"]
