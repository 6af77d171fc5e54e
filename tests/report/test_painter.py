"""The second process. Each test starts a new Python, since this one has loaded matplotlib."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import geospatreg as gsr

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


def test_the_command_writes_the_same_files_with_a_painter(tmp_path):
    done = python("-X", "importtime", "-m", "geospatreg", *ARGUMENTS, tmp_path / "two")
    python("-m", "geospatreg", *ARGUMENTS, tmp_path / "one", threads=1)
    assert "matplotlib" not in done.stderr
    assert "effect_1.png" in files(tmp_path / "two")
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
