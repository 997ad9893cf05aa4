"""The `avatar` fields of a synthesis config.

A pair is a range, sampled uniformly for each clip. A share is the part of all clips, or of all
people, that have the thing.
"""

import dataclasses
from typing import Literal

from jaxppg._core.errors import ConfigError
from jaxppg.synth.ranges import Range, check_fields
from jaxppg.synth.skin import SkinModel


@dataclasses.dataclass(frozen=True)
class AvatarConfig:
    """Sets who the avatars are, what they do, and how they are lit and framed.

    Each field is described in the manual's page on avatars.
    """

    # People
    skin_types: tuple[int, ...] = (1, 2, 3, 4, 5, 6)  # Fitzpatrick; people take them in turn.
    age_years: Range = (18.0, 75.0)
    glasses_share: float = 0.25
    facial_hair_share: float = 0.45  # Of men.
    channel_weights: Literal["wang_chahl", "mcduff", "benezeth"] = "wang_chahl"
    channel_jitter: float = 0.08  # Each weight's relative standard deviation between clips.

    # View
    framing: Literal["head", "body"] = "head"  # "head" leaves out everything below the ribs.
    face_size: Range = (0.45, 0.58)  # Forehead to chin, over the frame's shorter side.
    view_yaw_deg: Range = (-10.0, 10.0)
    view_pitch_deg: Range = (-6.0, 6.0)  # Positive looks down on the person.

    # Actions
    sway_deg: Range = (0.3, 1.5)  # The head's idle drift, as a standard deviation.
    glances_per_min: Range = (0.0, 0.0)  # Quick turns of the head to a new direction.
    blinks_per_min: Range = (8.0, 22.0)
    smiles_per_min: Range = (0.0, 4.0)
    laughs_per_min: Range = (0.0, 0.0)
    talk_share: float = 0.0
    turn_speeds_deg_s: tuple[float, ...] = (0.0,)  # Steady turns; a clip samples one speed.
    turn_extent_deg: float = 35.0
    walk_share: float = 0.0
    run_share: float = 0.0
    cadence_near_pulse_share: float = 0.2  # Of walks and runs: within 8 a minute of the pulse.
    recoil_deg: Range = (0.09, 0.15)  # The neck's nod at each beat, from trough to peak.
    schedule: Literal["random", "mcduff"] = "random"  # "mcduff" sets turns and talk by the take.

    # Light
    exposure: Range = (0.85, 1.15)
    light_contrast: Range = (0.3, 0.8)  # 0 is even light, and 1 a single lamp from the side.
    colour_cast: float = 0.05  # What white balance leaves, as a relative standard deviation.
    changing_light_share: float = 0.0
    light_change: Range = (0.2, 0.7)  # How far changing light dims.
    hdr_dir: str | None = None  # Equirectangular .hdr maps, in place of generated rooms.

    skin_model: SkinModel = "optical"  # "fitted" makes dark skin's pulse as weak as real skin's.

    def __post_init__(self) -> None:
        check_fields(self, "avatar.", _LIMITS)
        if self.walk_share + self.run_share > 1 + 1e-9:
            raise ConfigError(
                "'avatar.walk_share' and 'avatar.run_share' add up to more than 1. Lower one."
            )


_LIMITS = {
    "skin_types": (1, 6),
    "age_years": (18, 90),
    "channel_jitter": (0, 0.5),
    "face_size": (0.03, 1),
    "view_yaw_deg": (-90, 90),
    "view_pitch_deg": (-45, 45),
    "sway_deg": (0, 20),
    "glances_per_min": (0, 60),
    "blinks_per_min": (0, 60),
    "smiles_per_min": (0, 30),
    "laughs_per_min": (0, 30),
    "turn_speeds_deg_s": (0, 180),
    "turn_extent_deg": (1, 80),
    "recoil_deg": (0, 2),
    "exposure": (0.01, 4),
    "light_contrast": (0, 1),
    "colour_cast": (0, 0.5),
    "light_change": (0, 1),
}
