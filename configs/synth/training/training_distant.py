"""Portraits for training: small faces in large frames, as of people across a room."""

from jaxppg import load_config


def get_config() -> dict:
    config = load_config("training_lively", "synth") | {"seed": 13, "height": 480, "width": 640}
    config["portrait"] |= {"face_size": (0.08, 0.24), "exercise_share": 0.05}
    config["codec"] |= {"crf": (10, 23), "resaved_share": 0.2, "shrunk_share": 0.0}
    return config
