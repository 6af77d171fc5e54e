"""The count model: on ncovr beside mgcv's Markov random field, and on a large made-up map.

python benchmarks/counts.py ncovr SECONDS_FOR_MGCV
python benchmarks/counts.py AREAS
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import maps
import numpy as np

import geospatreg as gsr

# mgcv refuses more coefficients than rows, so each row is split in two.
MGCV = """
library(mgcv)
d <- read.csv("counts.csv"); d$id <- factor(seq_len(nrow(d)))
links <- read.csv("links.csv", header = FALSE)
nb <- split(links$V2, factor(links$V1, levels(d$id)))
halves <- rbind(transform(d, y = y %/% 2, m = m / 2), transform(d, y = y - y %/% 2, m = m / 2))
print(system.time(gam(y ~ x + s(id, bs = "mrf", xt = list(nb = nb)), offset = log(m),
                      family = poisson, data = halves, method = "REML")))
"""

if sys.argv[1] == "ncovr":
    areas = gsr.read_layer(Path(os.environ["GEOSPATREG_CORPUS"], "ncovr", "NAT.shp"))
    areas = areas.assign(y=(3 * areas["HC90"]).round(), m=areas["PO90"], x=areas["RD90"])
else:
    if not maps.path(sys.argv[1]).exists():
        maps.CACHE.mkdir(exist_ok=True)
        maps.make(int(sys.argv[1]))
    areas, rng = gsr.read_layer(maps.path(sys.argv[1])), np.random.default_rng(0)
    size = rng.lognormal(1, 0.7, len(areas))
    areas = areas.assign(y=rng.poisson(size * np.exp(0.15 * areas["y"])), m=size, x=areas["x1"])
w = gsr.weights.queen(areas)
start = time.perf_counter()
fit = gsr.fit_counts("y ~ x", areas, w, exposure="m")
seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(f"{seconds:.1f} s, {peak / 1e6:.1f} GB, {fit.params.round(3).to_dict()}", flush=True)

if sys.argv[1] == "ncovr":
    with tempfile.TemporaryDirectory() as folder:
        areas[["y", "m", "x"]].to_csv(Path(folder, "counts.csv"))
        np.savetxt(Path(folder, "links.csv"), np.transpose(w.sparse.nonzero()) + 1, "%d", ",")
        Path(folder, "fit.R").write_text(MGCV)
        try:
            subprocess.run(["Rscript", "fit.R"], cwd=folder, timeout=int(sys.argv[2]), check=True)
        except subprocess.TimeoutExpired:
            print(f"mgcv had not finished after {sys.argv[2]} s")
