"""On ncovr with rho = 0.6: coverage with y missing at random, and the bias that a buffer leaves.

python validation/gaps.py REPLICATIONS
"""

import sys
import warnings

import numpy as np
from layers import load

import geospatreg as gsr

warnings.simplefilter("ignore", gsr.errors.GeospatregWarning)
areas, w, _ = load("ncovr")
formula, truth = "y ~ RD90 + PS90", {"Intercept": 1, "RD90": 2, "PS90": 1, "rho": 0.6}
areas = areas[["RD90", "PS90", "STATE_NAME", "geometry"]]
draws = [
    gsr.simulate(formula, areas, w, params=truth, sigma2=16, seed=seed)
    for seed in range(int(sys.argv[1]))
]
print("missing: mean rho and coverage if dropped; if kept; coverage of predictions")
for share in (0.1, 0.3, 0.6):
    rows = []
    for seed, y in enumerate(draws):
        gap = np.random.default_rng([1, seed]).random(len(y)) < share
        row = []
        for missing in ("drop", "keep"):
            fit = gsr.fit(formula, areas.assign(y=y.mask(gap)), w, missing=missing)
            lower, upper = fit.conf_int().loc["rho"]
            row += [fit.params["rho"], lower <= 0.6 <= upper]
        table = fit.predict(kind="neighbors", interval=0.95)
        rows.append([*row, y.between(table["lower"], table["upper"])[gap].mean()])
    print(share, np.mean(rows, axis=0).round(3), flush=True)

print("state: areas; mean rho and coverage if cut out; with a buffer")
for state in ("Tennessee", "Iowa", "Georgia", "Colorado", "Pennsylvania"):
    inside, rows = areas["STATE_NAME"] == state, []
    for y in draws:
        cut = gsr.fit(formula, areas.assign(y=y)[inside], w)
        buffered = gsr.fit(formula, areas.assign(y=y), w, study_area=inside)
        rows.append(
            [
                value
                for rho, se in [(fit.params["rho"], fit.bse["rho"]) for fit in (cut, buffered)]
                for value in (rho, abs(rho - 0.6) <= 1.96 * se)
            ]
        )
    print(state, inside.sum(), np.mean(rows, axis=0).round(3), flush=True)
