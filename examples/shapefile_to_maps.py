"""From a shapefile to residual maps and a styled layer.

    python examples/shapefile_to_maps.py [LAYER FORMULA]

With no arguments it uses the Boston tracts. It writes into ./residual-maps.
"""

import sys
from pathlib import Path

import geospatreg as gsr

out = Path("residual-maps")
if len(sys.argv) == 3:
    path, formula = sys.argv[1:]
else:
    path, formula = out / "tracts.shp", "log(CMEDV) ~ RM + log(LSTAT) + CRIM"
    gsr.write_layer(gsr.datasets.load("boston"), path, overwrite=True)

areas = gsr.read_layer(path)
w = gsr.weights.border(areas)
fits = {model: gsr.fit(formula, areas, w, model=model) for model in ("ols", "lag", "error")}
print(fits["ols"].diagnostics()["moran"].finding)

comparison = gsr.compare(fits)
print(comparison)
gsr.maps.save_figure(comparison.plot(), out / "residuals.png", overwrite=True)

best = min(fits.values(), key=lambda fit: fit.aic)
best.save(out / "best.gpkg", overwrite=True)
print(f"The {best.model} model has the lowest AIC. Its residuals are in {out / 'best.gpkg'}.")
