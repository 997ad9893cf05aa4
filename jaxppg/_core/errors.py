"""Errors that a user can fix. Each message names the cause and the remedy."""

from typing import Any

from jaxppg._core.progress import printable


class JaxppgError(Exception):
    """The base of our errors. Commands print one with no traceback, and exit with `exit_code`.

    Each argument is one line of the message, in which control characters are shown as escapes.
    """

    exit_code = 1

    def __init__(self, *lines: object) -> None:
        self.lines = tuple(map(printable, lines))
        super().__init__("\n".join(self.lines))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.lines, vars(self)


class ConfigError(JaxppgError, ValueError):
    """A wrong flag, argument or config field."""

    exit_code = 2


class VideoError(JaxppgError):
    """A video is missing, unreadable or past our limits."""


class AssetError(JaxppgError):
    """An outside asset cannot be had, or is not the file that we expect."""


class DataError(JaxppgError):
    """A dataset, label file or source photograph cannot be used."""


class CheckpointError(JaxppgError):
    """Weights are missing, damaged or for another network."""


class OutputError(ConfigError, DataError):
    """Results cannot be written where they were asked for, or would replace another file."""
