"""Coverage of 95% intervals when each area keeps its real error size, and when all are alike.

python validation/uneven.py LAYER REPLICATIONS [MODEL ...]
"""

import sys
import warnings

from layers import load

import geospatreg as gsr

warnings.simplefilter("ignore", gsr.errors.DataWarning)
warnings.simplefilter("ignore", gsr.errors.ModelWarning)
areas, w, formula = load(sys.argv[1])
for model in sys.argv[3:] or ["ols", "slx", "lag", "error", "sac", "durbin", "durbin_error"]:
    fit = gsr.fit(formula, areas, w, model=model)
    for errors, sigma2 in [("own", fit.resid**2), ("even", fit.sigma2)]:
        study = gsr.monte_carlo(
            formula,
            areas,
            w,
            model=model,
            models=[model],
            params=fit.params,
            sigma2=sigma2,
            cov=["classical", "robust"] if errors == "own" else "robust",
            impacts=True,
            replications=int(sys.argv[2]),
        )
        table = study.table[study.table["mean_se"] > 0].drop("sigma2", level="term")
        for name, rows in table["coverage"].groupby("model", sort=False):
            span = f"{100 * rows.min():.1f} to {100 * rows.max():.1f}"
            print(f"{sys.argv[1]} {errors:5} {name:20} {span}  {rows.idxmin()[1]}", flush=True)
