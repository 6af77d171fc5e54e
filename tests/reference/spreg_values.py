"""Writes spreg.json. With spreg installed, from the repository's root:

python -m tests.reference.spreg_values
"""

import json
from pathlib import Path

import numpy as np

from tests.reference import planar, weights

COVARIATES = ["CRIM", "RM", "NOX"]
CUTOFF = 0.03


def _values(model):
    return {
        "params": np.ravel(model.betas).tolist(),
        "bse": np.sqrt(np.diag(model.vm)).tolist(),
    }


def _tighten(spreg):
    """spreg's optimizer stops at about 1e-5, so ask it for all that it can give."""
    optimize = spreg.utils.op
    search = optimize.fmin_l_bfgs_b

    def finer(function, start, **options):
        found = search(function, start, **options)
        x, h = found[0].copy(), 1e-4
        for _ in range(4):  # Newton's steps
            low, here, high = (float(np.ravel(function(x + step))[0]) for step in (-h, 0, h))
            x -= h * (high - low) / (2 * (high - 2 * here + low))
        return (x, *found[1:])

    optimize.fmin_l_bfgs_b = finer


def main():
    import libpysal
    import spreg

    _tighten(spreg)
    areas = planar("boston")
    w = libpysal.weights.WSP(weights("boston", "queen").sparse).to_W()
    w.transform = "r"
    y, x = np.log(areas[["CMEDV"]].to_numpy(float)), areas[COVARIATES].to_numpy(float)
    outside = {"yend": areas[["LSTAT"]].to_numpy(float)}
    outside["q"] = areas[["AGE", "INDUS"]].to_numpy(float)
    centers = np.column_stack([areas.centroid.x, areas.centroid.y])
    kernel = libpysal.weights.Kernel(centers, bandwidth=CUTOFF, function="triangular")
    lag, hom = {"w": w, "w_lags": 2}, {"A1": "hom_sc"}
    fits = {
        "ols hac": spreg.OLS(y, x, robust="hac", gwk=kernel),
        "lag classical": spreg.GM_Lag(y, x, spat_diag=True, **lag),
        "lag robust": spreg.GM_Lag(y, x, robust="white", **lag),
        "lag hac": spreg.GM_Lag(y, x, robust="hac", gwk=kernel, **lag),
        "durbin robust": spreg.GM_Lag(y, x, robust="white", slx_lags=1, **lag),
        "error classical": spreg.GM_Error_Hom(y, x, w, **hom),
        "error robust": spreg.GM_Error_Het(y, x, w),
        "sac classical": spreg.GM_Combo_Hom(y, x, **lag, **hom),
        "sac robust": spreg.GM_Combo_Het(y, x, **lag),
        "ols classical iv": spreg.TSLS(y, x, w=w, spat_diag=True, **outside),
        "ols robust iv": spreg.TSLS(y, x, robust="white", **outside),
        "lag robust iv": spreg.GM_Lag(y, x, robust="white", **lag, **outside),
        "error robust iv": spreg.GM_Endog_Error_Het(y, x, w=w, **outside),
        "sac robust iv": spreg.GM_Combo_Het(y, x, **lag, **outside),
    }
    found = {name: _values(model) for name, model in fits.items()}
    for name in ("lag classical", "ols classical iv"):
        found[name]["anselin_kelejian"] = float(fits[name].ak_test[0])
    regimes = spreg.ML_Lag_Regimes(
        y, x, (areas["RAD"] > 5).astype(int).tolist(), w, regime_lag_sep=False, epsilon=1e-12
    )
    chow = {"chow": float(regimes.chow.joint[0]), "by_term": regimes.chow.regi[:, 0].tolist()}
    found["regimes"] = _values(regimes) | chow | {"llf": float(regimes.logll)}
    text = json.dumps({"version": spreg.__version__, **found})
    Path(__file__).with_name("spreg.json").write_text(text.replace("}, ", "},\n ") + "\n")


if __name__ == "__main__":
    main()
