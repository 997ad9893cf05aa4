"""Avatars for the shipped weights: heads that turn to profile and back."""

from jaxppg import load_config


def get_config() -> dict:
    config = load_config("training_avatars", "synth") | {"seed": 12, "width": 160}
    config["avatar"] |= {
        "skin_types": (1, 2, 3, 4, 5),
        "face_size": (0.52, 0.66),
        "turn_speeds_deg_s": (8, 14, 20, 28, 36, 50),
        "turn_extent_deg": 75.0,
        "walk_share": 0.0,
        "run_share": 0.0,
    }
    config["codec"] = {"crf": (8, 20)}
    return config
