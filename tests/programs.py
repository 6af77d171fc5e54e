"""Other programs that open our output. A test skips where its program is absent."""

import functools
import os
import shutil
import subprocess

import pytest

# Debian's QGIS and GDAL bindings belong to the system's Python.
SYSTEM_PYTHON = "/usr/bin/python3"


def environment():
    env = {k: v for k, v in os.environ.items() if not k.startswith(("PROJ", "GDAL", "PYTHON"))}
    return env | {"QT_QPA_PLATFORM": "offscreen"}


def run(*command):
    return subprocess.run(
        list(map(str, command)), capture_output=True, text=True, env=environment(), timeout=300
    )


@functools.cache
def _works(*command):
    return shutil.which(command[0]) is not None and run(*command).returncode == 0


def _output(probe, *command):
    if not _works(*probe):
        pytest.skip(f"needs {' '.join(probe)}")
    done = run(*command)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def r(package, code, *arguments):
    load = f"suppressMessages(library({package}))"
    script = f"{load}; args <- commandArgs(TRUE); {code}"
    return _output(("Rscript", "-e", load), "Rscript", "-e", script, *arguments)


def system_python(module, *arguments):
    return _output((SYSTEM_PYTHON, "-c", f"import {module}"), SYSTEM_PYTHON, *arguments)
