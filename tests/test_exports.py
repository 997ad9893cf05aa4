"""The public packages export lazily, and every export is there and is described."""

import ast
import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import jaxppg

STUBS = Path(jaxppg.__file__).parent.glob("*/__init__.pyi")
PACKAGES = ["jaxppg", *sorted(f"jaxppg.{stub.parent.name}" for stub in STUBS)]


@pytest.mark.parametrize("package", PACKAGES)
def test_every_export_has_a_docstring(package):
    module = importlib.import_module(package)
    exports = {name: getattr(module, name) for name in module.__all__}
    described = (inspect.isfunction, inspect.isclass, inspect.ismodule)
    bare = [
        name
        for name, value in exports.items()
        if any(test(value) for test in described)
        and (not value.__doc__ or value.__doc__.startswith(f"{name}("))  # As dataclasses write.
    ]
    assert exports
    assert bare == []


def test_importing_the_packages_loads_nothing_heavy():
    script = f"import sys, {', '.join(PACKAGES)}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    assert {b"jax", b"numpy", b"cv2", b"tensorflow_datasets"}.isdisjoint(loaded.split())


def test_shipped_configs_import_only_public_names():
    public = {
        f"{package}.{name}"
        for package in PACKAGES
        for name in importlib.import_module(package).__all__
    }
    imported = set()
    for config in (Path(__file__).parents[1] / "configs").rglob("*.py"):
        for node in ast.walk(ast.parse(config.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported |= {f"{node.module}.{alias.name}" for alias in node.names}
    ours = {name for name in imported if name.startswith("jaxppg.")}
    assert ours
    assert ours - public == set()


def test_a_misspelt_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="estimat"):
        jaxppg.estimat  # noqa: B018
