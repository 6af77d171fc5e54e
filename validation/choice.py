"""How often `analyze` chooses the true model, and how well the chosen model's intervals cover.

python validation/choice.py DRAWS
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import geospatreg as gsr

FORMULA = "y ~ RM + log(LSTAT) + CRIM"


def draw(areas: pd.DataFrame, truth: dict, seed: int) -> dict[str, float]:
    """One map from the true model. Without spillover, the direct effect is the total."""
    warnings.simplefilter("ignore")
    w = gsr.weights.queen(areas)
    y = gsr.simulate(FORMULA, areas, w, seed=seed, **truth["how"])
    result = gsr.analyze(FORMULA, areas.assign(y=y), w, checks=False, permutations=1)
    effects, found = result.effects, {"right model": result.chosen == truth["how"]["model"]}
    for kind in ("direct", "total"):
        shown = kind if kind in effects.index.get_level_values("kind") else "total"
        limits, true = effects.xs(shown, level="kind"), truth["impacts"][kind] * [1, np.log(1.1), 1]
        found[kind] = ((limits["lower"] <= true) & (true <= limits["upper"])).mean()
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    boston = gsr.datasets.load("boston").assign(y=lambda table: np.log(table["CMEDV"]))
    for model in ("ols", "lag", "error", "durbin"):
        fit = gsr.fit(FORMULA, boston, "queen", model=model)
        for name, sigma2 in (("even", fit.sigma2), ("own", fit.resid**2)):
            how = {"model": model, "params": fit.params, "sigma2": sigma2}
            truth = {"how": how, "impacts": fit.impacts()}
            rows = Parallel(-1)(delayed(draw)(boston, truth, s) for s in range(int(sys.argv[1])))
            print(model, name, (100 * pd.DataFrame(rows).mean()).round(1).to_dict(), flush=True)
