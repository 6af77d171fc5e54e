"""Time geospatreg beside its peers, check that the answers agree, and print Markdown tables.

    python benchmarks/run.py                  everything; about half an hour
    python benchmarks/run.py lag:10000 sac    only the jobs whose names start so
    python benchmarks/run.py --alone ...      without the peers

It needs `pip install ".[bench]"`, and R with spatialreg. France needs GEOSPATREG_CORPUS.
Every contender runs in a process of its own, one at a time.
"""

import json
import math
import os
import platform
import subprocess
import sys
import time
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from maps import FORMULA, path

HERE, PYTHON = Path(__file__).parent, sys.executable
# Job, map, peer, target ratio, and the relative difference allowed between answers.
JOBS = [
    ("border", "100000", "libpysal", 20, 0),
    ("border", "france", "libpysal", 10, 0),
    ("queen", "100000", "pygeoda", 2, 0),
    ("moran", "100000", "esda", 2, 1e-8),
    ("local", "100000", "pygeoda", 3, 0.05),  # the mean p-value varies by 1.5% with the seed
    ("lag", "10000", "spreg", 200, 1e-5),
    *((job, n, "R", 4, 1e-5) for job in ("lag", "error") for n in ("10000", "100000")),
    *(("sac", n, "R", 20, 1e-4) for n in ("10000", "100000")),  # R's search stops early
    ("whole", "100000", "R", 6, 1e-5),
    ("whole", "1000000", "R", 5, 1e-5),
]
STAGED = ("10000", "100000", "1000000")


def measure(*command: Any, solver: str = "default") -> tuple[Any, float, float]:
    """A process's JSON output, its seconds, and its peak memory in GB."""
    start, env = time.perf_counter(), os.environ | {"GEOSPATREG_SOLVER": solver}
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True, env=env)
    assert process.stdout is not None
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return json.loads(output[output.index("{") :]), time.perf_counter() - start, peak


def contend(
    library: str, job: str, name: str, solver: str = "default"
) -> tuple[list[float], float, float]:
    """One contender's answer, seconds and peak memory."""
    if library == "R":
        found, seconds, peak = measure("Rscript", HERE / "contenders.R", job, path(name))
    elif job == "whole":
        found, seconds, peak = measure(
            PYTHON, "-m", "geospatreg", "fit", path(name), FORMULA, "--json", solver=solver
        )
        found["answer"] = [*found["params"].values(), found["llf"]]
    else:
        found, seconds, peak = measure(
            PYTHON, HERE / "contenders.py", library, job, name, solver=solver
        )
    return found["answer"], seconds if job == "whole" else found["seconds"], peak


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def main(wanted: list[str], alone: bool) -> int:
    def chosen(label: str) -> bool:
        return not wanted or any(label == word or label.startswith(f"{word}:") for word in wanted)

    jobs = [
        j for j in JOBS if chosen(f"{j[0]}:{j[1]}") and (j[1] != "france" or path(j[1]).exists())
    ]
    staged = [name for name in STAGED if chosen(f"analyze:{name}")]
    for name in {"1000", *staged, *(job[1] for job in jobs)}:
        if not path(name).exists():
            subprocess.run([PYTHON, HERE / "maps.py", name], check=True)
    libraries = [
        "geospatreg",
        "numpy",
        "scipy",
        "shapely",
        *([] if alone else ["libpysal", "esda", "spreg", "pygeoda"]),
    ]
    print(
        f"Python {platform.python_version()}, {os.cpu_count()} cores ({platform.machine()});",
        ", ".join(f"{name} {version(name)}" for name in libraries),
        "\n",
    )

    failures = 0
    row("Job", "Areas", "Ours", "Peer", "Ratio", "Target", "Answers", "With CHOLMOD")
    row(*["---"] * 8)
    for job, name, peer, target, allowed in jobs:
        ours, seconds, peak = contend("geospatreg", job, name)
        against, extra = ["", "", f"{target}x", ""], ""
        if peer == "R" and name != "10000" and find_spec("cvxopt"):
            extra = "{1:.3g} s, {2:.1f} GB".format(*contend("geospatreg", job, name, "cholmod"))
        if not alone:
            theirs, slower, larger = contend(peer, job, name)
            agree = all(
                math.isclose(a, b, rel_tol=allowed, abs_tol=allowed / 10)
                for a, b in zip(ours, theirs, strict=True)
            )
            failures += not agree
            verdict = "agree" if agree else f"DIFFER: {ours} and {theirs}"
            against = [
                f"{peer} {slower:.3g} s, {larger:.1f} GB",
                f"{slower / seconds:.3g}x".replace("e+0", "e"),
                f"{target}x",
                verdict,
            ]
        row(
            job,
            f"{int(name):,}" if name.isdigit() else "France",
            f"{seconds:.3g} s, {peak:.1f} GB",
            *against,
            extra,
        )

    runs = [measure(PYTHON, HERE / "stages.py", name) for name in staged]
    if runs:
        print()
        row("Stage of analyze, in seconds", *(f"{int(name):,}" for name in staged))
        row(*["---"] * (1 + len(runs)))
        for stage in runs[0][0]:
            row(stage, *(f"{found[stage]:.1f}" for found, _, _ in runs))
        row("Whole process", *(f"{seconds:.1f}" for _, seconds, _ in runs))
        row("Peak memory, GB", *(f"{peak:.1f}" for _, _, peak in runs))
    return failures


if __name__ == "__main__":
    sys.exit(main([word for word in sys.argv[1:] if word != "--alone"], "--alone" in sys.argv))
