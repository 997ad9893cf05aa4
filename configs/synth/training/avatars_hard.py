"""A hard mix of avatars to train on: turns, talk, exercise and changing light.

The pulses, cameras and codecs are those of `training_lively`.
"""

from jaxppg import load_config


def get_config() -> dict:
    portraits = load_config("training_lively", "synth")
    shared = ("duration_s", "height", "width", "pulse", "camera", "codec")
    return {name: portraits[name] for name in shared} | {
        "kind": "avatar",
        "clips_per_person": 2,
        "avatar": {
            "glasses_share": 0.35,
            "channel_jitter": 0.16,
            "face_size": (0.6, 0.85),
            "view_yaw_deg": (-18, 18),
            "view_pitch_deg": (-12, 10),
            "sway_deg": (0.1, 2.2),
            "glances_per_min": (0, 6),
            "blinks_per_min": (5, 30),
            "smiles_per_min": (0, 5),
            "laughs_per_min": (0, 1.5),
            "talk_share": 0.3,
            "turn_speeds_deg_s": (0,) * 12 + (10, 20, 30),
            "turn_extent_deg": 25.0,
            "walk_share": 0.12,
            "run_share": 0.08,
            "recoil_deg": (0.02, 0.15),
            "light_contrast": (0.1, 0.95),
            "colour_cast": 0.1,
            "changing_light_share": 0.25,
            "light_change": (0.05, 0.6),
        },
    }
