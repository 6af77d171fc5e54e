"""Time one job of one Python library, and print its seconds and answer as JSON.

Imports, reading and a warm-up on a small map are not timed. Each repeat starts from fresh
weights, so that nothing computed in one serves the next.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from maps import FORMULA, path

import geospatreg as gsr

# What to time, and how to get a comparable answer from its result.
Job = tuple[Callable[[], Any], Callable[[Any], list[float]]]
COVARIATES = ["x1", "x2", "x3", "x4"]


def geospatreg(job: str, areas: Any) -> Job:
    if job in ("border", "queen"):
        return lambda: getattr(gsr.weights, job)(areas), lambda w: [w.sparse.nnz]
    if job == "wide_analyze":
        is_real = "HR90" in areas
        formula = "HR90 ~ RD90 + PS90 + MA90 + DV90 + UE90" if is_real else FORMULA
        weights = "distance_band:200000" if is_real else "queen"
        return lambda: gsr.analyze(formula, areas, weights), lambda a: [
            f.llf for f in a.fits.values()
        ]
    kind, _, rest = job.partition("_")
    if kind == "band":
        band = gsr.weights.distance_band(areas, float(rest))
        return lambda: gsr.fit(FORMULA, areas, band), lambda f: [*f.params, f.llf]
    w = gsr.weights.queen(areas)
    if job == "moran":
        return lambda: gsr.moran(areas["y"], w), lambda t: [t.statistic, t.z]
    if job in ("local", "hot_spots", "local_geary"):
        test = getattr(gsr, "local_moran" if job == "local" else job)
        return lambda: test(areas["y"], w, permutations=999).table, lambda t: [t["p_value"].mean()]
    if kind in ("gmm", "robust"):
        options = {"model": rest, "method": "gmm", "cov": "classical" if kind == "gmm" else kind}
        return lambda: gsr.fit(FORMULA, areas, w, **options), lambda f: list(f.params)
    return lambda: gsr.fit(FORMULA, areas, w, model=job), lambda f: [*f.params, f.llf]


def libpysal(job: str, areas: Any) -> Job:
    from libpysal.graph import Graph

    return lambda: Graph.build_contiguity(areas, by_perimeter=True), lambda g: [g.nonzero]


def _as_w(areas: Any) -> Any:
    w = gsr.weights.queen(areas).to_libpysal().to_W()
    w.transform = "r"
    return w


def esda(job: str, areas: Any) -> Job:
    import esda as library

    w, y = _as_w(areas), areas["y"].to_numpy()
    if job == "moran":
        return lambda: library.Moran(y, w, permutations=999), lambda m: [m.I, m.z_rand]
    options = {"permutations": 999, "keep_simulations": False, "n_jobs": 2}
    tests = {
        "local": lambda: library.Moran_Local(y, w, **options),
        "hot_spots": lambda: library.G_Local(y - y.min(), w, star=True, **options),
        "local_geary": lambda: library.Geary_Local(w, **options).fit(y),
    }
    return tests[job], lambda r: [2 * r.p_sim.mean()]  # its p-values are one-tailed


def spreg(job: str, areas: Any) -> Job:
    import spreg as library

    y, x, w = areas[["y"]].to_numpy(), areas[COVARIATES].to_numpy(), _as_w(areas)
    if job == "lag":
        return (
            lambda: library.ML_Lag(y, x, w, method="LU", spat_impacts=None),
            lambda f: [*f.betas.ravel(), f.logll],
        )
    lagged = {"w": w, "w_lags": 2, "spat_impacts": None}
    fits = {
        "gmm_lag": lambda: library.GM_Lag(y, x, spat_diag=False, **lagged),
        "gmm_error": lambda: library.GM_Error_Hom(y, x, w, A1="hom_sc"),
        "robust_lag": lambda: library.GM_Lag(y, x, robust="white", spat_diag=False, **lagged),
        "robust_error": lambda: library.GM_Error_Het(y, x, w),
        "robust_sac": lambda: library.GM_Combo_Het(y, x, w=w, w_lags=2),
    }
    return fits[job], lambda f: list(f.betas.ravel())


def pygeoda(job: str, areas: Any) -> Job:
    import pygeoda as geoda

    opened = geoda.open(areas)
    if job == "queen":
        return lambda: geoda.queen_weights(opened), lambda w: [
            round(w.mean_neighbors() * w.num_obs)
        ]
    w, y = geoda.queen_weights(opened), (areas["y"] - areas["y"].min()).tolist()
    test = getattr(geoda, {"local": "local_moran", "hot_spots": "local_gstar"}.get(job, job))
    return (
        lambda: test(w, y, permutations=999, permutation_method="lookup-table", cpu_threads=2),
        lambda r: [2 * np.mean(r.lisa_pvalues())],  # its p-values are one-tailed
    )


def main(library: str, job: str, name: str) -> None:
    warnings.simplefilter("ignore")
    prepare, areas, times = globals()[library], gsr.read_layer(path(name)), []
    if name == "ncovr":
        areas = areas.set_crs("EPSG:4326")
    prepare(job, gsr.read_layer(path("1000")))[0]()
    while len(times) < 3 and sum(times) < 5:
        work, answer = prepare(job, areas)
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    print(
        json.dumps({"seconds": float(np.median(times)), "answer": list(map(float, answer(result)))})
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
