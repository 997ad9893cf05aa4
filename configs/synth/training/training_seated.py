"""Portraits for the papers' networks: seated people, through the codecs of ordinary recordings.

It is gentler than PulseNet's mixes, since these networks have no front end to remove artifacts.
"""

from jaxppg import load_config


def get_config() -> dict:
    config = load_config("training_lively", "synth") | {"seed": 6}
    config["pulse"] |= {"absent": 0.0, "rate_bpm": (40, 190)}
    config["portrait"] |= {
        "retoned_share": 0.3,
        "skin_type": (0.7, 6.0),
        "activity": (0.1, 1.8),
        "exercise_share": 0.0,
        "screen_share": 0.15,
    }
    config["codec"] |= {"crf": (14, 24), "resaved_share": 0.25, "shaken_share": 0.0}
    return config
