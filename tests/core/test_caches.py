"""The cache folder where it cannot be written, and JAX's compilation cache."""

import os
import subprocess
import sys
import tempfile

import jax
import numpy as np
import pytest

from jaxppg._core import jit
from jaxppg._core.errors import AssetError
from jaxppg._core.files import cache_dir

posix = pytest.mark.skipif(os.name != "posix", reason="needs owners and modes")


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    """The temporary folder, on a machine whose cache folder not even root can make."""
    (tmp_path / "file").touch()
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file" / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    return tmp_path / "tmp"


@posix
def test_an_unwritable_cache_moves_to_a_private_folder_and_says_so_once(
    temporary, capsys, monkeypatch
):
    folder = cache_dir()
    assert folder.parent == temporary and folder.stat().st_mode & 0o777 == 0o700
    monkeypatch.setenv("XDG_CACHE_HOME", os.environ["XDG_CACHE_HOME"] + "2")  # As a later run.
    assert cache_dir() == folder
    errors = capsys.readouterr().err
    assert errors.count("\n") == 1 and "cannot be written" in errors and "XDG_CACHE_HOME" in errors


@posix
@pytest.mark.parametrize("kind", ["open", "link"])
def test_a_temporary_folder_that_others_could_fill_is_not_used(temporary, tmp_path, kind):
    usual = temporary / f"jaxppg-cache-{os.getuid()}"
    if kind == "link":
        (tmp_path / "elsewhere").mkdir(mode=0o700)
        usual.symlink_to(tmp_path / "elsewhere")
    else:
        usual.mkdir()
        usual.chmod(0o777)
    assert cache_dir() != usual and cache_dir().stat().st_mode & 0o777 == 0o700


def test_with_nowhere_to_write_the_error_names_the_cache(temporary):
    temporary.rmdir()
    with pytest.raises(AssetError, match=r"cache folder .* XDG_CACHE_HOME"):
        cache_dir()


def test_python_callers_get_the_cache_unless_they_have_chosen(tmp_path):
    script = """
import os, pathlib
import jax, numpy as np
import jaxppg
from jaxppg._core import compilation_cache, jit

def folder(**settings):
    for name, value in settings.items():
        jax.config.update(name, value)
    compilation_cache.use_compilation_cache.__wrapped__()
    return jax.config.jax_compilation_cache_dir

assert jax.config.jax_compilation_cache_dir is None and not os.listdir()
assert folder(jax_enable_compilation_cache=False) is None
assert folder(jax_enable_compilation_cache=True, jax_compilation_cache_dir="mine") == "mine"
jax.config.update("jax_compilation_cache_dir", None)
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
jax.numpy.ones(2) + 1  # The caller has compiled something before.
jit.compiled(jax.numpy.tanh)(np.ones(3))
assert list(pathlib.Path("jaxppg/compiled").glob("jit_tanh*-cache"))
"""
    env = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    env["XDG_CACHE_HOME"] = str(tmp_path)
    done = subprocess.run(
        [sys.executable, "-c", script], env=env, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="programs are stored only on a CPU")
def test_a_stored_program_is_traced_once_for_each_shape_and_again_if_damaged(tmp_path):
    traces = []

    def scale(weights, x):
        traces.append(x.shape)
        return weights["gain"] * x

    def run(count, gain=2.0):  # As a new process would.
        stored = jit.jit_stored(scale, f"scale {tmp_path}")
        return stored({"gain": np.float32(gain)}, np.ones(count, np.float32)).tolist()

    assert (run(2), run(2, gain=3.0), run(1)) == ([2, 2], [3, 3], [2])
    assert traces == [(2,), (1,)]
    with os.scandir(jax.config.jax_compilation_cache_dir) as entries:
        ours = [e.path for e in entries if e.name.endswith(".traced") and e.stat().st_size < 9999]
    for path in ours:
        os.truncate(path, 200)
    assert run(2) == [2, 2] and len(traces) == 3
    for _ in range(2):  # Code that is not ours may have been edited.
        jit.jit_stored(lambda *given: scale(*given), None)({"gain": 2.0}, np.ones(2))
    assert len(traces) == 5


def test_an_option_that_xla_refuses_is_left_out_alone():
    known = {"xla_backend_optimization_level": 1}
    assert jit.accepted({"xla_no_such_option": True} | known) == known
