"""Coverage of the bootstrap's 95% intervals on the design of Doreian's (1982) Table 1.

python validation/bootstrap_1982.py DATA_SETS REFITS
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from layers import corpus

import geospatreg as gsr

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from doreian_tables import LOUISIANA, load

warnings.simplefilter("ignore", gsr.errors.ModelWarning)
parishes, touching = load(corpus())["louisiana"]
parishes["kind"] = np.random.default_rng(1982).permutation(len(parishes)) % 8
model = {"model": "sac", "error_weights": gsr.weights.block(parishes, "kind")}
for rho, lam in [(0.6, 0.5), (0.6, 0.0), (0.0, 0.5), (0.3, 0.3)]:
    truth, covered = [15, 0, 0.25, 0.2, 0.3, rho, lam, 16], []
    for seed in range(int(sys.argv[1])):
        y = gsr.simulate(
            LOUISIANA, parishes, touching, params=truth[:-1], sigma2=16, seed=seed, **model
        )
        fit = gsr.fit(LOUISIANA, parishes.assign(democratic=y), touching, **model)
        table = fit.bootstrap(int(sys.argv[2]), seed=seed, sigma2=True)
        covered.append((table["lower"] <= truth) & (table["upper"] >= truth))
    print(f"rho {rho}, lambda {lam}:", (100 * np.mean(covered, axis=0)).round(1), flush=True)
