"""Imports run one way: from a row of LAYERS to those above it, and never in a circle."""

import ast
import graphlib
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LAYERS = [
    "_core",
    "signals video losses",
    "models",
    "faces",
    "synth",
    "augment",
    "datasets methods",
    "training evaluation estimation",
    "reports",
    "experiments",
    "cli",
    "__main__",
]
# Within jaxppg.synth, likewise.
SYNTH_LAYERS = [
    "versions cache folders fusion hashed_keys ranges planes pool scene skin",
    "sampling embedding recorded",
    "pulse effects tracker_model",
    "camera codec",
    "h264 clip",
    "codec_model avatar",
    "portrait",
    "config",
    "bank stored",
    "mix export",
    "online",
]
ROW = {package: row for row, names in enumerate(LAYERS) for package in names.split()}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in (ROOT / "jaxppg").rglob("*.py")
    if path != ROOT / "jaxppg" / "__init__.py"
}


def imports_of(path):
    """Everything that a file imports, inside functions too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


GRAPH = {name: set(imports_of(path)) & MODULES.keys() for name, path in MODULES.items()}
EDGES = [(module, imported) for module, imports in GRAPH.items() for imported in imports]


def package(module):
    return module.split(".")[1]


def cycle_in(graph):
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def test_every_package_has_a_layer():
    assert {package(module) for module in MODULES} == set(ROW)


def test_no_import_points_to_a_later_layer():
    assert [(a, b) for a, b in EDGES if ROW[package(a)] < ROW[package(b)]] == []


def test_imports_within_synthesis_run_one_way():
    row = {name: n for n, names in enumerate(SYNTH_LAYERS) for name in names.split()}
    inside = [(a, b) for a, b in EDGES if package(a) == package(b) == "synth"]
    assert [(a, b) for a, b in inside if row[a.split(".")[2]] < row[b.split(".")[2]]] == []
    folders = {}
    for pair in inside:
        importer, imported = (name.rpartition(".")[0] for name in pair)
        if not (importer.startswith(imported) or imported.startswith(importer)):
            folders.setdefault(importer, set()).add(imported)
    assert cycle_in(folders) is None


def test_no_modules_or_packages_import_each_other():
    packages = {name: set() for name in ROW}
    for module, imported in EDGES:
        packages[package(module)] |= {package(imported)} - {package(module)}
    assert cycle_in(GRAPH) is None
    assert cycle_in(packages) is None


def test_every_library_that_is_imported_is_declared():
    def plain(requirement):
        return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    optional = [each for name in ("formats", "beam", "export") for each in extras[name]]
    declared = set(map(plain, project["dependencies"] + optional))
    imported = {name.split(".")[0] for path in MODULES.values() for name in imports_of(path)}
    providers = packages_distributions()
    missing = [
        name
        for name in imported - sys.stdlib_module_names - {"jaxppg"}
        if declared.isdisjoint(map(plain, providers.get(name, [name])))
    ]
    assert missing == []
