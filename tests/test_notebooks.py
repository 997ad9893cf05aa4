"""Runs each notebook from top to bottom, in a scratch folder."""

import importlib.metadata
import json
import os
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).resolve().parents[1]
# What to set after each notebook's own parameters, and what its output must then hold.
NOTEBOOKS = {
    "1_measure_a_video": ("", "bpm (quality"),
    "2_synthesise_clips": ("SECONDS, SIZE = 8.0, 128", "skin_type"),
    "3_pretrain_and_finetune": (
        "SYNTHETIC_PEOPLE, PRETRAIN_STEPS, FINETUNE_STEPS = 2, 2, 2",
        "Mean absolute error",
    ),
    "4_train_on_an_endless_stream": ("STEPS, BATCH_SIZE = 3, 2", "Trained: r = "),
    "5_compare_your_own_network": ("TINY = True", "| green_over_red | "),
}


def test_every_notebook_is_listed_and_saved_without_output():
    paths = sorted((ROOT / "notebooks").glob("*.ipynb"))
    assert [path.stem for path in paths] == list(NOTEBOOKS)
    for path in paths:
        assert not any(cell.get("outputs") for cell in json.loads(path.read_text())["cells"])


def install_cell(name):
    cells = json.loads((ROOT / "notebooks" / f"{name}.ipynb").read_text())["cells"]
    (cell,) = (cell for cell in cells if "install" in cell["metadata"].get("tags", ()))
    return "".join(cell["source"])


def test_every_notebook_installs_in_the_same_way():
    assert len(set(map(install_cell, NOTEBOOKS))) == 1


@pytest.mark.parametrize("extra", ["", "[cuda12]", "[cuda13]", "[tpu]"])
@pytest.mark.parametrize("upgrades", [False, True])
def test_a_fresh_runtime_installs_for_its_accelerator_and_restarts_after_an_upgrade(
    extra, upgrades, tmp_path, monkeypatch
):
    installed, commands = {"numpy": "2.0"}, []
    if "cuda" in extra:
        installed[f"jax_{extra[1:-1]}_plugin"] = "0.11"

    def pip(command, **options):
        commands.append(command)
        installed.update(jaxppg="1", numpy="2.4" if upgrades else "2.0")
        return SimpleNamespace(returncode=0)

    def distributions():
        return [SimpleNamespace(name=name, version=each) for name, each in installed.items()]

    (tmp_path / "jaxppg").mkdir()  # A clone can be imported, but is no installation.
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(subprocess, "run", pip)
    monkeypatch.setattr(importlib.metadata, "distributions", distributions)
    monkeypatch.setattr(shutil, "which", lambda name: "cuda" in extra)
    monkeypatch.setattr(os, "environ", {"TPU_ACCELERATOR_TYPE": "v5e"} if extra == "[tpu]" else {})
    cell, names = install_cell("1_measure_a_video"), {}
    with pytest.raises(SystemExit, match="Upload"):
        exec(cell, names)
    (tmp_path / "jaxppg-1.whl").touch()
    for _ in range(2):  # Running the cell again is no restart.
        if upgrades:
            with pytest.raises(SystemExit, match="Restart"):
                exec(cell, names)
        else:
            exec(cell, names)
    exec(cell, {})
    assert [command[-1] for command in commands] == [f"jaxppg-1.whl{extra}"]


@pytest.mark.slow
@pytest.mark.parametrize("name", NOTEBOOKS)
def test_notebook_runs(tmp_path, monkeypatch, name):
    import nbclient
    import nbformat

    parameters, expected = NOTEBOOKS[name]
    notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)
    (cell,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    cell.source += f"\n{parameters}"
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    client = nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}})
    try:
        client.execute()
    finally:
        nbformat.write(notebook, tmp_path / "executed.ipynb")
    assert expected in str([cell.get("outputs") for cell in notebook.cells])
