"""What a user who installs jaxppg gets."""

import collections
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tomllib
import venv
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

import jaxppg

ROOT = Path(__file__).resolve().parents[1]
USER_SCRIPT = ROOT / "tests" / "user_script.py"


def pins(name):
    """Each package's locked versions, of which there may be one for each platform."""
    locked = collections.defaultdict(list)
    for line in (ROOT / name).read_text().splitlines():
        pin = re.fullmatch(r"([\w.-]+)==(\S+)( ; .*)?", line)
        assert pin, "only pins belong there, and no index or path"
        locked[pin[1]].append(Version(pin[2]))
    return locked


def test_the_lock_files_pin_every_dependency_within_its_bounds_and_at_its_floor():
    oldest = pins("requirements-floors.lock")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for requirement in map(Requirement, project["dependencies"]):
        for lock in ("requirements.lock", "requirements-latest.lock"):
            assert any(pin in requirement.specifier for pin in pins(lock)[requirement.name]), lock
        for floor in (each for each in requirement.specifier if each.operator == ">="):
            assert min(oldest[requirement.name]) == Version(floor.version), requirement


def test_the_citation_names_this_version():
    assert f"\nversion: {jaxppg.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The source archive, and the wheel that is built from it."""
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "-o", folder, ROOT], check=True
    )
    return next(folder.glob("*.tar.gz")), next(folder.glob("*.whl"))


@pytest.mark.slow
def test_the_archives_hold_what_they_need_and_no_more(built):
    with tarfile.open(built[0]) as source, zipfile.ZipFile(built[1]) as wheel:
        tops, names = {name.split("/")[1] for name in source.getnames()}, wheel.namelist()
    assert tops.isdisjoint({"tests", "docs", "benchmarks", "notebooks", "runs"})
    package = [name for name in names if ".dist-info/" not in name]
    assert {name.split("/")[0] for name in package} == {"jaxppg"}
    kinds = {Path(name).suffix for name in package}
    assert kinds <= {".py", ".pyi", ".typed", ".json", ".safetensors", ".md", ".css"}
    assert "jaxppg/_shipped/configs/quickstart.py" in package
    assert "jaxppg/py.typed" in package
    assert built[1].stat().st_size < 12e6


@pytest.fixture(scope="module", params=["wheel", "git"])
def installed(request, tmp_path_factory):
    """The Python of a new environment with jaxppg in it. It borrows this one's dependencies."""
    if request.param == "git" and not (ROOT / ".git").exists():
        pytest.skip("needs a git clone")
    is_wheel = request.param == "wheel"
    source = request.getfixturevalue("built")[1] if is_wheel else f"git+{ROOT.as_uri()}"
    folder = tmp_path_factory.mktemp("environment")
    venv.create(folder, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", {"base": folder, "platbase": folder})
    Path(paths["purelib"], "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    python = Path(paths["scripts"], "python")
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    outside([python, "-m", "pip", "install", *options, source], folder)
    where = outside([python, "-c", "import jaxppg; print(jaxppg.__file__)"], folder)
    assert Path(where.strip()).is_relative_to(folder)
    return python


def outside(command, folder, code=0):
    """Runs a command in `folder`, out of reach of the checkout and with XLA's own defaults."""
    ours = ("PYTHONPATH", "XLA_FLAGS")
    environment = {name: value for name, value in os.environ.items() if name not in ours}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_installed_command_reads_a_video(installed, face_video, tmp_path):
    reading = outside(
        [installed.with_name("jaxppg"), "estimate", face_video.path, "--json"], tmp_path
    )
    assert json.loads(reading)["heart_rate_bpm"] == pytest.approx(face_video.heart_rate_bpm, abs=3)


@pytest.mark.slow
@pytest.mark.parametrize("installed", ["git"], indirect=True)
def test_an_install_from_git_has_every_committed_file(installed, tmp_path):
    package = outside([installed, "-c", "import jaxppg; print(*jaxppg.__path__)"], tmp_path).strip()
    command = ["git", "ls-tree", "-r", "--name-only", "HEAD", "jaxppg", "configs", "data"]
    places = [
        re.sub("^(?!jaxppg/)", "jaxppg/_shipped/", name) for name in outside(command, ROOT).split()
    ]
    assert places
    assert [place for place in places if not (Path(package).parent / place).is_file()] == []


@pytest.mark.slow
@pytest.mark.parametrize("installed", ["wheel"], indirect=True)
def test_a_researchers_script_runs_on_the_installed_package(installed, tmp_path):
    shutil.copy(USER_SCRIPT, tmp_path)
    assert "Done." in outside([installed, USER_SCRIPT.name], tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("installed", ["wheel"], indirect=True)
def test_mypy_passes_that_script_and_finds_mistakes(installed, tmp_path):
    shutil.copy(USER_SCRIPT, tmp_path)
    mistakes = [
        "jaxppg.estimat('face.mp4')",
        "jaxppg.estimate('face.mp4').heart_rate",
        "jaxppg.estimate('face.mp4', methd='pos')",
        "jaxppg.models.RTrPPGG()",
        "jaxppg.losses.negative_pearson(1.0)",
        "jaxppg.synth.PulseConfig(rate_bpm='fast')",
    ]
    (tmp_path / "mistakes.py").write_text("\n".join(["import jaxppg", *mistakes]))
    command = [sys.executable, "-m", "mypy", "--python-executable", installed]
    output = outside([*command, USER_SCRIPT.name, "mistakes.py"], tmp_path, code=1)
    faulted = set(re.findall(r"^(\S+:\d+): error", output, re.MULTILINE))
    assert faulted == {f"mistakes.py:{line + 2}" for line in range(len(mistakes))}, output
