"""How often true nulls are rejected at 0.05 under uneven variance, and where ML is biased.

python validation/uneven_tests.py REPLICATIONS
"""

import sys
import warnings

import numpy as np
import pandas as pd
from layers import load

import geospatreg as gsr

warnings.simplefilter("ignore", gsr.errors.ModelWarning)
runs = int(sys.argv[1])
areas, w, formula = load("boston")
formula = "y ~" + formula.partition("~")[2]
for model in ("ols", "lag"):
    fit, rejected = gsr.fit(formula, areas.assign(y=np.log(areas["CMEDV"])), w, model=model), {}
    for seed in range(runs if model == "ols" else runs // 4):
        y = gsr.simulate(formula, areas, w, params=fit.params, sigma2=fit.resid**2, seed=seed)
        for cov in ("classical", "robust"):
            tests = gsr.fit(formula, areas.assign(y=y), w, model=model, cov=cov).diagnostics()
            rejected[cov, seed] = {
                name: test.p_value < 0.05
                for name, test in tests.items()
                if "lm_" in name or name == "moran"
            }
    print(model, 100 * pd.DataFrame(rejected).T.groupby(level=0).mean(), sep="\n")

# Blocks of 2 and of 15, where the small blocks have the large errors.
sizes = [2] * 150 + [15] * 40
people = pd.DataFrame({"block": np.repeat(range(len(sizes)), sizes)})
people["a"] = np.random.default_rng(0).normal(size=len(people))
study = gsr.monte_carlo(
    "y ~ a",
    people,
    gsr.weights.block(people, "block"),
    params={"Intercept": 0, "a": 0.3, "rho": 0.5},
    sigma2=pd.Series(np.repeat(sizes, sizes) ** -1.5),
    models=["lag"],
    method=["ml", "gmm"],
    cov="robust",
    replications=runs // 10,
)
print(study.table.xs("rho", level="term"))
