"""Portraits for the shipped weights: seated people whose pulse only just survives the codec.

The other mixes hold many clips in which no pulse is left, and those teach little but silence.
"""

from jaxppg import load_config


def get_config() -> dict:
    config = load_config("training_lively", "synth") | {"seed": 3}
    config["pulse"] |= {"absent": 0.04, "strength": (0.004, 0.018)}
    config["portrait"] |= {
        "retoned_share": 1.0,
        "skin_type": (0.7, 3.6),
        "face_size": (0.8, 1.0),
        "activity": (0.15, 1.8),
        "exercise_share": 0.04,
    }
    config["camera"] |= {"exposure": (0.55, 1.15), "noise": (0.9, 3.0), "beat_share": 0.05}
    config["codec"] |= {
        "codecs": ("h264",),
        "presets": ("medium", "medium", "fast", "veryfast"),
        "crf": (19, 25),
        "resaved_share": 0.45,
        "shaken_share": 0.25,
    }
    return config
