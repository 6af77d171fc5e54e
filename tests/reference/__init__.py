"""R's results on the bundled layers, and our weights for the same cases."""

import functools
import json
from pathlib import Path

import geospatreg as gsr

R = json.loads(Path(__file__).with_name("spatialreg.json").read_text())
RATES = json.loads(Path(__file__).with_name("rates.json").read_text())
LAYERS = ("columbus", "eire", "nc_sids", "boston")
KINDS = ("queen", "binary", "border", "knn", "islands")


@functools.cache
def planar(name):
    return gsr.datasets.load(name).set_crs(None, allow_override=True)


@functools.cache
def weights(name, kind):
    areas = planar(name)
    return {
        "queen": lambda: gsr.weights.queen(areas),
        "binary": lambda: gsr.weights.queen(areas, style="binary"),
        "border": lambda: gsr.weights.border(areas),
        "knn": lambda: gsr.weights.knn(areas, 4),
        "islands": lambda: gsr.weights.distance_band(areas, R[name]["reach"]),
    }[kind]()
