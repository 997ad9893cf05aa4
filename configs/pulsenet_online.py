"""Trains PulseNet on online clips alone: each is new, and is made inside the training step.

python launch.py --config configs/pulsenet_online.py:LONDON --workdir runs/online

LONDON is a folder of portraits, as for configs/pulsenet.py. The two stored sets have no share.
They are there for comparisons at about the same CPU time.
"""

from jaxppg import load_config
from jaxppg.experiments import experiment_config


@experiment_config
def get_config(faces_dir: str = "") -> dict:
    config = load_config(f"pulsenet:{faces_dir}")
    portraits = config["data"]["training_lively"]
    data = {
        "online": portraits | {"online": True},
        "stored": portraits | {"clips": 24},
        "half_stored": portraits | {"clips": 12},
        "unseen": config["data"]["unseen"],
    }
    short = {"steps": 400, "batch_size": 4, "average_decay": 0.98, "checkpoints": 2}
    return config | {
        "title": "PulseNet on online clips",
        "data": data,
        "train": config["train"] | short | {"data": {"online": 1, "stored": 0, "half_stored": 0}},
    }
