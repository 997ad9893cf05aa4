"""Portraits for the shipped weights: faint pulses, with motion or light laid over the recording."""

from jaxppg import load_config


def get_config() -> dict:
    config = load_config("training_faint", "synth") | {"seed": 7}
    config["pulse"] |= {"absent": 0.08, "strength": (0.005, 0.022)}
    config["portrait"] |= {"face_size": (0.74, 0.95), "screen_share": 0.1}
    config["codec"] |= {
        "crf": (16, 24),
        "resaved_share": 1.0,
        "resaved_crf": (9, 21),
        **{"shrunk_share": 0.05, "grey_share": 0.04, "dimmed_share": 0.04, "thinned_share": 0.04},
        **{"shaken_share": 0.3, "handheld_share": 0.35, "screen_share": 0.38},
    }
    return config
