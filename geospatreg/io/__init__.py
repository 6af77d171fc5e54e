"""Layers and tables in, layers out."""

from geospatreg.io.join import join_table
from geospatreg.io.read import read_layer
from geospatreg.io.write import write_layer

__all__ = ["join_table", "read_layer", "write_layer"]
