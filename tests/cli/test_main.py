import contextlib
import os
import re
import subprocess
import sys
import types
import warnings
from pathlib import Path

import pytest

import jaxppg
from jaxppg._core.errors import ConfigError, VideoError
from jaxppg._core.progress import say, show, warn
from jaxppg.cli.main import COMMANDS, main

HEAVY = ("jax", "flax", "scipy", "tensorflow_datasets", "grain", "matplotlib", "cv2", "av")


def test_import_and_every_help_load_nothing_heavy():
    script = f"""
import contextlib, sys
import jaxppg.cli.main
for arguments in [[], *[[name] for name in {list(COMMANDS)}]]:
    with contextlib.suppress(SystemExit):
        jaxppg.cli.main.main([*arguments, "--help"])
print([name for name in {HEAVY} if name in sys.modules])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.count("usage: jaxppg") == len(COMMANDS) + 1, done.stderr
    assert done.stdout.splitlines()[-1] == "[]"


@pytest.mark.parametrize(
    ("fault", "code", "words"),
    [
        (VideoError("No video."), 1, "No video."),
        (ConfigError("No field."), 2, "No field."),
        (PermissionError(13, "Permission denied", "out"), 1, "out: Permission denied"),
        (OSError(28, "No space left on device", "out"), 1, "device. Free some space"),
        (KeyboardInterrupt(), 130, "Interrupted"),
        (MemoryError(), 1, "Out of memory"),
    ],
)
def test_a_fault_becomes_one_line_and_an_exit_code(fault, code, words, monkeypatch, capsys):
    def run(args):
        raise fault

    command = types.SimpleNamespace(add_arguments=lambda parser: None, run=run)
    monkeypatch.setitem(sys.modules, "jaxppg.cli.live", command)
    assert main(["live"]) == code
    output = capsys.readouterr()
    assert words in output.err and output.err.count("\n") == 1 and not output.out


@pytest.mark.parametrize("arguments", [[], ["estimat"], ["--json"], ["evaluate", "--wrong"]])
def test_a_wrong_command_or_flag_exits_with_2(arguments):
    with pytest.raises(SystemExit) as caught:
        main(arguments)
    assert caught.value.code == 2


@pytest.mark.parametrize("name", jaxppg.__all__)
def test_each_public_name_loads_and_is_documented(name):
    assert getattr(jaxppg, name).__doc__


ESCAPES = "\x1b]0;title\x07\x9b2J\r\n\u202e"


@pytest.mark.parametrize(
    "tell",
    [
        show,
        say,
        warn,
        warnings.warn,
        VideoError,
        lambda name: FileNotFoundError(2, "No such file", name),
        lambda name: main(["estimate", "video", f"--{name}"]),
    ],
)
def test_a_name_reaches_the_terminal_as_text(tell, monkeypatch, capsys):
    def run(args):
        if error := tell(f"José{ESCAPES}.png"):
            raise error

    command = types.SimpleNamespace(add_arguments=lambda parser: None, run=run)
    monkeypatch.setitem(sys.modules, "jaxppg.cli.live", command)
    with contextlib.suppress(SystemExit):
        main(["live"])
    assert r"José\x1b]0;title\x07\x9b2J\r\n\u202e.png" in "".join(capsys.readouterr())


def test_only_the_modules_that_escape_their_text_print():
    package = Path(jaxppg.__file__).parent
    printing = {
        path.relative_to(package).as_posix()
        for path in package.rglob("*.py")
        if re.search(r"^ *print\(", path.read_text("utf-8"), re.MULTILINE)
    }
    assert printing <= {"_core/progress.py", "cli/estimate.py", "reports/video_terminal.py"}


@pytest.mark.parametrize(
    ("name", "asked", "platforms"),
    [("estimate", "", "cpu"), ("live", "", "cpu"), ("live", "cuda", "cuda"), ("run", "", "")],
)
def test_a_reading_leaves_the_gpu_alone_unless_asked(name, asked, platforms, monkeypatch):
    command = types.SimpleNamespace(add_arguments=lambda parser: None, run=lambda args: 0)
    monkeypatch.setitem(sys.modules, f"jaxppg.cli.{name}", command)
    monkeypatch.setattr(os, "environ", {"JAX_PLATFORMS": asked, "JAX_COMPILATION_CACHE_DIR": ""})
    assert main([name]) == 0
    assert os.environ["JAX_PLATFORMS"] == platforms
    assert ("XLA_PYTHON_CLIENT_PREALLOCATE" in os.environ) == (name != "run")
