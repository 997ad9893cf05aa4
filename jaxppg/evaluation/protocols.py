"""How a pulse becomes rates to compare: our default, and the way of each of the five papers.

What a paper leaves unstated is as in the default.
"""

import dataclasses
import math
from typing import Any, Literal

from jaxppg._core.config import unknown_name
from jaxppg._core.errors import ConfigError
from jaxppg._core.registry import Registry
from jaxppg.signals.filters import PULSE_BAND_HZ

_REFERENCES = {
    "pulse": "the contact pulse",
    "rate": "the labelled rate",
    "beats": "the rate of each window's own beats",
}


@dataclasses.dataclass(frozen=True)
class Protocol:
    """How a pulse becomes the rates that are compared: windows, filter and reference.

    Attributes:
        name: Its name in reports.
        window_s: A window's length. Infinite gives one rate a clip, as does a shorter clip.
        hop_s: The time from one window to the next.
        band_hz: The band of the filter, and of the search for the rate.
        filter_order: The design order of the Butterworth band-pass, which runs both ways.
        step_bpm: The spacing of the rates that are searched.
        reference: "pulse" treats the contact pulse as the estimate is treated. "rate" averages the
            labelled rate. "beats" averages the rate of each beat within the window.
        snr_band_bpm: The band over which the SNR is summed.
        snr_half_widths_bpm: What counts as signal, around the rate and around its double.
        snr_filter_hz: The band-pass before the SNR, if it is not `band_hz`.
        fundamental: Whether to take half of the highest peak's rate, where there is a peak with
            over 35% of its power. A slow pulse's second harmonic is often the highest.
        isolated: Whether a method that gives rates sees each window alone. Otherwise it reads
            the whole clip in overlapping chunks, as it also does where the windows overlap.
    """

    name: str = "default"
    window_s: float = 15.0
    hop_s: float = 0.5
    band_hz: tuple[float, float] = PULSE_BAND_HZ
    filter_order: int = 2
    step_bpm: float = 0.1
    reference: Literal["pulse", "rate", "beats"] = "pulse"
    snr_band_bpm: tuple[float, float] = (40.0, 240.0)
    snr_half_widths_bpm: tuple[float, float] = (6.0, 6.0)
    snr_filter_hz: tuple[float, float] | None = None
    fundamental: bool = False
    isolated: bool = False

    def __post_init__(self) -> None:
        sizes = (self.window_s, self.hop_s, self.filter_order, self.step_bpm, self.band_hz[0])
        if not all(size > 0 for size in sizes) or self.band_hz[0] >= self.band_hz[1]:
            raise ConfigError(f"{self} cannot be used. Give positive sizes and a rising band.")
        if self.reference not in _REFERENCES:
            raise unknown_name("reference", self.reference, _REFERENCES)

    def describe(self) -> str:
        """Returns the protocol in one line, for people."""
        windows = f"windows of {self.window_s:g} s, {self.hop_s:g} s apart"
        peak = "the fundamental" if self.fundamental else "the spectral peak"
        return (
            f"{self.name}: {'one window a clip' if math.isinf(self.window_s) else windows}, "
            f"{peak} in {self.band_hz[0]:g} to {self.band_hz[1]:g} Hz, "
            f"against {_REFERENCES[self.reference]}"
        )

    def outside_note(self, windows: int) -> str:
        """Returns a sentence on the windows that the band leaves unscored."""
        low, high = (60 * hz for hz in self.band_hz)
        remedy = " The protocol 'wide' scores 24 to 240 bpm." if self.name != "wide" else ""
        return (
            f"{windows} windows are not scored, since their true rate lies outside {low:g} to "
            f"{high:g} bpm.{remedy}"
        )

    def settings(self) -> dict[str, Any]:
        """Returns the fields, for keys. Those added since 0.1.0 are left out at their defaults."""
        added = ("snr_filter_hz", "fundamental", "isolated")
        return {name: x for name, x in vars(self).items() if name not in added or x}


_BUILT_IN = (
    Protocol(),
    # The band reaches past 30 and 220 bpm, so that the filter and the search pass both.
    Protocol("wide", band_hz=(0.4, 4.0), snr_band_bpm=(24.0, 480.0), fundamental=True),
    # Their equation 10 sums the noise up to 4 Hz, which the default's filter would remove.
    Protocol("benezeth", snr_filter_hz=(40 / 60, 4.0)),
    # Their sixth-order band-pass is one of design order 3.
    Protocol(
        "mcduff",
        window_s=30.0,
        hop_s=30.0,
        band_hz=(0.7, 2.5),
        filter_order=3,
        reference="rate",
        snr_band_bpm=(30.0, 240.0),
        snr_half_widths_bpm=(6.0, 12.0),
    ),
    Protocol("wang_chahl", window_s=10.0, hop_s=10.0, reference="rate"),
    # They state no window, and build on rPPG-Toolbox, which takes the whole video.
    Protocol("ou", window_s=math.inf, band_hz=(0.75, 2.5)),
    Protocol("ouzar", window_s=2.0, hop_s=2.0, reference="beats", isolated=True),
)
PROTOCOLS = Registry("protocol", {protocol.name: protocol for protocol in _BUILT_IN})


def get_protocol(name: str = "default") -> Protocol:
    """Returns the protocol of this name.

    Args:
        name: One of `protocol_names()`.
    """
    return PROTOCOLS.find(name if name in PROTOCOLS else name.lower().replace("-", "_"))


def protocol_names() -> list[str]:
    """Returns the names of the protocols, registered ones included."""
    return list(PROTOCOLS)


def register_protocol(protocol: Protocol, *, replace: bool = False) -> Protocol:
    """Makes a protocol usable by its name, in `evaluate` and in a config.

    Args:
        protocol: The protocol. Registering a name again replaces the earlier one.
        replace: Whether it may take the name of a protocol that jaxppg ships.

    Returns:
        `protocol`.
    """
    return PROTOCOLS.register(protocol.name, protocol, replace=replace)
