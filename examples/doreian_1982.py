"""The design of Table 1 in Doreian (1982), repeated many times. Is the low intercept a bias?

    python examples/doreian_1982.py FOLDER [REPLICATIONS]

FOLDER is as for doreian_tables.py. His parish types are not in that data, so the error weights
here link parishes within eight types of eight, drawn at random once.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from doreian_tables import LOUISIANA, load

import geospatreg as gsr

if len(sys.argv) < 2:
    sys.exit(__doc__)
parishes, touching = load(Path(sys.argv[1]))["louisiana"]
parishes["kind"] = np.random.default_rng(1982).permutation(len(parishes)) % 8

rows = {}
for rho, lam in [(0.6, 0.5), (0.6, 0.0), (0.0, 0.5), (0.3, 0.3)]:
    study = gsr.monte_carlo(
        LOUISIANA,
        parishes,
        touching,
        error_weights=gsr.weights.block(parishes, "kind"),
        model="sac",
        models=["sac"],
        params=[15, 0, 0.25, 0.2, 0.3, rho, lam],
        sigma2=16,
        replications=int(sys.argv[2]) if len(sys.argv) > 2 else 2000,
        n_jobs=-1,
    )
    rows[f"rho {rho}, lambda {lam}"] = study.table.loc[
        "sac", ["true", "mean", "bias_se", "sd", "coverage"]
    ]
print(pd.concat(rows).round(3).to_string())
