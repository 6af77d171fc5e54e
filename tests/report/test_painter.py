"""The second process. Each test starts a new Python, since this one has loaded matplotlib."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import geospatreg as gsr
from tests.layers import voronoi, with_response

pytestmark = pytest.mark.slow
ARGUMENTS = ["analyze", str(gsr.datasets.path("columbus")), "CRIME ~ INC + I(INC ** 2)", "-o"]
# With no guard for __main__, which multiprocessing would need on Windows.
SCRIPT = """
import json, sys
import geospatreg as gsr
from geospatreg.report import folder, painter
{before}
folder._PAINTER_FROM = 1
areas = gsr.datasets.load("columbus").rename(columns={{"CRIME": "犯罪"}})
gsr.analyze("犯罪 ~ INC", areas, models=["lag"], checks=False).save(sys.argv[1])
print(json.dumps("matplotlib" in sys.modules))
"""
KILL = """
start = painter.Painter.start
painter.Painter.start = lambda self, some: (start(self, some), self._process.kill())[0]
"""


def python(*arguments, threads=2):
    env = os.environ | {"GEOSPATREG_THREADS": str(threads)}
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def files(folder):
    kept = [*folder.glob("maps/*.png"), folder / "report.html", folder / "results.json"]
    return {file.name: file.read_bytes() for file in kept}


JOBS = {
    "a curve": ["y ~ a + I(a ** 2)"],
    "gaps and a buffer": ["gappy ~ a", "--missing=keep", "--study-area=inside", "--no-checks"],
    "counts": ["cases ~ a", "--exposure=people"],
    "a panel": ["z ~ x", "--periods=1,2,3", "--no-checks"],
    "varying slopes": ["y ~ a + b", "--varying=a", "--no-checks"],
}


@pytest.mark.parametrize("job", JOBS)
def test_the_command_writes_the_same_files_with_a_painter(tmp_path, job):
    rng, areas = np.random.default_rng(0), voronoi(60)
    areas = with_response(areas, gsr.weights.queen(areas)).assign(people=900)
    areas["gappy"], areas["cases"] = areas["y"].mask(areas.index < 4), rng.poisson(9, 60)
    areas["inside"] = areas.centroid.x.rank() > 10
    areas[["x1", "x2", "x3", "z1", "z2", "z3"]] = rng.normal(size=(60, 6))
    gsr.write_layer(areas, tmp_path / "areas.gpkg")
    command = ["-m", "geospatreg", "analyze", tmp_path / "areas.gpkg", *JOBS[job], "-o"]
    done = python("-X", "importtime", *command, tmp_path / "two")
    python(*command, tmp_path / "one", threads=1)
    assert "matplotlib.figure" not in done.stderr
    assert len(files(tmp_path / "two")) > 6
    assert files(tmp_path / "two") == files(tmp_path / "one")


def test_a_script_gets_the_same_files_whoever_draws(tmp_path):
    cases = {
        "painter": "",
        "notebook": "import matplotlib",
        "killed": KILL,
        "embedded": "sys.executable = 'qgis-bin.exe'",
    }
    for name, before in cases.items():
        (tmp_path / "job.py").write_text(SCRIPT.format(before=before), encoding="utf-8")
        drew_here = json.loads(python(tmp_path / "job.py", tmp_path / name).stdout)
        assert drew_here == (name != "painter")
        assert files(tmp_path / name) == files(tmp_path / "painter")


def is_running(pid):
    stat = Path(f"/proc/{pid}/stat")
    return stat.exists() and stat.read_text().split()[2] != "Z"


@pytest.mark.skipif(sys.platform != "linux", reason="It reads /proc.")
@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_nothing_is_left_behind(tmp_path, ending):
    with subprocess.Popen(
        [sys.executable, "-m", "geospatreg", *ARGUMENTS, tmp_path / "out"],
        env=os.environ | {"GEOSPATREG_THREADS": "2", "GEOSPATREG_PROGRESS": "lines"},
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        next(line for line in process.stderr if "Checking the answer" in line)
        stats = Path("/proc").glob("[0-9]*/stat")
        (painter,) = [s.parent.name for s in stats if _parent(s) == process.pid]
        process.send_signal(getattr(signal, ending))
        assert "Traceback" not in process.stderr.read()
    for _ in range(600):
        if not is_running(painter):
            break
        time.sleep(0.1)
    assert not is_running(painter)
    assert not list(tmp_path.iterdir())


def _parent(stat):
    try:
        return int(stat.read_text().rpartition(")")[2].split()[1])
    except OSError:
        return None
