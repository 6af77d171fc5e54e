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
    w = gsr.weights.queen(areas)
    if job == "moran":
        return lambda: gsr.moran(areas["y"], w), lambda t: [t.statistic, t.z]
    if job == "local":
        return (
            lambda: gsr.local_moran(areas["y"], w, permutations=999).table,
            lambda t: [t["statistic"].abs().mean(), t["p_value"].mean()],
        )
    return lambda: gsr.fit(FORMULA, areas, w, model=job), lambda f: [*f.params, f.llf]


def libpysal(job: str, areas: Any) -> Job:
    from libpysal.graph import Graph

    return lambda: Graph.build_contiguity(areas, by_perimeter=True), lambda g: [g.nonzero]


def _as_w(areas: Any) -> Any:
    w = gsr.weights.queen(areas).to_libpysal().to_W()
    w.transform = "r"
    return w


def esda(job: str, areas: Any) -> Job:
    from esda import Moran

    w = _as_w(areas)
    return lambda: Moran(areas["y"].to_numpy(), w, permutations=999), lambda m: [m.I, m.z_rand]


def spreg(job: str, areas: Any) -> Job:
    from spreg import ML_Lag

    y, x, w = areas[["y"]].to_numpy(), areas[COVARIATES].to_numpy(), _as_w(areas)
    return lambda: ML_Lag(y, x, w, method="LU", spat_impacts=None), lambda f: [
        *f.betas.ravel(),
        f.logll,
    ]


def pygeoda(job: str, areas: Any) -> Job:
    import pygeoda as geoda

    opened = geoda.open(areas)
    if job == "queen":
        return lambda: geoda.queen_weights(opened), lambda w: [
            round(w.mean_neighbors() * w.num_obs)
        ]
    w, y = geoda.queen_weights(opened), areas["y"].tolist()
    return (
        lambda: geoda.local_moran(
            w, y, permutations=999, permutation_method="lookup-table", cpu_threads=2
        ),
        # GeoDa's p-values are one-tailed.
        lambda r: [np.abs(r.lisa_values()).mean(), 2 * np.mean(r.lisa_pvalues())],
    )


def main(library: str, job: str, name: str) -> None:
    warnings.simplefilter("ignore")
    prepare, areas, times = globals()[library], gsr.read_layer(path(name)), []
    prepare(job, gsr.read_layer(path("1000")))[0]()
    while len(times) < 3 and sum(times) < 20:
        work, answer = prepare(job, areas)
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    print(
        json.dumps({"seconds": float(np.median(times)), "answer": list(map(float, answer(result)))})
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
