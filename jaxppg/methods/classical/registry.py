"""The methods that need no weights, by name."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from jaxppg._core.config import unknown_name
from jaxppg._core.errors import VideoError
from jaxppg._core.registry import Registry
from jaxppg.methods.base import Method
from jaxppg.methods.classical import projections
from jaxppg.methods.classical.ceemdan import ceemdan
from jaxppg.methods.classical.ica import ica
from jaxppg.signals.filters import bandpass, detrend, standardize

_MIN_FRAMES = 8


@dataclasses.dataclass(frozen=True)
class Classical:
    """A method that reads a pulse from the mean colour of the skin.

    Attributes:
        extract: From the colour, [T, 3] float64 RGB, and the frame rate to a signal, [T].
        needs_colour: Whether grey video is refused.
        sign: 1 if the signal rises with blood volume. Blood darkens skin, so most signals fall.
        band_hz: A band that the colours are filtered to first.
    """

    extract: Callable[[np.ndarray, float], np.ndarray]
    needs_colour: bool = True
    sign: int = -1
    band_hz: tuple[float, float] | None = None

    def pulse(self, rgb: np.ndarray, fps: float) -> np.ndarray:
        """Returns the pulse [T] in `rgb` [T, 3]: detrended, at unit variance, rising with blood."""
        if len(rgb) < _MIN_FRAMES or not np.ptp(rgb, axis=0).any():
            return np.zeros(len(rgb))
        rgb = np.asarray(rgb, np.float64)
        if self.band_hz:
            rgb = rgb.mean(0) + bandpass(rgb.T, fps, self.band_hz).T
        raw = self.extract(rgb, fps)
        # The smoothness follows the frame rate, which keeps the cut-off at 0.48 Hz.
        return self.sign * standardize(detrend(raw - raw[0], 100 * (fps / 30) ** 2))


METHODS: Registry[Classical | Method | type[Method]] = Registry(
    "method",
    {
        "green": Classical(projections.green, needs_colour=False),
        "ica": Classical(ica),
        "ica_second": Classical(functools.partial(ica, source=1)),
        "chrom": Classical(projections.chrom, sign=1),
        "pos": Classical(projections.pos),
        # Unfiltered, a weak pulse's signature is lost in slow changes of light.
        "pbv": Classical(projections.pbv, band_hz=(0.6, 4.0)),
        "lgi": Classical(projections.lgi),
        "omit": Classical(projections.omit),
        "ceemdan": Classical(ceemdan, needs_colour=False),
    },
)


def classical_names() -> list[str]:
    """Returns the names of the methods that work on the mean colour of the skin."""
    return [name for name, entry in METHODS.items() if isinstance(entry, Classical)]


def get_classical(name: str) -> Classical:
    """Returns the classical method of that name."""
    entry = METHODS.get(name)
    if not isinstance(entry, Classical):
        raise unknown_name("classical method", name, classical_names())
    return entry


def needs_colour_error(name: str) -> VideoError:
    """Returns the error for a method that was given grey video, and cannot read it."""
    others = [other for other in classical_names() if not get_classical(other).needs_colour]
    return VideoError(
        f"{name} needs colour, and this video is grey. Use --method pulsenet, the default, or "
        f"else {' or '.join(others)}."
    )
