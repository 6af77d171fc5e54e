"""Are high rates of sudden infant death clustered in North Carolina, and over what distance?

It writes ./correlogram.png.
"""

import numpy as np

import geospatreg as gsr

counties = gsr.datasets.load("nc_sids")
counties["rate"] = 1000 * counties["SID74"] / counties["BIR74"]
counties["level"] = np.where(counties["rate"] > counties["rate"].median(), "high", "low")

print(gsr.join_counts(counties["level"], gsr.weights.rook(counties, style="binary")), "\n")
print(gsr.correlogram(counties["rate"], gsr.weights.rook(counties), max_order=5), "\n")

by_distance = gsr.distance_correlogram(counties, "rate", bins=range(0, 300_001, 50_000))
print(by_distance)
gsr.maps.save_figure(by_distance.plot(), "correlogram.png", overwrite=True)
