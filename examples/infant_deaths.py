"""Sudden infant deaths in North Carolina, 1974 to 1978: raw rates beside smoothed ones.

python examples/infant_deaths.py
"""

import geospatreg as gsr

counties = gsr.datasets.load("nc_sids")
w = gsr.weights.queen(counties)
print(gsr.moran(counties["SID74"], w, exposure=counties["BIR74"]).finding)

fit = gsr.fit_counts("SID74 ~ 1", counties, w, exposure="BIR74")
print(fit)
highest = fit.to_layer().nlargest(5, "rate").set_index("NAME")
print("Deaths per 1,000 births:")
print((1000 * highest[["raw_rate", "rate", "rate_lo", "rate_hi"]]).round(1))
gsr.maps.save_figure(fit.plot_rates(), "infant_deaths.png", overwrite=True)
