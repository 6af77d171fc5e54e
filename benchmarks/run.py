"""Time geospatreg beside its peers, check that the answers agree, and print a Markdown table.

    python benchmarks/run.py                  everything, three times; over two hours
    python benchmarks/run.py lag:10000 sac    only the jobs whose names start so
    python benchmarks/run.py --alone ...      without the peers
    python benchmarks/run.py --runs 1 ...     once

It needs `pip install ".[bench]"`, and R with spatialreg. France and ncovr need GEOSPATREG_CORPUS.
Every contender runs in a process of its own, one at a time.
"""

import argparse
import compileall
import json
import math
import os
import platform
import subprocess
import sys
import tempfile
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from statistics import median

import psutil
from maps import CACHE, FORMULA, path

HERE, PYTHON = Path(__file__).absolute().parent, sys.executable
RELEASED = "78f78b6"
# Job, map, peers, and the relative difference allowed between answers.
JOBS = [
    *(("analyze", n, ["released"], 1e-7) for n in ("10000", "100000", "1000000")),
    *(("analyze_queen", n, ["R"], 1e-5) for n in ("10000", "100000")),
    ("demo", "1000", ["released"], 1e-7),
    ("wide_analyze", "ncovr", ["released"], 1e-7),
    ("whole_knn", "100000", ["released"], 1e-7),
    *(("whole", n, ["R", "cholmod"], 1e-5) for n in ("100000", "1000000")),
    ("whole", "10000000", [], 0),
    *((job, "10000", ["R"], 1e-5) for job in ("band_1830", "band_3650")),
    ("lag", "10000", ["spreg"], 1e-5),
    *((job, n, ["R"], 1e-5) for job in ("lag", "error") for n in ("10000", "100000")),
    *(("sac", n, ["R"], 1e-4) for n in ("10000", "100000")),  # R's search stops early
    *((f"gmm_{m}", "100000", ["spreg"], 1e-4) for m in ("lag", "error")),
    *((f"robust_{m}", "100000", ["spreg"], 1e-4) for m in ("lag", "error", "sac")),
    *(("border", name, ["libpysal"], 0) for name in ("100000", "france")),
    ("queen", "100000", ["pygeoda"], 0),
    ("moran", "100000", ["esda"], 1e-8),
    # The mean p-value varies by a few percent with the seed.
    *((job, "100000", ["pygeoda", "esda"], 0.06) for job in ("local", "hot_spots", "local_geary")),
]


@dataclass(frozen=True)
class Timing:
    answer: list[float]
    seconds: float
    gigabytes: float


def released_copy() -> Path:
    """The released package, from this repository's history."""
    folder = CACHE.absolute() / RELEASED
    if not folder.exists():
        archive = folder.with_suffix(".zip")
        subprocess.run(["git", "archive", "-o", archive, RELEASED], cwd=HERE.parent, check=True)
        with zipfile.ZipFile(archive) as files:
            files.extractall(folder)
    return folder


def sampled_peak(process: psutil.Process) -> int:
    """The most bytes that a process and its children held together, looking five times a second."""
    peak = 0
    with suppress(psutil.Error):
        while True:
            family = [process, *process.children()]
            peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.2)
    return peak


def measure(library: str, *command: object) -> tuple[dict, float, float]:
    """A process's JSON output, its seconds, and its peak memory in GB."""
    package = released_copy() if library == "released" else HERE.parent
    compileall.compile_dir(package / "geospatreg", quiet=2)  # as an install does
    solver = "cholmod" if library == "cholmod" else "default"
    env = os.environ | {"GEOSPATREG_SOLVER": solver, "PYTHONPATH": str(package)}
    with tempfile.TemporaryDirectory() as scratch:
        start = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), stdout=subprocess.PIPE, text=True, env=env, cwd=scratch
        )
        with ThreadPoolExecutor(1) as pool:
            sampled = pool.submit(sampled_peak, psutil.Process(process.pid))
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - start
    if status:
        sys.exit(f"{command} failed")
    own = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    peak = max(own, sampled.result()) / 1e9
    return json.loads(output[output.index("{") :]), seconds, peak


def contend(library: str, job: str, name: str) -> Timing:
    """One contender's turn. Commands are timed whole, and the rest time themselves."""
    file = path(name).absolute()
    commands = {
        "whole": ["fit", file, FORMULA],
        "whole_knn": ["fit", file, FORMULA, "-w", "knn:8"],
        "analyze": ["analyze", file, FORMULA, "-w", "border", "-o", "results"],
        "analyze_queen": ["analyze", file, FORMULA, "-o", "results"],
        "demo": ["demo"],
    }
    if library == "R" and job == "analyze_queen":
        found, seconds, peak = measure(library, "Rscript", HERE / "analyze.R", file)
    elif library == "R":
        found, seconds, peak = measure(library, "Rscript", HERE / "contenders.R", job, file)
    elif job in commands:
        found, seconds, peak = measure(
            library, PYTHON, "-m", "geospatreg", *commands[job], "--json"
        )
        fits = found["models"].values() if "models" in found else [found]
        found["answer"] = [value for fit in fits for value in (*fit["params"].values(), fit["llf"])]
        if job == "analyze_queen":
            found["answer"] = list(found["models"]["lag"]["params"].values())
    else:
        ours = "geospatreg" if library == "released" else library
        found, seconds, peak = measure(library, PYTHON, HERE / "contenders.py", ours, job, name)
    return Timing(found["answer"], seconds if job in commands else found["seconds"], peak)


def in_words(turns: list[Timing]) -> str:
    seconds, peak = median(t.seconds for t in turns), median(t.gigabytes for t in turns)
    return f"{seconds:.3g} s, {peak:.1f} GB"


def report(jobs: list[tuple], turns: dict[tuple, list[Timing]]) -> int:
    """Print the medians, and count the answers that differ."""
    failures = 0
    print("| Job | Map | Ours | Peer | Ratio | Answers |\n|---|---|---|---|---|---|")
    for job, name, peers, allowed in jobs:
        ours = turns[job, name, tuple(peers), "geospatreg"]
        for peer in peers or [None]:
            cells = ["", "", ""]
            if theirs := turns.get((job, name, tuple(peers), peer)):
                pairs = zip(ours[0].answer, theirs[0].answer, strict=True)
                agree = all(
                    math.isclose(a, b, rel_tol=allowed, abs_tol=allowed / 10) for a, b in pairs
                )
                failures += not agree
                ratio = median(t.seconds for t in theirs) / median(t.seconds for t in ours)
                verdict = "agree" if agree else f"DIFFER: {ours[0].answer}, {theirs[0].answer}"
                cells = [f"{peer} {in_words(theirs)}", f"{ratio:.3g}x", verdict]
            print("| " + " | ".join([job, name, in_words(ours), *cells]) + " |", flush=True)
    return failures


def main(wanted: list[str], alone: bool, runs: int) -> int:
    jobs = [
        job
        for job in JOBS
        if not wanted or any(f"{job[0]}:{job[1]}:".startswith(f"{word}:") for word in wanted)
        if job[1].isdigit() or path(job[1]).exists()
    ]
    for name in {"1000", *(job[1] for job in jobs)}:
        if not path(name).exists():
            subprocess.run([PYTHON, HERE / "maps.py", name], check=True)
    names = ["geospatreg", "numpy", "scipy", "shapely"]
    names += [] if alone else ["libpysal", "esda", "spreg", "pygeoda"]
    print(f"Python {platform.python_version()}, {os.cpu_count()} cores ({platform.machine()})")
    print(", ".join(f"{name} {version(name)}" for name in names), "\n")
    turns: dict[tuple, list[Timing]] = {}
    for run in range(1, runs + 1):
        for job, name, peers, _ in jobs:
            for library in ["geospatreg", *([] if alone else peers)]:
                turn = contend(library, job, name)
                turns.setdefault((job, name, tuple(peers), library), []).append(turn)
                print(f"Run {run}: {job} {name} {library} {in_words([turn])}", file=sys.stderr)
    return report(jobs, turns)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("wanted", nargs="*")
    parser.add_argument("--alone", action="store_true")
    parser.add_argument("--runs", type=int, default=3)
    sys.exit(main(**vars(parser.parse_args())))
