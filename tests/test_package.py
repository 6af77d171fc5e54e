"""The shape of the package."""

import ast
import graphlib
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import geospatreg as gsr
from geospatreg.models.specification.options import manual_table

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
    "latent",
    "models",
    "counts",
    "panels",
    "varying",
    "conclusions",
    "report",
    "analysis",
    "qgis_install",
    "cli",
]


MODEL_ORDER = ["specification", "estimators", "inference", "effects"]


def rank(module):
    """A module's place in the order. Private helpers stand beside the errors, below all else."""
    _, package, *inner = module.split(".")
    place = 0 if package.startswith("_") else ORDER.index(package)
    if package == "models":
        return place, MODEL_ORDER.index(inner[0]) if inner and inner[0] in MODEL_ORDER else 9
    return place, 0


def module_name(file):
    return ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


TREES = {
    module_name(file): ast.parse(file.read_text(encoding="utf-8"))
    for file in (ROOT / "geospatreg").rglob("*.py")
    if "qgis_plugin" not in file.parts
}


def imports_of(tree):
    """Our own modules that one imports, inside functions too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0)
            for alias in node.names:
                source = getattr(node, "module", None) or alias.name
                whole = f"{source}.{alias.name}"
                yield from [name for name in (whole, source) if name in TREES][:1]


IMPORTS = {name: set(imports_of(tree)) for name, tree in TREES.items()}


def test_imports_run_one_way():
    for module, imported in IMPORTS.items():
        if module not in ("geospatreg", "geospatreg.__main__"):
            assert all(rank(other) <= rank(module) for other in imported), (module, imported)


def test_the_plugin_imports_only_qgis_and_the_standard_library():
    for file in (ROOT / "geospatreg" / "qgis_plugin").glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"), feature_version=(3, 9))):
            if isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0):
                source = getattr(node, "module", None) or node.names[0].name
                assert source.split(".")[0] in {"qgis", *sys.stdlib_module_names}, file


def test_no_files_import_each_other_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(TREES)


def test_no_module_uses_anothers_private_members():
    for module, tree in TREES.items():
        nodes = list(ast.walk(tree))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {node.id for node in nodes if isinstance(node, ast.Name)}
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
        used = {node.attr for node in attributes if re.match("_[a-z]", node.attr)}
        assert used <= own | {"_exit", "_getframe", "_tc", "_tr"}, (
            module
        )  # os, sys and python-docx document these


def test_the_manual_shows_the_table_of_options():
    assert manual_table() in (ROOT / "docs" / "models.md").read_text(encoding="utf-8")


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


@pytest.mark.slow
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
