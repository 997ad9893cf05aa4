"""The synthetic clips that calibrate `estimate`'s quality, and the other people who test it.

JAXPPG_FACES_DIR names a folder of photographs for the portraits, such as the London set that the
shipped weights used. Without it they are stills of avatars.
"""

import os
from typing import Any

from jaxppg.datasets.source import Source

_NO_PULSE = {"pulse": {"absent": 1.0}}
_SLOW = {"rate_bpm": (31, 48), "absent": 0.0}
_STILL_PORTRAIT = {"activity": (0, 0), "talk_share": 0.0, "exercise_share": 0.0}
_STILL_AVATAR = {
    **dict.fromkeys(("sway_deg", "glances_per_min", "smiles_per_min", "laughs_per_min"), (0, 0)),
    **dict.fromkeys(("talk_share", "walk_share", "run_share"), 0.0),
    "turn_speeds_deg_s": (0,),
}


def _portraits(split: Any, clips: int, synth: str = "training_lively", **changes: Any) -> Source:
    if folder := os.environ.get("JAXPPG_FACES_DIR"):
        changes["portrait"] = {
            **changes.get("portrait", {}),
            "faces_dir": folder,
            "split_by": "order",
        }
    return Source(synth=synth, overrides=changes, split=split, clips=clips)


def _avatars(split: Any, clips: int, **changes: Any) -> Source:
    return Source(synth="avatars_hard", overrides=changes, split=split, clips=clips)


def _disturbed(share: str, seed: int) -> Source:
    """Long clips that all have one disturbance."""
    codec = {"handheld_share": 0.0, "screen_share": 0.0, "shaken_share": 0.0, share: 1.0}
    changes = {"seed": seed, "duration_s": 38.0, "pulse": {"absent": 0.0}, "codec": codec}
    return _portraits("validation", 48, "training_disturbed", **changes)


def calibration_sources() -> list[Source]:
    """Hard, disturbed and long clips, some where colour methods work, slow hearts, and no pulse."""
    gentle = {"codecs": ("lossless", "lossless", "h264"), "crf": (4, 12), "resaved_share": 0.0}
    return [
        _portraits("validation", 64),
        _portraits("validation", 20, seed=13, codec=gentle),
        _portraits("validation", 40, "training_plain"),
        _portraits("validation", 12, seed=11, portrait=_STILL_PORTRAIT, **_NO_PULSE),
        _portraits("validation", 60, seed=12, **_NO_PULSE),
        _portraits("validation", 36, "training_faint", duration_s=40.0),
        _portraits("validation", 10, "training_faint", seed=14, duration_s=40.0, **_NO_PULSE),
        _portraits("validation", 40, "training_plain", seed=15, pulse=_SLOW),
        _portraits("validation", 60, seed=16, portrait=_STILL_PORTRAIT, **_NO_PULSE),
        _portraits("validation", 60, "training_plain", seed=17, **_NO_PULSE),
        _portraits("validation", 20, seed=18, duration_s=60.0, **_NO_PULSE),
        _portraits("validation", 16, seed=19, duration_s=40.0),
        _disturbed("handheld_share", seed=401),
        _disturbed("screen_share", seed=402),
        _portraits("validation", 60, "training_disturbed", seed=20, **_NO_PULSE),
        _portraits("validation", 100, "training_faint", seed=21),
    ]


def pulseless_sources() -> dict[str, Source]:
    """People whom neither training nor calibration saw, in the training mixes' hard conditions."""
    return {
        "still portraits": _portraits("test", 60, seed=31, portrait=_STILL_PORTRAIT, **_NO_PULSE),
        "moving portraits": _portraits("test", 60, seed=32, **_NO_PULSE),
        "plain portraits": _portraits("test", 60, "training_plain", seed=33, **_NO_PULSE),
        "portraits of a minute": _portraits("test", 20, seed=34, duration_s=60.0, **_NO_PULSE),
        "still avatars": _avatars("test", 6, seed=31, avatar=_STILL_AVATAR, **_NO_PULSE),
        "moving avatars": _avatars("test", 10, seed=32, **_NO_PULSE),
    }
