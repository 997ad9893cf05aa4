"""All that jaxppg tells its user: results, status lines, warnings and progress bars.

A file's name or a table's cell may hold terminal codes, so every line passes through `printable`.
"""

import contextlib
import os
import re
import sys
from collections.abc import Iterable, Iterator
from typing import Protocol, TextIO

_SETTING = "JAXPPG_PROGRESS"
# Control codes, line separators, overrides of the text's direction, and bytes that did not decode.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


class Update(Protocol):
    def __call__(self, done: int, note: str = "") -> None: ...


def show_progress(shown: bool) -> None:
    """Turns jaxppg's progress bars and status lines on or off, as `JAXPPG_PROGRESS=0` does.

    Warnings and errors are still shown.

    Args:
        shown: False turns them off, in this process and in those that it starts.
    """
    os.environ[_SETTING] = "1" if shown else "0"


def progress_is_shown() -> bool:
    """Says whether the user has left progress on."""
    return os.environ.get(_SETTING, "").strip().lower() not in ("0", "false", "no", "off")


def printable(text: object) -> str:
    """Returns one line of text, with line breaks and terminal codes shown as escapes."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(text))


def show(*lines: object) -> None:
    """Prints lines of a command's result, on standard output."""
    _print(lines, sys.stdout)


def say(*lines: object) -> None:
    """Prints status lines, unless progress is off."""
    if progress_is_shown():
        _print(lines, sys.stdout if _in_notebook() else sys.stderr)


def warn(*lines: object) -> None:
    """Prints lines that the user must see, even with progress off."""
    _print(lines, sys.stderr)


def _print(lines: Iterable[object], stream: TextIO) -> None:
    for line in lines:
        print(printable(line), file=stream, flush=True)


@contextlib.contextmanager
def progress_bar(
    label: str, *, total: int | None, done: int = 0, unit: str = "step", shown: bool = True
) -> Iterator[Update]:
    """Shows a bar on a terminal or in a notebook, and nothing in a log file.

    Yields:
        A function to call with the count done so far, and a short note such as the loss.
    """
    notebook = _in_notebook()
    if not (shown and progress_is_shown() and (notebook or sys.stderr.isatty())):
        yield lambda done, note="": None
        return
    from tqdm import tqdm  # The text bar: a widget is blank in a notebook without ipywidgets.

    with tqdm(
        desc=printable(label),
        total=total,
        initial=done,
        unit=unit,
        file=sys.stdout if notebook else sys.stderr,
        leave=notebook,
        mininterval=0.5,
        dynamic_ncols=not notebook,
    ) as bar:

        def update(done: int, note: str = "") -> None:
            bar.set_postfix_str(printable(note), refresh=False)
            bar.update(done - bar.n)

        yield update


def _in_notebook() -> bool:
    """Jupyter and Colab both run an IPython shell that has a kernel."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
