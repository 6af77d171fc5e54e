"""Doreian's combined model with two kinds of weights, and a small Monte Carlo study of it.

Outcomes spill over borders, while errors are shared within regions.
"""

import geospatreg as gsr

counties = gsr.datasets.load("nc_sids")
borders = gsr.weights.border(counties)
regions = gsr.weights.block(counties, "L_id")
formula = "outcome ~ log(BIR74)"
truth = {"Intercept": 2, "log(BIR74)": 1.5, "rho": 0.4, "lambda": 0.6}

counties["outcome"] = gsr.simulate(formula, counties, borders, error_weights=regions, params=truth)

# The stepwise check: fit the lag model, then look for error dependence along the second weights.
lag = gsr.fit(formula, counties, borders, model="lag")
print(lag.diagnostics(error_weights=regions)["lm_error"].finding, "\n")
print(gsr.fit(formula, counties, borders, model="sac", error_weights=regions), "\n")

print(
    gsr.monte_carlo(
        formula, counties, borders, error_weights=regions, params=truth, replications=100
    )
)
