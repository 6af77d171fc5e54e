"""The shape of the package."""

import ast
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import geospatreg as gsr

ROOT = Path(__file__).parents[1]
ORDER = [
    "errors",
    "io",
    "datasets",
    "geometry",
    "maps",
    "weights",
    "linalg",
    "autocorrelation",
    "models",
    "report",
    "analysis",
    "cli",
]


def rank(name):
    # Private helpers stand beside the errors, below everything else.
    return 0 if name.startswith("_") else ORDER.index(name)


def test_imports_run_one_way():
    for file in (ROOT / "geospatreg").rglob("*.py"):
        own = file.relative_to(ROOT).with_suffix("").parts[1]
        if own in ("__init__", "__main__"):
            continue
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), file
                for alias in node.names:
                    parts = (
                        ".".join([getattr(node, "module", ""), alias.name]).strip(".").split(".")
                    )
                    assert parts[0] != "geospatreg" or rank(parts[1]) <= rank(own), (file, parts)


def test_every_public_name_exists_and_is_documented():
    reference = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for module in (gsr, gsr.weights, gsr.maps, gsr.datasets):
        for name in set(module.__all__) - {"__version__"}:
            value = getattr(module, name)
            assert value.__doc__, name
            members = (
                [m for m in vars(value) if not m.startswith("_")] if isinstance(value, type) else []
            )
            for word in (name, *members):
                assert word in reference, (name, word)


def test_the_wheel_runs_outside_the_checkout(tmp_path):
    pytest.importorskip("hatchling")
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {"geospatreg/py.typed", "geospatreg/data/README.md"} <= set(wheel.namelist())
        assert any(name.endswith("LICENSE") for name in wheel.namelist())
        wheel.extractall(tmp_path)
    code = "import geospatreg.cli; print(geospatreg.cli.__file__); geospatreg.cli.run(['demo'])"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert done.stdout.startswith(str(tmp_path))
    assert (tmp_path / "geospatreg-demo" / "report.html").exists()


@pytest.mark.parametrize(
    ("system", "machine", "python", "wanted"),
    [
        ("linux", "x86_64", "3.14", True),
        ("linux", "riscv64", "3.12", False),
        ("win32", "AMD64", "3.13", True),
        ("win32", "ARM64", "3.13", False),
        ("win32", "AMD64", "3.15", False),
        ("darwin", "arm64", "3.15", False),
    ],
)
def test_qdldl_is_required_only_where_it_has_a_wheel(system, machine, python, wanted):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    where = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    needs = [need for need in map(Requirement, project["dependencies"]) if need.name == "qdldl"]
    assert any(need.marker.evaluate(where) for need in needs) == wanted
