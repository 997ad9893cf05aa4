"""The `jaxppg` command: chooses a subcommand, and turns errors into messages and exit codes.

A subcommand is a module here with `add_arguments(parser)` and `run(args) -> int`, which imports
whatever is heavy inside `run`. One that sets the parser default `extra_flags` receives there the
arguments that its parser does not know, such as `--config.a.b=v`.
"""

import argparse
import atexit
import errno
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from jaxppg import __version__
from jaxppg._core.compilation_cache import set_cache_environment
from jaxppg._core.errors import JaxppgError
from jaxppg._core.files import NO_SPACE
from jaxppg._core.progress import printable, warn

COMMANDS = {
    "estimate": "Read the heart rate from videos of a face.",
    "live": "Read the heart rate from a camera.",
    "synthesize": "Make labelled face video.",
    "prepare": "Crop a dataset's faces into the cache, ready for training.",
    "run": "Run an experiment: synthesise, train, evaluate and report.",
    "evaluate": "Score a method on a labelled dataset.",
    "export": "Write a trained network as an ONNX file.",
}
# These run a network on so little input that compiling for a GPU takes longer than all their work.
_CPU_COMMANDS = ("estimate", "live", "export")
INTERRUPTED = 130  # As a shell reports SIGINT,
PIPE_CLOSED = 141  # and SIGPIPE.


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command and returns its exit code. `JAXPPG_DEBUG=1` shows tracebacks."""
    _set_up_process()
    try:
        args = _parse(list(sys.argv[1:] if argv is None else argv))
        set_cache_environment()
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(f"Warning: {message}")
            code = args.run_command(args)
        sys.stdout.flush()
        return code
    except (JaxppgError, OSError, MemoryError, KeyboardInterrupt) as error:
        if _is_closed_pipe(error):
            # The reader has all it wants, as `head` does. Python would complain again on exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return PIPE_CLOSED
        if os.environ.get("JAXPPG_DEBUG"):
            raise
        message, code = _explain(error)
        warn(*f"jaxppg: {message}".split("\n"))
        return code


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(printable(message))  # It quotes the arguments, which may be files' names.


def _parse(argv: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="jaxppg",
        description="Heart rate from face video. Not a medical device.",
        epilog="`jaxppg COMMAND --help` lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"jaxppg {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    # An abbreviation that works today would break when a later release adds a flag.
    subparsers = {
        name: commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        for name, summary in COMMANDS.items()
    }
    if not argv:
        parser.print_help(sys.stderr)
        parser.exit(2)
    if argv[0] not in COMMANDS:
        parser.parse_args(argv[:1])  # Answers --help and --version, and refuses anything else.
        parser.error("the command comes first")
    if argv[0] in _CPU_COMMANDS:
        _prefer_cpu()
    module = importlib.import_module(f"jaxppg.cli.{argv[0]}")
    module.add_arguments(subparsers[argv[0]])
    subparsers[argv[0]].set_defaults(run_command=module.run)
    return _parse_command(subparsers[argv[0]], argv[1:])


def _parse_command(parser: argparse.ArgumentParser, argv: list[str]) -> argparse.Namespace:
    if parser.get_default("extra_flags") is not None:
        args, extra_flags = parser.parse_known_args(argv)
        args.extra_flags = extra_flags
        return args
    # Flags may stand between file names, but argparse then loses a `--` that guards the names.
    return parser.parse_args(argv) if "--" in argv else parser.parse_intermixed_args(argv)


def _is_closed_pipe(error: BaseException) -> bool:
    if sys.platform == "win32" and isinstance(error, OSError) and error.errno == errno.EINVAL:
        return error.filename is None and not sys.stdout.isatty()  # Windows reports it so.
    return isinstance(error, BrokenPipeError)


def _explain(error: BaseException) -> tuple[str, int]:
    if isinstance(error, JaxppgError):
        return str(error), error.exit_code
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted.", INTERRUPTED
    if isinstance(error, OSError):
        cause, path = error.strerror or error, error.filename2 or error.filename
        if error.errno in NO_SPACE:
            cause = f"{cause}. Free some space and run the command again. Finished work is kept"
        elif path:
            cause = f"{cause}. Check the path, its permissions and the disk"
        return printable(f"{path}: {cause}." if path else f"{cause}."), 1
    return "Out of memory. Use smaller batches, clips or frames, or fewer workers.", 1


def _prefer_cpu() -> None:
    """Keeps JAX off any accelerator, unless the user has named a platform."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if not (os.environ.get("JAX_PLATFORMS") or os.environ.get("JAX_PLATFORM_NAME")):
        os.environ["JAX_PLATFORMS"] = "cpu"
        # JAX loads its CUDA plugin on any platform, and this check of versions starts the driver.
        os.environ.setdefault("JAX_SKIP_CUDA_CONSTRAINTS_CHECK", "1")


def _set_up_process() -> None:
    """Defaults that must be in place before JAX loads. The user's own settings win."""
    # Importing JAX makes a million objects that live until the end. Collecting among them, then
    # and at the exit, is a good part of a short command's time.
    if gc.get_threshold()[0] <= 2000:
        gc.set_threshold(20_000)
        atexit.register(gc.freeze)
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")
    for stream in (sys.stdout, sys.stderr):
        # A file name may hold characters that the terminal's encoding lacks.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
