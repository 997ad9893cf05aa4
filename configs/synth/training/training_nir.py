"""Portraits at 850 nm for the shipped weights. The pulse is so weak that the codec is gentler."""

from jaxppg import load_config


def get_config() -> dict:
    config = load_config("training_lively", "synth")
    config |= {"seed": 2, "modality": "nir", "height": 128, "width": 112}
    config["portrait"] |= {"retoned_share": 0.8, "screen_share": 0.0, "exercise_share": 0.1}
    config["camera"] |= {"noise": (0.5, 2.0), "flicker": (0.0001, 0.002)}
    config["codec"] = {"codecs": ("h264",) * 5 + ("lossless",), "crf": (6, 17)}
    return config
