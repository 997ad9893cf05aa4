"""Avatars for the shipped weights: dark skin and exercise, in recordings that keep their pulse."""

from jaxppg import load_config


def get_config() -> dict:
    config = load_config("avatars_hard", "synth") | {"seed": 8, "height": 144, "width": 128}
    config["pulse"] |= {"absent": 0.08, "strength": (0.005, 0.02)}
    config["avatar"] |= {
        "skin_types": (6, 5, 1, 6, 3, 4, 6, 2),
        "face_size": (0.62, 0.88),
        "sway_deg": (0.2, 1.5),
        "glances_per_min": (0, 3),
        "turn_speeds_deg_s": (0,) * 9 + (15, 30),
        "turn_extent_deg": 65.0,
        "walk_share": 0.18,
        "run_share": 0.2,
        "cadence_near_pulse_share": 0.3,
        "changing_light_share": 0.1,
    }
    config["camera"] |= {"exposure": (0.7, 1.4), "noise": (0.5, 1.8), "beat_share": 0.04}
    config["codec"] = {"crf": (7, 16)}
    return config
