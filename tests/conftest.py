"""Fixtures for every test. Nothing here touches the user's folders, but for verified assets."""

import os
import shutil
import tempfile
from importlib.metadata import version
from pathlib import Path

import pytest
from hypothesis import settings
from packaging.version import Version

from jaxppg._core.files import cache_dir

ROOT = Path(__file__).resolve().parents[1]

settings.register_profile("jaxppg", derandomize=True, deadline=None, database=None)
settings.load_profile("jaxppg")


def pytest_configure(config):
    """Moves the caches before any test module loads JAX or tfds. Workers inherit the result."""
    if hasattr(config, "workerinput"):
        return
    # Assets are 84 MB to fetch, and are checked against their digests, so they are shared.
    assets = cache_dir() / "assets"
    assets.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix="jaxppg-tests-"))
    config.add_cleanup(lambda: shutil.rmtree(scratch, ignore_errors=True))
    (scratch / "cache" / "jaxppg").mkdir(parents=True)
    if kept := os.environ.get("JAXPPG_TEST_CACHE"):
        for name in ("test-files", "avatars"):
            (Path(kept) / name).mkdir(parents=True, exist_ok=True)
            (scratch / "cache" / "jaxppg" / name).symlink_to(Path(kept).resolve() / name)
    (scratch / "cache" / "jaxppg" / "assets").symlink_to(assets, target_is_directory=True)
    os.environ["XDG_CACHE_HOME"] = str(scratch / "cache")
    os.environ["JAXPPG_DATA_DIR"] = str(scratch / "data")
    os.environ["JAXPPG_MODELS_URL"] = ""  # The face models' second source is an outside host.
    os.environ.pop("TFDS_DATA_DIR", None)
    os.environ.pop("JAXPPG_DEBUG", None)
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(scratch / "compiled"))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
    os.environ["XLA_FLAGS"] = f"{_quick_compilation()} {os.environ.get('XLA_FLAGS', '')}".strip()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads spin on the other core.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")
    os.environ.setdefault("MPLCONFIGDIR", str(scratch / "matplotlib"))


def _quick_compilation():
    """XLA's flags for programs that run only a few times. They compile about five times as fast.

    The same graphs become unoptimised machine code. test_packaging.py runs without these flags.
    """
    flags = "--xla_backend_optimization_level=0"
    has_older_emitters = Version(version("jaxlib")) < Version("0.11")
    return f"{flags} --xla_cpu_use_fusion_emitters=false" if has_older_emitters else flags


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference outputs, which is not part of the project."""
    folder = Path(os.environ.get("JAXPPG_SHARED", ROOT.parent / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("needs the real data and reference outputs in ../shared (or JAXPPG_SHARED)")
    return folder


@pytest.fixture(scope="session")
def face_video():
    """20 s of a synthetic face at 72 bpm: `path`, `heart_rate_bpm`, `times_s` and `pulse`."""
    import synthetic_files

    return synthetic_files.face_video(cache_dir() / "test-files" / "face")


@pytest.fixture(scope="session")
def ubfc_folder():
    """Three synthetic people, 8 s each, laid out as UBFC-rPPG is. Copy it to change it."""
    import synthetic_files

    return synthetic_files.ubfc_folder(cache_dir() / "test-files" / "UBFC-rPPG")
