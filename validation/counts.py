"""Counts on real populations: the size of tests, and the coverage of the Leroux model's intervals.

python validation/counts.py tests REPLICATIONS
python validation/counts.py nc_sids|ncovr MEAN_COUNT REPLICATIONS [SHARE_HIDDEN]
python validation/counts.py ages MEAN_COUNT REPLICATIONS
"""

import sys
import warnings

import numpy as np
import pandas as pd
from layers import load

import geospatreg as gsr

warnings.simplefilter("ignore", gsr.errors.GeospatregWarning)


def layer(name):
    """A table with a population and a standardized covariate, and its weights."""
    if name == "ncovr":
        areas, w, _ = load(name)
        size, x = areas["PO90"], areas["RD90"]
    else:
        areas = gsr.datasets.load(name)
        w, size, x = gsr.weights.queen(areas), areas["BIR74"], areas["NWBIR74"] / areas["BIR74"]
    return areas[["geometry"]].assign(size=size, x=(x - x.mean()) / x.std()), w


def sizes(runs):
    """With one risk everywhere, and 7 events in the mean area."""
    for name in ("nc_sids", "ncovr"):
        (areas, w), rows, rng = layer(name), [], np.random.default_rng(0)
        for seed in range(runs):
            areas["y"] = rng.poisson(7 * areas["size"] / areas["size"].mean())
            rates = {"exposure": areas["size"], "permutations": 199, "seed": seed}
            test = gsr.moran(areas["y"], w, **rates)
            glm = gsr.fit_counts("y ~ x", areas, w, exposure="size", model="glm").diagnostics()
            p = {
                "raw": gsr.moran(areas["y"] / areas["size"], w, permutations=0).p_value,
                "normal": test.p_value,
                "permutation": test.p_permutation,
                **{f"glm {key}": found.p_value for key, found in glm.items()},
            }
            rows.append({key: value <= 0.05 for key, value in p.items()})
            for local in (
                (gsr.local_moran, gsr.hot_spots, gsr.local_geary) if seed % 10 == 0 else ()
            ):
                table = local(areas["y"], w, **rates).table
                rows[-1][local.__name__] = (table["p_value"] <= 0.05).mean()
        print(name, (100 * pd.DataFrame(rows).mean()).round(1).to_dict(), flush=True)


def effects_root(w):
    """Times standard normals, it gives area effects with lambda = 0.7 and sigma = 0.5."""
    s = w.restyle("binary").sparse.toarray()
    precision = (0.7 * (np.diag(s.sum(axis=1)) - s) + 0.3 * np.eye(len(s))) / 0.25
    return np.linalg.inv(np.linalg.cholesky(precision)).T


def by_age(mean_count, runs):
    """North Carolina in five age groups, whose counts from 1 to 9 are hidden.

    The shortcut takes each hidden count as 5. A risk is a count's mean over the expected count.
    """
    (areas, w), rows, rng = layer("nc_sids"), [], np.random.default_rng(2)
    root, n = effects_root(w), len(areas)
    people = areas[["size"]].to_numpy() * rng.dirichlet([30, 26, 26, 15, 3], n)
    usual = people * [1, 4, 30, 150, 700]
    usual *= mean_count * n / usual.sum()
    table = areas.loc[areas.index.repeat(5)].rename_axis("area")
    table = table.assign(age=np.tile(range(5), n), people=people.ravel())
    for _ in range(runs):
        means = usual * np.exp(0.3 * areas["x"].to_numpy() + root @ rng.normal(size=n))[:, None]
        y = rng.poisson(means).ravel()
        hidden, row = (y >= 1) & (y <= 9), {}
        for way, stand_in, ends in (("ranges", np.nan, (1, 9)), ("shortcut", 5, None)):
            data = table.assign(y=np.where(hidden, stand_in, y))
            fit = gsr.fit_counts("y ~ x", data, w, exposure="people", age="age", suppressed=ends)
            fields, (low, high) = fit.to_layer(), fit.conf_int().loc["x"]
            risks = means.sum(axis=1) / fields["expected"]
            row[f"{way} slope"] = low <= 0.3 <= high
            row[f"{way} risks"] = risks.between(fields["rate_lo"], fields["rate_hi"]).mean()
        rows.append({"hidden": hidden.mean()} | row)
    print(mean_count, (100 * pd.DataFrame(rows).mean()).round(1).to_dict())


def coverage(name, mean_count, runs, share=0.0):
    """lambda = 0.7, sigma = 0.5, and a slope of 0.3. The smallest `share` of counts is hidden."""
    (areas, w), rows, rng = layer(name), [], np.random.default_rng(1)
    root = effects_root(w)
    truth = np.array([np.log(mean_count / areas["size"].mean()), 0.3, 0.7, 0.25])

    def drawn():
        rate = np.exp(truth[0] + truth[1] * areas["x"] + root @ rng.normal(size=len(root)))
        return rate, pd.Series(rng.poisson(areas["size"] * rate), areas.index)

    most, totals = int(np.quantile([drawn()[1] for _ in range(20)], share)) if share else -1, []
    for _ in range(runs):
        rate, y = drawn()
        areas["y"], rows_hidden = y.mask(y <= most), y <= most
        fit = gsr.fit_counts(
            "y ~ x", areas, w, exposure="size", suppressed=(0, most) if share else None
        )
        limits, fields = fit.conf_int(), fit.to_layer()
        covered = (limits["lower"] <= truth) & (truth <= limits["upper"])
        holds = rate.between(fields["rate_lo"], fields["rate_hi"])
        rows.append([*covered, holds[rows_hidden].mean() if share else holds.mean()])
        totals.append(
            [fit.to_dict().get("suppressed_total", 0), y[rows_hidden].sum(), rows_hidden.mean()]
        )
    if share:
        fitted, true, hidden = np.mean(totals, axis=0)
        print(f"{hidden:.0%} hidden, up to {most}; the total errs by {fitted / true - 1:.1%}")
    print(name, mean_count, "intercept, slope, lambda, sigma2, rates:", 100 * np.mean(rows, axis=0))


if sys.argv[1] == "tests":
    sizes(int(sys.argv[2]))
elif sys.argv[1] == "ages":
    by_age(float(sys.argv[2]), int(sys.argv[3]))
else:
    coverage(sys.argv[1], float(sys.argv[2]), int(sys.argv[3]), *map(float, sys.argv[4:]))
