"""Portraits for the shipped weights: dark skin, in recordings good enough to keep its pulse."""

from jaxppg import load_config


def get_config() -> dict:
    config = load_config("training_lively", "synth")
    config |= {"seed": 4, "height": 128, "width": 112}
    config["portrait"] |= {"retoned_share": 1.0, "skin_type": (3.6, 6.5), "activity": (0.1, 1.8)}
    config["camera"] |= {"exposure": (0.7, 1.6), "noise": (0.5, 2.0)}
    config["codec"] = {"codecs": ("h264",) * 6 + ("lossless", "mjpeg"), "crf": (7, 18)}
    return config
